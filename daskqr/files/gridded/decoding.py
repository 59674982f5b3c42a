"""One file's stored values as a lazy array of numbers, with NaN for all that is missing."""

import warnings
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np

from ...fields.grid import chunk_cuts, is_stored_by_steps, stored_units
from ...fields.stored_chunks import own_cuts
from ...hints import DataArray
from ...rows import working_dtype
from ..errors import errors_name
from ..formats.netcdf3 import unwritten_values
from ..options import ReadOptions
from ..packing import Packing, unmarked
from .datasets import backend_of

# The rules by which a value is missing though nothing marks it so. xarray's own decoding knows neither.
Rule = Literal["valid range", "default fill"]
_KEPT_ATTRIBUTES = ("units", "long_name")


def packing_of(stored: DataArray, path: Path, options: ReadOptions, without: Rule | None = None) -> Packing:
    # A Zarr store may have been made from classic netCDF, but an unsigned one is more likely a saturated image.
    has_default = without != "default fill" and (stored.dtype.kind != "u" or backend_of(path, options) != "zarr")
    packing = Packing.of(stored.attrs, *(unwritten_values(stored.dtype, stored.attrs) if has_default else ()))
    return replace(packing, lowest=None, highest=None) if without == "valid range" else packing


def decoded(stored: DataArray, dim: Hashable, packing: Packing, path: Path, options: ReadOptions) -> DataArray:
    dtype = working_dtype(stored.dtype, "the variable")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The specified chunks separate")
        lazy = stored.variable.chunk(_cuts(stored, dim), from_array_kwargs={"getitem": partial(_read, path, options)})
    decode = partial(_unpacked, packing, options.missing_numbers, dtype)
    values = lazy.data.map_blocks(decode, meta=np.empty([0] * lazy.ndim, dtype))
    attributes = {name: stored.attrs[name] for name in _KEPT_ATTRIBUTES if name in stored.attrs}
    return stored.copy(deep=False, data=values).drop_attrs(deep=False).assign_attrs(attributes)


def _cuts(stored: DataArray, dim: Hashable) -> dict[Hashable, tuple[int, ...]]:
    """All the file's steps of some cells, unless that would decode its chunks again and again."""
    if dim not in stored.dims or is_stored_by_steps(stored, dim):
        return own_cuts(stored)
    units = {each: unit for each, unit in stored_units(stored).items() if each != dim}
    cuts = chunk_cuts([stored.sizes[each] for each in units], stored.sizes[dim], list(units.values()))
    return {dim: (stored.sizes[dim],), **dict(zip(units, cuts, strict=True))}


def _read(path: Path, options: ReadOptions, stored: np.ndarray, ranges: tuple[slice, ...]) -> np.ndarray:
    with errors_name(path, options):
        return np.asarray(stored[ranges])


def _unpacked(packing: Packing, markers: list[float], dtype: np.dtype, stored: np.ndarray) -> np.ndarray:
    return unmarked(packing.unpacked(np.asarray(stored), dtype), markers).astype(dtype, copy=False)
