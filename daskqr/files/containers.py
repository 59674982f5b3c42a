"""Choosing the matrix among the arrays of a container, such as an HDF5 file."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..hints import Hdf5Dataset, Names, ZarrArray
from .opened_file import OpenedFile, quoted

_BOUNDS = re.compile(r"(.*[_/])?(bnds|bounds)")


class Described(NamedTuple):
    """What is asked here of an array, for a format whose library has no such object."""

    shape: tuple[int, ...]
    dtype: np.dtype
    attrs: Mapping[str, ArrayLike] = {}

    @property
    def ndim(self) -> int:
        return len(self.shape)


StoredArray: TypeAlias = Described | Hdf5Dataset | ZarrArray


def choose_dataset(arrays: Mapping[str, StoredArray], wanted: str | None, notices: list[str]) -> str:
    """The array that the user names, or else the only matrix, if nothing suggests that the data is elsewhere."""
    matrices = [name for name, array in arrays.items() if array.ndim == 2 and array.dtype.kind not in "SU"]
    if wanted is not None and wanted.strip("/") in arrays:
        return wanted.strip("/")
    largest = max(arrays, key=lambda name: (_count(arrays[name]), name in matrices), default="")
    pointer = pointer_to_eof(arrays[largest].shape) if largest else ""
    if wanted is not None and not matrices:
        raise ValueError(f"it has no array {quoted([wanted])}; it has {quoted(list(arrays)) or 'none at its top'}")
    if not matrices:
        shown = f"; the largest is {_shown(largest, arrays)}{pointer}" if largest else ""
        raise ValueError(f"it holds no 2-D array{shown}")
    if wanted is not None or len(matrices) > 1:
        problem = "it holds several 2-D arrays" if wanted is None else f"it has no 2-D array {quoted([wanted])}"
        field = pointer and f". Its largest is {_shown(largest, arrays)}{pointer}"
        raise ValueError(f"{problem}; choose from {quoted(matrices)} with --dataset{field}")

    (name,) = matrices
    if largest != name or _is_bounds(name, arrays):
        why = f"smaller than {_shown(largest, arrays)}" if largest != name else "the bounds of a coordinate"
        raise ValueError(
            f"its only 2-D array, {_shown(name, arrays)}, is {why}, so it may not be the data. Save the data as "
            f"rows by columns, or name it with --dataset if that is the one{pointer}"
        )
    notices.append(f"read the array {quoted([name])}, the only 2-D one")
    return name


def pointer_to_eof(shape: tuple[int, ...] | None) -> str:
    return ". For the modes of a gridded field, use daskqr eof" if len(shape or ()) > 2 else ""


def column_labels(coordinate: np.ndarray | Hdf5Dataset | ZarrArray | None, table: OpenedFile) -> Names:
    """The values of the array that lies along the matrix's columns, by which stacked files are matched."""
    if coordinate is None or coordinate.shape != (len(table.columns),):
        return None
    return tuple(each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in coordinate[:])


def _count(array: StoredArray) -> int:
    """How many numbers it holds, those of a table of records included."""
    fields = [field[0] for field in array.dtype.fields.values()] if array.dtype.fields else [array.dtype]
    per_element = sum(math.prod(field.shape) for field in fields if field.base.kind in "biufc")
    return int(math.prod(array.shape or ()) * per_element)


def _is_bounds(name: str, arrays: Mapping[str, StoredArray]) -> bool:
    named = (array.attrs.get(key) for array in arrays.values() for key in ("bounds", "climatology"))
    texts = {each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in named}
    return len(arrays) > 1 and (name.rpartition("/")[2] in texts or bool(_BOUNDS.fullmatch(name)))


def _shown(name: str, arrays: Mapping[str, StoredArray]) -> str:
    return f"{quoted([name])} of shape {arrays[name].shape}"
