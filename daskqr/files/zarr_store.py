"""Zarr arrays, alone or in a group."""

import base64
import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import Packing, array_table, choose_dataset
from .table import ReadOptions, Table, library


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def open_table(path: Path, options: ReadOptions) -> Table:
    zarr = library("zarr", "zarr", "reading Zarr")
    if not is_zarr(path):
        raise ValueError("it has no Zarr metadata; it is incomplete, or of another format")
    array, name = zarr.open(path, mode="r"), ""
    if isinstance(array, zarr.Group):
        members = dict(array.members(max_depth=None))
        name = choose_dataset(sorted(key for key in members if getattr(members[key], "ndim", 0) == 2), options.dataset)
        array = members[name]
    description = array.metadata.to_dict()
    if "pickle" in str([description.get(key) for key in ("codecs", "compressor", "filters")]).lower():
        raise ValueError("its chunks are pickles, which are never loaded; save an array of numbers")

    opener = partial(_opened, path.absolute(), name)
    packing = _packing(array)
    table = array_table(path, opener, array.shape, array.dtype, array.nbytes_stored, array.chunks, packing)
    if absent := array.nchunks - array.nchunks_initialized:
        # Zarr does not store a chunk that is all fill value, so this cannot be told from a lost one.
        table.notices.append(
            f"{absent} of its {array.nchunks} chunks are not stored, and count as {array.fill_value}; "
            "if they should not, the store is incomplete"
        )
    return table


def _packing(array: Any) -> Packing:
    """xarray keeps the marker of missing values as Zarr 2's fill value, or in Zarr 3 as base64."""
    attributes = dict(array.attrs)
    if isinstance(marker := attributes.get("_FillValue"), str):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(marker), "<f8")
    from_xarray = "_ARRAY_DIMENSIONS" in attributes and array.metadata.fill_value is not None
    return Packing.of(attributes, *([array.fill_value] if from_xarray else []))


@contextlib.contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    yield library("zarr", "zarr", "reading Zarr").open_array(path / name, mode="r")
