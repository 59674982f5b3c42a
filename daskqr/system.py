"""The calls that only some systems have. Each has a fallback that Linux, macOS and Windows all can take."""

import contextlib
import ctypes
import os
import platform
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path

_PROC = Path("/proc")

# Outlives us if we are killed: its input then ends empty, and it removes what we were writing.
# It goes on for a moment, since workers may still be adding files. A batch system that cancels
# the job signals all our descendants, so it stops being one if it can fork, and ignores what it can.
_JANITOR = """
import os, shutil, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
signal.signal(signal.SIGINT, signal.SIG_IGN)
folder, how = sys.argv[1:]
if (how == "stay" or os.fork() == 0) and not sys.stdin.read():
    for _ in range(10):
        shutil.rmtree(folder, ignore_errors=True)
        time.sleep(0.1)
"""


@contextlib.contextmanager
def scratch_folder(folder: Path) -> Iterator[None]:
    """Makes the folder, and removes it however we end."""
    can_fork, quiet = hasattr(os, "fork"), subprocess.DEVNULL
    command = [sys.executable, "-I", "-S", "-c", _JANITOR, str(folder), "fork" if can_fork else "stay"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True, bufsize=0
    ) as janitor:
        if can_fork:
            janitor.wait()
        try:
            folder.mkdir()
            yield
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            if sys.exception() is None and janitor.stdin:
                with contextlib.suppress(OSError):  # it was killed
                    janitor.stdin.write(b"done")


def sync_to_disk(path: Path) -> None:
    with path.open("r+b") as file:  # Windows syncs only what is open for writing
        os.fsync(file.fileno())


def replace_folder(new: Path, target: Path) -> None:
    """In one step where the system can. The earlier folder may be left at `new`."""
    if _swapped(new, target):
        return
    # Beside the target, where a kill between the two moves does not lose it.
    old = target.rename(target.with_name(f"{target.name}.old-{uuid.uuid4().hex[:8]}"))
    try:
        new.rename(target)
    except BaseException:
        if not target.exists():
            old.rename(target)
        raise
    shutil.rmtree(old, ignore_errors=True)


def _swapped(first: Path, second: Path) -> bool:
    """Only Linux has the call, and only some of its file systems."""
    try:
        renameat2 = ctypes.CDLL(None).renameat2
    except (AttributeError, OSError, TypeError):  # Windows takes no None
        return False
    working_directory, exchange = -100, 2
    return not renameat2(working_directory, bytes(first), working_directory, bytes(second), exchange)


@contextlib.contextmanager
def file_in_memory(text: str) -> Iterator[Path | None]:
    """A path to the text that is on no disk, or None where the system has no such paths."""
    descriptors = _PROC / str(os.getpid()) / "fd"
    if not (hasattr(os, "memfd_create") and descriptors.is_dir()):
        yield None
        return
    with os.fdopen(os.memfd_create("daskqr"), "wb") as file:
        file.write(text.encode())
        file.flush()
        yield descriptors / str(file.fileno())


def return_free_memory() -> None:
    """glibc keeps what threads have freed for those same threads, though they may have ended. Others lack the call."""
    with contextlib.suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def cpu_name() -> str:
    cpuinfo = _PROC / "cpuinfo"
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.machine())
