"""Results as .npy, .npz or Zarr. A tall factor is first gathered in a .npy, which any worker can write to."""

import io
import shutil
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import ArrayLike

from ..hints import ZarrArray
from ..text import library
from .opened_file import rows_per_block

SUFFIXES = (".npy", ".npz", ".zarr")
_HEADER_BYTES = 128  # NumPy pads that of any matrix of numbers to this
# Zarr would leave out a chunk of zeros, which a reader cannot tell from a lost one.
_EVERY_CHUNK = {"write_empty_chunks": True}


@dataclass(frozen=True)
class TallFile:
    """A .npy whose rows are written before their number is known. Its header comes last."""

    path: Path
    shape: tuple[int, int] = (0, 0)
    dtype: np.dtype = field(default_factory=lambda: np.dtype(float))

    def write(self, first_row: int, block: np.ndarray) -> None:
        # Plain writes: on a full disk they raise, where a memory map would kill the process.
        with self.path.open("r+b") as file:
            file.seek(_HEADER_BYTES + first_row * block.shape[1] * block.itemsize)
            file.write(block.reshape(-1).view(np.uint8).data)

    def write_header(self) -> None:
        description = {"descr": npy_format.dtype_to_descr(self.dtype), "fortran_order": False, "shape": self.shape}
        with self.path.open("r+b") as file:
            npy_format.write_array_header_1_0(file, description)
            assert file.tell() == _HEADER_BYTES

    def read(self, first_row: int, count: int) -> np.ndarray:
        rows = min(count, self.shape[0] - first_row)
        offset = _HEADER_BYTES + first_row * self.shape[1] * self.dtype.itemsize
        values = np.fromfile(self.path, self.dtype, rows * self.shape[1], offset=offset)
        return values.reshape(rows, self.shape[1])


def check_library(suffix: str) -> None:
    if suffix == ".zarr":
        library("zarr", "zarr", "writing Zarr")
    if suffix == ".parquet":
        library("pyarrow.parquet", "parquet", "writing Parquet")
    if suffix == ".nc":
        library("h5netcdf", "xarray", "writing netCDF")


def write_arrays(path: Path, arrays: Mapping[str, ArrayLike | TallFile]) -> list[Callable[[], None]]:
    """Writes named arrays; a .npy takes the first. Returns any tasks that remain, for the engine to share out."""
    first = next(iter(arrays.values()))
    if isinstance(first, TallFile):
        first.write_header()
    if path.suffix == ".zarr":
        return _write_zarr(path, arrays)
    if path.suffix == ".npz":
        with zipfile.ZipFile(path, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    _write_npy(member, array)
    elif isinstance(first, TallFile):
        first.path.rename(path)
    else:
        with path.open("wb") as file:
            _write_npy(file, first)
    return []


def _write_npy(file: IO[bytes], array: ArrayLike | TallFile) -> None:
    if isinstance(array, TallFile):
        with array.path.open("rb") as source:
            shutil.copyfileobj(source, file, 1 << 20)
    else:
        # Through a buffer: NumPy's direct route does not report every failed write.
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        file.write(buffer.getbuffer())


def _write_zarr(path: Path, arrays: Mapping[str, ArrayLike | TallFile]) -> list[Callable[[], None]]:
    """One array is the store itself. Several make a group, whose attributes take the lists of names."""
    zarr, remaining = library("zarr", "zarr", "writing Zarr"), list[Callable[[], None]]()
    group = zarr.create_group(path) if len(arrays) > 1 else None
    for name, array in arrays.items():
        place = path if group is None else path / name
        if isinstance(array, TallFile):
            rows = min(rows_per_block(array.shape[1], array.dtype.itemsize), array.shape[0])
            chunks = (rows, array.shape[1])
            target = zarr.create_array(place, shape=array.shape, dtype=array.dtype, chunks=chunks, config=_EVERY_CHUNK)
            remaining += [partial(_copy_chunk, array, target, rows, start) for start in range(0, array.shape[0], rows)]
        elif group is not None and isinstance(array, list | str):
            group.attrs[name] = array
        else:
            zarr.create_array(place, data=np.asarray(array), config=_EVERY_CHUNK)
    return remaining


def _copy_chunk(source: TallFile, target: ZarrArray, rows: int, first_row: int) -> None:
    """`target` travels to the worker with its configuration, which Zarr does not store."""
    target[first_row : first_row + rows] = source.read(first_row, rows)
