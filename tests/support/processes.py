"""Running Python, alone or under the real mpiexec. MPIEXEC and MPI4PY_LIBMPI choose another MPI."""

import contextlib
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
MPIEXEC = os.environ.get("MPIEXEC", str(BIN / "mpiexec"))
LOOPBACK = "lo0" if sys.platform == "darwin" else "lo"

_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": LOOPBACK,
}


def _quick_settings():
    firsts = {"PATH": BIN, "PYTHONPATH": Path(__file__).with_name("first_on_path")}
    paths = {name: os.pathsep.join(filter(None, [str(first), os.environ.get(name)])) for name, first in firsts.items()}
    # Processes outnumber cores, so neither a waiting rank nor an idle thread of BLAS must spin.
    return {**paths, "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1", "OPENBLAS_THREAD_TIMEOUT": "4"}


def python(*arguments, ranks=None):
    launcher = [] if ranks is None else [MPIEXEC, "-n", str(ranks)]
    return [*launcher, sys.executable, *map(str, arguments)]


def script(directory, source):
    path = directory / "job.py"
    path.write_text(textwrap.dedent(source))
    return path


@contextlib.contextmanager
def started(command, env=None, **options):
    """A process that is ended on the way out, with its descendants."""
    env = {**os.environ, **_OPEN_MPI, **_quick_settings(), **(env or {})}
    options = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    with subprocess.Popen(list(map(str, command)), env=env, text=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [*descendants(process), process]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()


def descendants(process):
    return psutil.Process(process.pid).children(recursive=True)


def run(command, timeout=120, **options):
    with started(command, **options) as process:
        stdout, stderr = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)


def run_ok(command, **options):
    result = run(command, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def wait_until(condition, timeout=60, interval=0.02):
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s: {condition}"
        time.sleep(interval)
    return value


def is_running(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
