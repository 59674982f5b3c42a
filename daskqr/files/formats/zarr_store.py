"""Zarr arrays, alone or in a group."""

import base64
import contextlib
import math
import posixpath
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ...hints import ZarrArray
from ...text import library
from ..arrays import array_file
from ..containers import choose_dataset, column_labels
from ..format_names import is_zarr
from ..opened_file import OpenedFile
from ..options import ReadOptions
from ..packing import Packing

_CHUNK_KEY = re.compile(r"(?:c[./])?(\d+(?:[./]\d+)*)")


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    zarr = library("zarr", "zarr", "reading Zarr")
    if not is_zarr(path):
        raise ValueError("it has no Zarr metadata; it is incomplete, or of another format")
    array, name = zarr.open(path, mode="r"), ""
    notices: list[str] = []
    arrays = {}
    if isinstance(array, zarr.Group):
        arrays = {key: each for key, each in sorted(array.members(max_depth=None)) if isinstance(each, zarr.Array)}
        array = arrays[name := choose_dataset(arrays, options.dataset, notices)]
    description = array.metadata.to_dict()
    if "pickle" in str([description.get(key) for key in ("codecs", "compressor", "filters")]).lower():
        raise ValueError("its chunks are pickles, which are never loaded; save an array of numbers")

    opener = partial(_opened, path.absolute(), name)
    packing = _packing(array).marking(options.missing_numbers)
    table = array_file(path, opener, array.shape, array.dtype, array.nbytes_stored, array.chunks, packing)
    table.notices += notices
    dims = array.attrs.get("_ARRAY_DIMENSIONS") or getattr(array.metadata, "dimension_names", None) or [None]
    table.labels = column_labels(arrays.get(posixpath.join(posixpath.dirname(name), dims[-1] or "?")), table)
    table.notices += absent_chunks(array, path / name)
    return table


def absent_chunks(array: ZarrArray, folder: Path) -> list[str]:
    """A notice of them. Zarr does not store a chunk that is all fill value, so that cannot be told from a lost one."""
    total = math.prod(_grid(array.shape, array.chunks))
    if not (absent := total - _stored_chunks(array, folder)):
        return []
    return [
        f"{absent} of its {total} chunks are not stored, and count as {array.fill_value}; "
        "if they should not, the store is incomplete"
    ]


def _grid(shape: tuple[int, ...], chunks: tuple[int, ...]) -> list[int]:
    return [-(-size // chunk) for size, chunk in zip(shape, chunks, strict=True)]


def _stored_chunks(array: ZarrArray, folder: Path) -> int:
    """Zarr's own count takes each shard for full, even where it reaches past the array's end."""
    grid, per_file, count = _grid(array.shape, array.chunks), _grid(array.shards or array.chunks, array.chunks), 0
    for file in folder.rglob("*"):
        key = _CHUNK_KEY.fullmatch(file.relative_to(folder).as_posix())
        if key and len(place := re.split("[./]", key[1])) == len(grid) and file.is_file():
            inside = (slice(max(size - int(i) * step, 0)) for size, i, step in zip(grid, place, per_file, strict=True))
            count += int(_shard_index(file, array, per_file)[*inside].sum())
    return count


def _shard_index(file: Path, array: ZarrArray, shape: list[int]) -> np.ndarray:
    """Which chunks a file holds. A shard's index gives an offset and a length for each, all ones if it is absent."""
    if array.shards is None:
        return np.ones(shape, bool)
    codec = array.metadata.codecs[0]
    size = 16 * math.prod(shape)
    checksum = 4 * any(type(each).__name__ == "Crc32cCodec" for each in codec.index_codecs)
    at_end = getattr(codec.index_location, "value", codec.index_location) == "end"
    index = np.fromfile(file, "<i8", size // 8, offset=file.stat().st_size - size - checksum if at_end else 0)
    return np.asarray(index[::2] != -1).reshape(shape)


def _packing(array: ZarrArray) -> Packing:
    """xarray keeps the marker of missing values as Zarr 2's fill value, or in Zarr 3 as base64."""
    attributes = dict(array.attrs)
    if isinstance(marker := attributes.get("_FillValue"), str):
        try:
            attributes["_FillValue"] = float(marker)  # JSON has no NaN, so writers spell it
        except ValueError:
            attributes["_FillValue"] = np.frombuffer(base64.b64decode(marker), "<f8")
    from_xarray = "_ARRAY_DIMENSIONS" in attributes and array.metadata.fill_value is not None
    return Packing.of(attributes, *([array.fill_value] if from_xarray else []))


@contextlib.contextmanager
def _opened(path: Path, name: str) -> Iterator[ZarrArray]:
    yield library("zarr", "zarr", "reading Zarr").open_array(path / name, mode="r")
