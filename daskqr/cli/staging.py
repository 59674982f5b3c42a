"""Writing a result beside its place, and moving it there in one step."""

import contextlib
import ctypes
import os
import shutil
import subprocess
import sys
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..files.format_names import is_zarr

# Outlives us if we are killed: its input then ends empty, and it removes what we were writing.
# It goes on for a moment, since workers may still be adding files. A batch system that cancels
# the job signals all our descendants, so it stops being one, and ignores what it can.
_JANITOR = """
import os, shutil, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if os.fork() == 0 and not sys.stdin.read():
    for _ in range(10):
        shutil.rmtree(sys.argv[1], ignore_errors=True)
        time.sleep(0.1)
"""


def check_target(target: Path, suffixes: Sequence[str], inputs: Sequence[Path], force: bool) -> None:
    if target.suffix.lower() not in suffixes:
        raise ValueError(f"{target}: the name must end in {' or '.join(suffixes)}")
    real = target.resolve()
    for source in (path.resolve() for path in inputs):
        same = real.exists() and source.exists() and real.samefile(source)
        if same or real in source.parents or source in real.parents:
            raise ValueError(f"{target} is an input, or lies in one, and is never written to; choose another name")
    if not real.parent.is_dir():
        raise FileNotFoundError(f"{target}: the folder {target.parent} does not exist")
    if real.exists() and not force:
        raise FileExistsError(f"{target} exists; pass --force to replace it")
    if real.exists() and not (is_zarr(real) if target.suffix.lower() == ".zarr" else real.is_file()):
        raise FileExistsError(f"{target} exists and is not a {target.suffix} result, so even --force leaves it")


@contextlib.contextmanager
def scratch_beside(target: Path) -> Iterator[Path]:
    """A hidden folder on the target's file system, removed however we end."""
    real = target.resolve()
    folder = real.with_name(f".{real.name[:100]}.partial-{uuid.uuid4().hex[:8]}")
    quiet = subprocess.DEVNULL
    command = [sys.executable, "-I", "-S", "-c", _JANITOR, str(folder)]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True, bufsize=0
    ) as janitor:
        janitor.wait()
        try:
            folder.mkdir()
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            if sys.exception() is None and janitor.stdin:
                with contextlib.suppress(BrokenPipeError):
                    janitor.stdin.write(b"done")


def publish(staged: Path, target: Path, force: bool) -> None:
    """A reader of `target` sees the old result whole, or the new one whole."""
    real = target.resolve()
    for file in filter(Path.is_file, [staged, *staged.rglob("*")]):
        with file.open("rb") as written:
            os.fsync(written.fileno())
    if real.exists() and not force:
        raise FileExistsError(f"{target} appeared during the run; pass --force to replace it")
    if not real.is_dir():
        staged.replace(real)
    elif not _exchange(staged, real):
        # Outside the scratch folder, so that a kill between the two moves does not lose it.
        old = real.rename(real.with_name(f"{real.name}.old-{uuid.uuid4().hex[:8]}"))
        staged.rename(real)
        shutil.rmtree(old)


def _exchange(first: Path, second: Path) -> bool:
    """Swaps two folders at once, where Linux and the file system can."""
    renameat2, working_directory, exchange = getattr(ctypes.CDLL(None), "renameat2", None), -100, 2
    return renameat2 is not None and not renameat2(
        working_directory, bytes(first), working_directory, bytes(second), exchange
    )
