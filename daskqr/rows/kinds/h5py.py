"""h5py datasets. They cannot be pickled, so another process opens the file for each read."""

import zlib
from functools import partial
from pathlib import Path

import h5py

from ...hints import Piece
from ...text import warn
from ..hdf5_files import absent_sources, load_filters, opened, path_of
from ..operand import Operand
from ..stored import Reader, Stored


class Dataset(Stored):
    def read(self, start: int, stop: int) -> list[Piece]:
        if not self.native:
            raise _closed_error(self.name)
        return super().read(start, stop)

    def reader_elsewhere(self) -> Reader:
        if not self.native:
            return self.refusal("its HDF5 file was closed before the result was computed")
        if (path := path_of(self.native.file)) is None or self.native.name is None:
            return self.refusal(
                "its HDF5 file has no path of its own, being in memory, deleted or opened from a file object"
            )
        if self.native.file.mode != "r":
            self.native.file.flush()
        return partial(_read, path, self.native.name, _description(self.native), self.name)


def operand(x: object, name: str) -> Operand | None:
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


def _description(dataset: h5py.Dataset) -> tuple[object, ...]:
    """Tells the dataset from another that a worker's own disk has under the same path."""
    first_row = zlib.crc32(dataset[:1].tobytes())
    return dataset.shape, dataset.dtype.str, first_row, len(absent_sources(dataset))


def _read(path: Path, inner: str, description: tuple[object, ...], name: str, start: int, stop: int) -> list[Piece]:
    try:
        with opened(path) as file:
            if inner not in file or _description(dataset := load_filters(file[inner])) != description:
                raise OSError(f"its {inner} is not what the client has")
            return [dataset[start:stop]]
    except OSError as error:
        raise OSError(
            f"a worker could not read {name} from {path}: {error}. Every worker must see that file and its "
            "sources under the same path; if it is open for writing, close it and open it with mode 'r'"
        ) from None
