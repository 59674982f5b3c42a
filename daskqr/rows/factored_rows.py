"""What a factorization remembers of a's rows, so that a b which comes later can be paired with them."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..hints import Index, Input
from .kinds.daskqr import is_from_files
from .operand import Operand
from .pairing import paired
from .streams import is_stream


class FactoredRows:
    """It holds none of a's numbers. `recipe` is a itself, if that only says how to get them."""

    def __init__(self, a: Input | None, operand: Operand | None) -> None:
        """`operand` is how a was read, unless that was as a stream or in shards."""
        self.recipe = a if is_from_files(a) or (operand is not None and operand.on_dask) else None
        self._is_stream = is_stream(a)
        self._labels = (None, None) if operand is None else (operand.row_labels, operand.dims)

    def outline(self, heights: Sequence[int], dtype: np.dtype) -> Input:
        """Blocks of no columns, with a's labels. Like a, they are a stream or an array."""
        if self.recipe is not None:
            paired({"a": self.recipe}, again=True)
        if self._is_stream:
            return [np.empty((height, 0), dtype) for height in heights]
        return _Outline(heights, dtype, *self._labels)


class _Outline(Operand):
    def __init__(
        self, heights: Sequence[int], dtype: np.dtype, row_labels: Index | None, dims: tuple[Hashable, ...] | None
    ) -> None:
        super().__init__(np.empty((sum(heights), 0), dtype), "a")
        self._heights, self.row_labels, self.dims = list(heights), row_labels, dims

    def heights(self, most_bytes: int) -> list[int]:
        return self._heights

    def transposed(self) -> Operand:
        raise other_rows_error(self)


def other_rows_error(a: Operand) -> ValueError:
    assert a.dims is not None
    return ValueError(
        f"a was factored with {a.dims[0]!r} as its rows, but b lies along {a.dims[1]!r}; transpose a before factoring"
    )
