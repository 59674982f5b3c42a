"""Zarr arrays. One in a folder is opened again by its absolute path, wherever it is read."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import zarr

from ...hints import Piece
from ..operand import Operand
from ..stored import Reader, Stored


class InFolder(Stored):
    """Zarr takes a chunk that it cannot find for fill values, so a wrong folder would pass for zeros."""

    def __init__(self, array: zarr.Array, name: str) -> None:
        self._opener = partial(_opened, Path(array.store.root).absolute(), array.path, _description(array), name)
        super().__init__(self._opener(), name)

    def reader_elsewhere(self) -> Reader:
        return partial(_read, self._opener)


def operand(x: zarr.Array | zarr.Group, name: str) -> Operand:
    if not hasattr(type(x), "dtype"):
        raise TypeError(f"{name} is a Zarr {type(x).__name__}; pick one of its arrays")
    store = getattr(x, "store", None)
    if type(store).__name__ == "ZipStore":
        return InZip(x, name)
    return InFolder(x, name) if type(store).__name__ == "LocalStore" else Stored(x, name)


class InZip(Stored):
    def reader_elsewhere(self) -> Reader:
        path = Path(self.native.store.path)
        if not path.is_absolute() or not self.native.store.read_only:
            return self.refusal(f"{path} must be opened with mode='r', and by its absolute path")
        return super().reader_elsewhere()


def _description(array: zarr.Array) -> tuple[object, ...]:
    return array.shape, str(array.dtype), array.chunks


def _opened(root: Path, path: str, description: tuple[object, ...], name: str) -> zarr.Array:
    try:
        array = zarr.open_array(root, path=path, mode="r")
    except (OSError, ValueError):
        array = None
    if array is None or _description(array) != description:
        raise ValueError(
            f"{name} is not the Zarr array at {root / path}, as this process sees it. Open it by its absolute path, "
            "on a file system that every worker shares"
        )
    return array


def _read(opener: Callable[[], zarr.Array], start: int, stop: int) -> list[Piece]:
    return [np.asarray(opener()[start:stop])]
