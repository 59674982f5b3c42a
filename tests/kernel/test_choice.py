import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import daskqr
from daskqr.kernel import lapack
from daskqr.kernel.blas_threads import blas_libraries, one_blas_thread
from daskqr.kernel.choice import available_kernels, compiled_kernel
from daskqr.kernel.pieces import Pieces
from tests.support.processes import python, run_ok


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
