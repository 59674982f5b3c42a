"""A matrix in the pieces it came in, and reading it without copying all of it."""

from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from ..hints import Piece
from .indicators import Indicators

_CACHE_LINE = 64


class Pieces:
    """Matrices that lie side by side, read as one of `dtype`. Rows are multiplied by the square roots of `weights`.

    A piece is a 2-D NumPy array of any number type, or a sparse matrix that can be sliced.
    """

    def __init__(
        self, pieces: Sequence[Piece], dtype: np.dtype, height: int, weights: np.ndarray | None = None
    ) -> None:
        self.pieces = [piece for piece in pieces if piece.shape[1]]
        self.dtype, self.height, self.weights = dtype, height, weights
        self.width: int = sum(piece.shape[1] for piece in self.pieces)

    @staticmethod
    def of(values: np.ndarray) -> "Pieces":
        return Pieces([values], values.dtype, len(values))

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.height * self.width * self.dtype.itemsize

    def rows(self, start: int, stop: int) -> "Pieces":
        weights = None if self.weights is None else self.weights[start:stop]
        height = min(stop, self.height) - start
        return Pieces([piece[start:stop] for piece in self.pieces], self.dtype, height, weights)

    def columns(self, start: int, stop: int) -> "Pieces":
        chosen, first = [], 0
        for piece in self.pieces:
            if first < stop and start < (last := first + piece.shape[1]):
                whole = start <= first and last <= stop
                chosen.append(piece if whole else piece[:, max(start - first, 0) : stop - first])
            first += piece.shape[1]
        return Pieces(chosen, self.dtype, self.height, self.weights)

    def astype(self, dtype: np.dtype) -> "Pieces":
        return Pieces(self.pieces, dtype, self.height, self.weights)

    def as_real(self) -> "Pieces":
        """With each complex column as two real ones. Its rows cannot be cut by columns again."""
        if self.dtype.kind != "c":
            return self
        pieces = [real for piece in self.pieces for real in _real_pieces(piece, self.dtype)]
        return Pieces(pieces, np.finfo(self.dtype).dtype, self.height, self.weights)

    @property
    def is_readable(self) -> bool:
        """Whether the kernel can read these real pieces where they lie."""
        return all(
            isinstance(piece, np.ndarray) and piece.dtype in (self.dtype, np.float32) and piece.flags.aligned
            for piece in self.pieces
        )

    def slabs(self, rows: int, order: Literal["C", "F"] | None = None) -> Iterator[np.ndarray]:
        """Dense copies of `rows` rows at a time. Each overwrites the one before."""
        memory = aligned_empty(min(rows, self.height) * self.width, self.dtype)
        order = order or self._cheapest_order()
        for first in range(0, self.height, rows):
            last = min(first + rows, self.height)
            slab = memory[: (last - first) * self.width].reshape(last - first, self.width, order=order)
            column = 0
            for piece in self.pieces:
                _copy(piece[first:last], slab[:, column : column + piece.shape[1]], order)
                column += piece.shape[1]
            if self.weights is not None:
                with np.errstate(all="ignore"):  # R shows it, and `diagnose` reports it
                    slab *= np.sqrt(self.weights[first:last])
            yield slab

    def dense(self) -> np.ndarray:
        """One array, which may be the user's own memory."""
        if len(self.pieces) == 1 and self.weights is None:
            piece = self.pieces[0]
            if isinstance(piece, np.ndarray) and piece.dtype == self.dtype and piece.flags.aligned:
                return piece
        return next(self.slabs(max(self.height, 1)), np.empty((0, self.width), self.dtype))

    def unweighted(self) -> np.ndarray:
        return Pieces(self.pieces, self.dtype, self.height).dense()

    def _cheapest_order(self) -> Literal["C", "F"]:
        widest = max(self.pieces, key=lambda piece: piece.shape[1], default=None)
        if widest is None or widest.shape[1] < 8 or isinstance(widest, Indicators):  # NumPy copies short rows slowly
            return "F"
        return "F" if isinstance(widest, np.ndarray) and abs(widest.strides[0]) < abs(widest.strides[1]) else "C"


def _copy(piece: Piece, out: np.ndarray, order: str) -> None:
    if isinstance(piece, Indicators):
        return piece.write(out)
    values = dense(piece)
    if order == "F" and piece.shape[1] >= 16 and values.flags.c_contiguous:
        values = values.copy()  # transposing straight from main memory is slower than both steps
    out[:] = values


def dense(piece: Piece) -> np.ndarray:
    return piece if isinstance(piece, np.ndarray) else piece.toarray()


def real_view(values: np.ndarray) -> np.ndarray:
    """Each complex column as two real ones. The rows must have no gaps."""
    return values.view(values.real.dtype)


def _real_pieces(piece: Piece, dtype: np.dtype) -> list[Piece]:
    if not isinstance(piece, np.ndarray) or piece.dtype not in (np.complex64, np.complex128):
        return [_MadeComplex(piece, dtype)]
    if piece.strides[1] == piece.itemsize:
        return [real_view(piece)]
    return [real_view(piece[:, j : j + 1]) for j in range(piece.shape[1])]


class _MadeComplex:
    """The real and imaginary parts of a piece that has none to view. Like a sparse one, it is expanded late."""

    def __init__(self, piece: Piece, dtype: np.dtype) -> None:
        self._piece, self._dtype, self.shape = piece, dtype, (piece.shape[0], 2 * piece.shape[1])

    def __getitem__(self, rows: slice) -> "_MadeComplex":
        return _MadeComplex(self._piece[rows], self._dtype)

    def toarray(self) -> np.ndarray:
        return real_view(np.ascontiguousarray(dense(self._piece), self._dtype))


def aligned_empty(size: int, dtype: np.dtype) -> np.ndarray:
    """Memory that vector loads read without straddling cache lines."""
    memory = np.empty(size * dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size * dtype.itemsize].view(dtype)


def aligned(array: np.ndarray) -> np.ndarray:
    """An array that crossed the network may start at any byte of the message."""
    return array if array.flags.aligned else array.copy()
