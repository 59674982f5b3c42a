"""A column of codes as the columns of zeros and ones that it stands for."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..hints import Piece


class Indicators:
    """A piece that is expanded late, as a sparse one is. A missing code gives a row of NaN."""

    def __init__(self, codes: np.ndarray, count: int) -> None:
        self._codes, self.shape = codes, (len(codes), count)

    def __getitem__(self, rows: slice | np.ndarray) -> "Indicators":
        return Indicators(self._codes[rows], self.shape[1])

    def toarray(self) -> np.ndarray:
        self.write(ones := np.empty(self.shape, order="F"))
        return ones

    def write(self, out: np.ndarray) -> None:
        codes = self._codes.real
        out[:] = 0
        if (missing := np.isnan(codes)).any():
            out[missing] = np.nan
            out[~missing, codes[~missing].astype(np.intp)] = 1
        else:
            out[np.arange(len(codes)), codes.astype(np.intp)] = 1


def with_indicators(pieces: Sequence[Piece], level_counts: Mapping[int, int]) -> Iterator[Piece]:
    """`level_counts` has the columns that hold codes."""
    first = 0
    for piece in pieces:
        start, width = 0, piece.shape[1]
        for column in sorted(each - first for each in level_counts if first <= each < first + width):
            yield piece[:, start:column]
            yield Indicators(piece[:, column], level_counts[first + column])
            start = column + 1
        yield piece[:, start:] if start else piece
        first += width
