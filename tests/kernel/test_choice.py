import importlib.util
import platform
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import daskqr
from daskqr.kernel import lapack
from daskqr.kernel.blas_threads import blas_libraries, one_blas_thread
from daskqr.kernel.choice import available_kernels, compiled_kernel
from daskqr.kernel.pieces import Pieces
from tests.support.processes import python, run_ok


def fresh_choice(monkeypatch, kept_builds):
    """A copy of the module that has chosen nothing yet, and finds only these builds."""
    monkeypatch.delenv("DASKQR_KERNEL", raising=False)
    spec = importlib.util.find_spec("daskqr.kernel.choice")
    spec.loader.exec_module(choice := importlib.util.module_from_spec(spec))
    choice.builds = lambda: kept_builds
    return choice


def test_the_compiled_kernel_is_built():
    assert "portable" in available_kernels()


def test_forced_kernel_is_used_and_shown(kernel, capsys):
    chosen = compiled_kernel(100, np.dtype(float))
    assert (chosen.name if chosen else "lapack") == kernel
    daskqr.show_config()
    shown = dict(map(str.strip, line.split(":", 1)) for line in capsys.readouterr().out.splitlines())
    assert (shown["kernel"], shown["numpy"]) == (kernel, np.__version__)
    assert shown["BLAS"]


def test_unknown_kernel(monkeypatch):
    monkeypatch.setenv("DASKQR_KERNEL", "sve")
    with pytest.raises(ValueError, match="DASKQR_KERNEL='sve'.*choose from.*lapack"):
        daskqr.qr_uppers(np.eye(2), np.eye(2))


def test_missing_kernel_warns_once():
    code = "import sys, daskqr; sys.modules['daskqr_native'] = None\n"
    result = run_ok(python("-W", "always", "-c", code + "for _ in 'ab': print(daskqr.qr_uppers([[3]], [[4]]))"))
    assert result.stdout == "[[5.]]\n" * 2
    assert result.stderr.count("compiled kernel is not installed") == 1


@pytest.mark.parametrize(("system", "cure"), [("win32", "under WSL"), ("darwin", "Reinstall with a C")])
def test_the_warning_gives_the_cure_for_the_system(monkeypatch, system, cure):
    choice = fresh_choice(monkeypatch, kept_builds=[])
    monkeypatch.setattr(choice, "sys", SimpleNamespace(platform=system))
    with pytest.warns(RuntimeWarning, match=f"{cure}.*or set DASKQR_KERNEL=lapack"):
        assert choice.kernel_name() == "lapack"


@pytest.mark.parametrize(("cpu", "passed_over"), [("x86_64", [41, 5000]), ("aarch64", []), ("arm64", [])])
def test_the_portable_build_takes_every_width_on_arm(monkeypatch, cpu, passed_over):
    monkeypatch.setattr(platform, "machine", lambda: cpu)
    choice = fresh_choice(monkeypatch, kept_builds=["portable"])
    assert [n for n in (1, 40, 41, 5000) if choice.compiled_kernel(n, np.dtype(float)) is None] == passed_over


@pytest.mark.skipif(sys.platform == "darwin" and not blas_libraries().info(), reason="Accelerate has no such limit")
def test_blas_limit_lasts_until_the_last_user_leaves():
    def threads():
        return {library["num_threads"] for library in blas_libraries().info()}

    # The thread that sets the limit is not the one that lifts it.
    with blas_libraries().limit(limits=2), ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as last:
        for pool in (first, last):
            pool.submit(one_blas_thread.__enter__).result()
        first.submit(one_blas_thread.__exit__).result()
        assert threads() == {1}
        last.submit(one_blas_thread.__exit__).result()
        assert threads() == {2}


def test_the_gil_is_released(kernel):
    a, r = np.random.default_rng(0).random((200, 20_000)).T, np.zeros((200, 200), order="F")
    compiled = compiled_kernel(200, a.dtype)
    state, seen = ["before"], set()

    def watched_tiles():
        state[0] = "inside"
        yield a
        state[0] = "after"

    def work():
        if compiled is None:
            lapack.fold(r, watched_tiles())
        else:
            for tile in watched_tiles():
                compiled.fold(r.T, Pieces.of(tile))

    # With switching off, this thread runs during `work` only if the call lets go of the GIL.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)
    try:
        (thread := threading.Thread(target=work)).start()
        while thread.is_alive():
            seen.add(state[0])
            thread.join(0.001)
    finally:
        sys.setswitchinterval(interval)
    assert "inside" in seen
