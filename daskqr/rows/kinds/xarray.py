"""xarray's DataArray and Variable: in memory, still on disk, or on Dask."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from ..operand import Operand, Part
from ..recognition import pieces_of, recognise

_DEFAULT_DIM = re.compile(r"dim_\d+")


class Array(Operand):
    def __init__(self, native: Any, name: str) -> None:
        super().__init__(native, name)
        self.dims = tuple(None if _DEFAULT_DIM.fullmatch(str(dim)) else dim for dim in native.dims)
        self.row_labels = self._labels(0)
        if native.chunks is not None:
            self.lazy = recognise(native.data, name).lazy

    @cached_property
    def names(self) -> tuple[str, ...] | None:  # type: ignore[override]
        if (labels := self._labels(1)) is not None:
            return tuple(map(str, labels.to_numpy() if labels.dtype.kind == "f" else labels))  # float32 0.1 is "0.1"
        along = [
            each.values for each in getattr(self.native, "coords", {}).values() if each.dims == self.native.dims[1:]
        ]
        texts = [each for each in along if each.ndim == 1 and each.dtype.kind in "UOT" and len(set(each)) == len(each)]
        return tuple(map(str, texts[0])) if len(texts) == 1 else None

    def _labels(self, axis: int) -> Any:
        dim = self.native.dims[axis] if axis < self.native.ndim else None
        return self.native.get_index(dim) if dim in getattr(self.native, "xindexes", ()) else None

    def read(self, start: int, stop: int) -> list[Any]:
        return self.part(start, stop).read()

    def part(self, start: int, stop: int) -> Part:
        return _Rows(getattr(self.native, "variable", self.native)[start:stop], self.name)

    def columns(self, positions: Sequence[int]) -> Operand:
        return Array(self.native[:, list(positions)], self.name)

    def transposed(self) -> Operand:
        return Array(self.native.T, self.name)


class _Rows:
    """A slice that is still on disk stays there until it is read, on whichever worker."""

    def __init__(self, variable: Any, name: str) -> None:
        self._variable, self._name = variable, name

    def read(self) -> list[Any]:
        # Of a copy, or the graph would keep all that it has loaded.
        values = self._variable.copy(deep=False).data
        return pieces_of(values, self._name)


def operand(x: Any, name: str) -> Operand:
    if not hasattr(type(x), "dtype"):
        raise TypeError(f"{name} is an xarray {type(x).__name__}; pick one variable, or call to_dataarray")
    return Array(x, name)
