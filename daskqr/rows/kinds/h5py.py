"""h5py datasets. They cannot be pickled, so another process opens the file for each read."""

import os
import zlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from ..notices import warn
from ..operand import Operand
from ..stored import Reader, Stored


class Dataset(Stored):
    def read(self, start: int, stop: int) -> list[Any]:
        if not self.native:
            raise _closed_error(self.name)
        return super().read(start, stop)

    def reader_elsewhere(self) -> Reader:
        if not self.native:
            return self.refusal("its HDF5 file was closed before the result was computed")
        if (path := _path_of(self.native.file)) is None or self.native.name is None:
            return self.refusal(
                "its HDF5 file has no path of its own, being in memory, deleted or opened from a file object"
            )
        if self.native.file.mode != "r":
            self.native.file.flush()
        return partial(_read, path, self.native.name, _description(self.native), self.name)


def operand(x: Any, name: str) -> Operand | None:
    if isinstance(x, h5py.Group):
        raise TypeError(f"{name} is an HDF5 {type(x).__name__}; pick one of its datasets")
    if not isinstance(x, h5py.Dataset):
        return None
    if not x:
        raise _closed_error(name)
    if gone := absent_sources(x):
        warn(f"{name} is a virtual dataset whose source {gone[0]} is gone, so those rows count as {x.fillvalue}")
    return Dataset(x, name)


def _closed_error(name: str) -> ValueError:
    return ValueError(f"the HDF5 file of {name} is closed; keep it open until the result is computed")


def _path_of(file: Any) -> Path | None:
    """Where the open file is. Its name may be relative to a folder that we have since left."""
    if file.driver not in ("sec2", "direct"):
        named = file.driver in ("stdio", "windows") and Path(file.filename).is_file()
        return Path(file.filename).absolute() if named else None
    descriptor = file.id.get_vfd_handle()
    for path in (Path(file.filename).resolve(), Path(f"/proc/self/fd/{descriptor}").resolve()):
        if path.is_file() and os.path.samestat(path.stat(), os.fstat(descriptor)):
            return path
    return None


def _description(dataset: Any) -> tuple[Any, ...]:
    """Tells the dataset from another that a worker's own disk has under the same path."""
    first_row = zlib.crc32(dataset[:1].tobytes())
    return dataset.shape, dataset.dtype.str, first_row, len(absent_sources(dataset))


def _read(path: Path, inner: str, description: tuple[Any, ...], name: str, start: int, stop: int) -> list[Any]:
    try:
        with _opened(path) as file:
            if inner not in file or _description(dataset := file[inner]) != description:
                raise OSError(f"its {inner} is not what the client has")
            return [dataset[start:stop]]
    except OSError as error:
        raise OSError(
            f"a worker could not read {name} from {path}: {error}. Every worker must see that file and its "
            "sources under the same path; if it is open for writing, close it and open it with mode 'r'"
        ) from None


def _opened(path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except BlockingIOError:  # the client has it open for writing, and has flushed it
        return h5py.File(path, "r", locking=False)


def absent_sources(dataset: Any) -> list[str]:
    """The sources of a virtual dataset that HDF5 will not find. It reads fill values in their place."""
    if not dataset.is_virtual:
        return []
    sources = dict.fromkeys((each.file_name, each.dset_name) for each in dataset.virtual_sources())
    return [f"{file}:{inner}" for file, inner in sources if not _exists(dataset, file, inner)]


def _exists(dataset: Any, file_name: str, inner: str) -> bool:
    if "%" in file_name + inner:  # a pattern: HDF5 ends the dataset where its sources end
        return True
    if file_name == ".":
        return inner in dataset.file
    for path in _places(dataset.file, Path(file_name)):
        if path.is_file():
            try:
                with _opened(path) as source:
                    return inner in source
            except OSError:
                return False
    return False


def _places(file: Any, source: Path) -> Iterator[Path]:
    """Where HDF5 looks for a source, in its order."""
    if source.is_absolute():
        yield source
        source = Path(source.name)
    folder = (_path_of(file) or Path(file.filename)).parent
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(folder)).split(os.pathsep)
    yield from (Path(each) / source for each in (*filter(None, prefixes), str(folder), "."))
