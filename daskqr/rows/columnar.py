"""Tables that keep each column apart, in chunks: what polars and Arrow have in common."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..hints import Piece
from .operand import Operand, Table

# A read inside one chunk copies nothing. Chunks below this size are joined, since each read costs a task.
_JOINED_BYTES = 4 << 20


class Columnar(Table):
    """`native` is a list of the library's columns. Without `names` it is one column, as a vector."""

    def __init__(self, columns: list[Any], name: str, names: Sequence[str] | None, n_rows: int) -> None:
        super().__init__(columns, name)
        self.names, self._n_rows = None if names is None else tuple(names), n_rows

    def values(self, column: Any) -> np.ndarray:
        """A view where the numbers lie in one chunk, with none missing. NaN stands for a missing value."""
        raise NotImplementedError

    def chunk_lengths(self, column: Any) -> Sequence[int]:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[Any, ...]:
        return (self._n_rows,) if self.names is None else (self._n_rows, len(self.names))

    def read(self, start: int, stop: int) -> list[Piece]:
        pieces = [self.values(column.slice(start, stop - start)) for column in self.native]
        if self.ndim == 1:
            return pieces
        return [piece[:, None] for piece in pieces] or [np.empty((stop - start, 0))]

    def heights(self, most_bytes: int) -> list[int]:
        fewest, most = self.rows_per_read(min(most_bytes, _JOINED_BYTES)), self.rows_per_read(most_bytes)
        ends = sorted({end for column in self.native for end in accumulate(self.chunk_lengths(column))})
        cuts = [0]
        for before, end in pairwise([0, *ends, self._n_rows]):
            if end - before >= fewest:
                cuts += range(before, end, most)
            if end - cuts[-1] >= fewest or end - before >= fewest or end == self._n_rows:
                cuts.append(end)
        return [stop - start for start, stop in pairwise(cuts) if stop > start] or [0]

    def columns(self, positions: Sequence[int]) -> Operand:
        assert self.names is not None
        chosen = [self.native[i] for i in positions]
        return type(self)(chosen, self.name, [self.names[i] for i in positions], self._n_rows)

    def column(self, position: int) -> Operand:
        return type(self)([self.native[position]], self.name, None, self._n_rows)
