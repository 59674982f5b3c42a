"""xarray's DataArray and Variable: in memory, still on disk, or on Dask."""

import re
from collections.abc import Sequence
from functools import cached_property

from ...hints import DataArray, Index, Names, Piece
from ..operand import Operand, UnreadChunk
from ..recognition import pieces_of, recognise

_DEFAULT_DIM = re.compile(r"dim_\d+")


class XarrayOperand(Operand):
    def __init__(self, native: DataArray, name: str) -> None:
        super().__init__(native, name)
        self.dims = tuple(None if _DEFAULT_DIM.fullmatch(str(dim)) else dim for dim in native.dims)
        self.row_labels = self._labels(0)
        if native.chunks is not None:
            self.lazy = recognise(native.data, name).lazy

    @cached_property
    def names(self) -> Names:  # type: ignore[override]
        if (labels := self._labels(1)) is not None:
            return tuple(map(str, labels.to_numpy() if labels.dtype.kind == "f" else labels))  # float32 0.1 is "0.1"
        along = [
            each.values for each in getattr(self.native, "coords", {}).values() if each.dims == self.native.dims[1:]
        ]
        texts = [each for each in along if each.ndim == 1 and each.dtype.kind in "UOT" and len(set(each)) == len(each)]
        return tuple(map(str, texts[0])) if len(texts) == 1 else None

    def _labels(self, axis: int) -> Index | None:
        dim = self.native.dims[axis] if axis < self.native.ndim else None
        return self.native.get_index(dim) if dim in getattr(self.native, "xindexes", ()) else None

    def read(self, start: int, stop: int) -> list[Piece]:
        return self.chunk(start, stop).read()

    def chunk(self, start: int, stop: int) -> UnreadChunk:
        return UnreadChunk(_read, getattr(self.native, "variable", self.native)[start:stop], self.name)

    def columns(self, positions: Sequence[int]) -> Operand:
        return XarrayOperand(self.native[:, list(positions)], self.name)

    def transposed(self) -> Operand:
        return XarrayOperand(self.native.T, self.name)


def _read(variable: DataArray, name: str) -> list[Piece]:
    return pieces_of(variable.copy(deep=False).data, name)  # of a copy, or the graph would keep all that it has loaded


def operand(x: DataArray, name: str) -> Operand:
    if not hasattr(type(x), "dtype"):
        raise TypeError(f"{name} is an xarray {type(x).__name__}; pick one variable, or call to_dataarray")
    return XarrayOperand(x, name)
