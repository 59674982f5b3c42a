"""One file's stored values as a lazy array of numbers, with NaN for all that is missing."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

import dask.array as da
import numpy as np

from ...fields.grid import Ranges, cuts_with_all_steps, is_stored_by_steps
from ...fields.stored_chunks import own_cuts
from ...hints import DataArray
from ...rows import working_dtype
from ...text import library
from ..errors import errors_name
from ..formats.hdf5 import absent_values
from ..formats.netcdf3 import unwritten_values
from ..formats.zarr_store import absent_chunks
from ..options import ReadOptions
from ..packing import Packing, unmarked
from .datasets import backend_of
from .reading import Reader, reader_of
from .selection import Indexers, cut

# The rules by which a value is missing, though its file's author may not have meant that.
Rule = Literal["valid range", "default fill", "zero fill"]
ZERO_FILL = (
    "equals the store's fill value, as is the default in Zarr 2 (if zeros are values, write it with fill_value=None)"
)
_KEPT_ATTRIBUTES = ("units", "long_name")


def packing_of(stored: DataArray, path: Path, options: ReadOptions, without: Rule | None = None) -> Packing:
    # A Zarr store may have been made from classic netCDF, but an unsigned one is more likely a saturated image.
    has_default = without != "default fill" and (stored.dtype.kind != "u" or backend_of(path, options) != "zarr")
    packing = Packing.of(stored.attrs, *(unwritten_values(stored.dtype, stored.attrs) if has_default else ()))
    packing = packing.marking(options.missing_numbers)
    if without == "zero fill" and has_zero_fill(stored, path, options):
        return replace(packing, missing=tuple(each for each in packing.missing if each != 0))
    return replace(packing, lowest=None, highest=None) if without == "valid range" else packing


def has_zero_fill(stored: DataArray, path: Path, options: ReadOptions) -> bool:
    return np.array_equal(stored.attrs.get("_FillValue", np.nan), 0) and backend_of(path, options) == "zarr"


def absent_data(path: Path, name: str, shape: tuple[int, ...], packing: Packing, options: ReadOptions) -> list[str]:
    """Notices of chunks that the file lacks, if they are read as numbers. `name` starts with its group."""
    found = []
    if (backend := backend_of(path, options)) == "h5netcdf":
        with library("h5py", "xarray", "reading netCDF-4").File(path, "r") as file:
            found = absent_values(array := file[name], packing)
            if array.size < math.prod(shape) and not packing.is_missing(array.fillvalue):
                found.append(
                    f"only {array.shape} of its shape {shape} was written, and the rest counts as {array.fillvalue}; "
                    "leave that out with --select"
                )
    elif backend == "zarr":
        array = library("zarr", "zarr", "reading Zarr").open_array(path / name, mode="r")
        found = [] if packing.is_missing(array.fill_value or 0) else absent_chunks(array, path / name)
    return [f"{path}: {each}" for each in found]


def decoded(
    stored: DataArray,
    cuts: Sequence[Indexers],
    dim: Hashable,
    packing: Packing,
    path: Path,
    name: str,
    options: ReadOptions,
) -> DataArray:
    """Only what the `cuts` leave is read. `name` starts with its group."""
    wanted, dtype = cut(stored, cuts), working_dtype(stored.dtype, "the variable")
    read = reader_of(stored, cuts, path, name, backend_of(path, options))
    source = _Source(partial(_read, read, packing, dtype, path, options), wanted.shape, dtype, wanted.ndim)
    chunks = _chunks(wanted, dim)
    values = da.from_array(
        source, tuple(chunks[each] for each in wanted.dims), False, meta=np.empty([0] * wanted.ndim, dtype), fancy=False
    )
    attributes = {each: stored.attrs[each] for each in _KEPT_ATTRIBUTES if each in stored.attrs}
    unpacked = wanted.copy(deep=False, data=values).drop_attrs(deep=False).assign_attrs(attributes)
    if "scale_factor" in stored.attrs:  # as xarray's own decoding leaves it; `eof` judges rounding by it
        unpacked.encoding["scale_factor"] = packing.scale
    return unpacked


@dataclass(frozen=True)
class _Source:
    """As much of an array as Dask needs."""

    read: Callable[[Ranges], np.ndarray]
    shape: tuple[int, ...]
    dtype: np.dtype
    ndim: int

    def __getitem__(self, ranges: Ranges) -> np.ndarray:
        return self.read(ranges)


def _chunks(stored: DataArray, dim: Hashable) -> dict[Hashable, tuple[int, ...]]:
    """All the file's steps of some cells, unless that would decode its chunks again and again."""
    if dim not in stored.dims or is_stored_by_steps(stored, dim):
        return own_cuts(stored)
    return {dim: (stored.sizes[dim],), **cuts_with_all_steps(stored, dim)}


def _read(
    read: Reader, packing: Packing, dtype: np.dtype, path: Path, options: ReadOptions, ranges: Ranges
) -> np.ndarray:
    with errors_name(path, options):
        stored = np.asarray(read(ranges))
    return unmarked(packing.unpacked(stored, dtype), options.missing_numbers).astype(dtype, copy=False)
