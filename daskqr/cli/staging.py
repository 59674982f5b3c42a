"""Writing a result beside its place, and moving it there in one step."""

import contextlib
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..files.format_names import is_zarr
from ..system import replace_folder, scratch_folder, sync_to_disk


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
    with scratch_folder(folder):
        yield folder


def publish(staged: Path, target: Path, force: bool) -> None:
    """A reader of `target` sees the old result whole, or the new one whole."""
    real = target.resolve()
    for file in filter(Path.is_file, [staged, *staged.rglob("*")]):
        sync_to_disk(file)
    if real.exists() and not force:
        raise FileExistsError(f"{target} appeared during the run; pass --force to replace it")
    if real.is_dir():
        replace_folder(staged, real)
    else:
        staged.replace(real)
