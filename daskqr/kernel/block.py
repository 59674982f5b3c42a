"""A block of rows of [1 a b], in the pieces it came in, and reading it a slab at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NoReturn

import numpy as np

from .memory import aligned_empty

_SCAN_ELEMENTS = 1 << 18


@dataclass(frozen=True)
class Place:
    """Words for where in the user's data a block's entry lies."""

    block: str
    first_row: int | None = None
    transposed: bool = False

    def __call__(self, operand: str, row: int, column: int) -> str:
        if self.transposed:
            return f"{operand} at column {self.block}, row {column}, column {(self.first_row or 0) + row}"
        whole = "" if self.first_row is None else f" (row {self.first_row + row} overall)"
        return f"{operand} at {self.block}, row {row}, column {column}{whole}"


def overflow_error(dtype: np.dtype) -> ValueError:
    wider = ", or convert it to double precision" if dtype.char in "fF" else ""
    return ValueError(f"R overflows {dtype}: a column's norm is too large. Scale the matrix down{wider}")


class Block:
    """Pieces that lie side by side: a column of ones if `intercept`, then `a`, then `b`.

    A piece is a 1-D or 2-D NumPy array of any number type, or a sparse matrix whose rows can be
    sliced. Rows are multiplied by the square roots of `weights`. `n_skipped` counts rows already
    left out. `extended` asks for R in long double, if it is narrow.
    """

    cure_for_missing = "fill it, or drop its row"

    def __init__(
        self,
        a: Sequence[Any],
        dtype: np.dtype,
        place: Callable[[str, int, int], str],
        *,
        b: Sequence[Any] = (),
        weights: Any = None,
        intercept: bool = False,
        extended: bool = False,
        n_skipped: int = 0,
    ) -> None:
        self.dtype, self.place, self.intercept, self.extended = dtype, place, intercept, extended
        self.height: int = a[0].shape[0]
        self.a, self.b = self._checked("a", a), self._checked("b", b)
        self.pieces = self.a + self.b
        self.n_targets = sum(piece.shape[1] for piece in self.b)
        self.width = intercept + sum(piece.shape[1] for piece in self.pieces)
        self.weights = None if weights is None else self._checked_weights(weights)
        self.n_rows = self.height if self.weights is None else int(np.count_nonzero(self.weights))
        self.n_skipped = n_skipped

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.height * self.width * self.dtype.itemsize

    def _checked(self, operand: str, pieces: Sequence[Any]) -> list[Any]:
        checked: list[Any] = []
        for piece in pieces:
            if len(piece.shape) == 1:
                piece = piece[:, None]
            if piece.shape[0] != self.height:
                raise ValueError(
                    f"row counts differ: a has {self.height} rows where {operand} has {piece.shape[0]}. If "
                    "their chunks are of unknown length and split differently, call compute_chunk_sizes() on arrays, "
                    "or to_dask_array(lengths=True) on dataframes"
                )
            if type(piece) is not np.ndarray:
                piece = self._plain(operand, piece, first_column=sum(p.shape[1] for p in checked))
            if piece.dtype != self.dtype and not np.can_cast(piece.dtype, self.dtype):
                raise TypeError(
                    f"a block of {operand} has dtype {piece.dtype}, but {self.dtype} was declared; "
                    "give the array its true dtype, or convert it with astype"
                )
            checked.append(piece)
        return checked

    def _plain(self, operand: str, piece: Any, first_column: int) -> Any:
        if hasattr(type(piece), "toarray"):
            return piece
        if isinstance(piece, np.ma.MaskedArray) and np.ma.is_masked(piece):
            row, column = np.unravel_index(np.argmax(np.ma.getmask(piece)), piece.shape)
            where = self.place(operand, int(row), first_column + int(column))
            raise ValueError(f"masked entry in {where}; fill it, or drop its row")
        return np.asarray(piece)

    def _checked_weights(self, weights: Any) -> np.ndarray:
        (column,) = self._checked("weights", [weights])
        bad = ~(np.isfinite(column) & (column >= 0))
        if bad.any():
            row = int(np.argmax(bad))
            raise ValueError(
                f"weights must be finite and not negative, but there is {column[row, 0]} in "
                + self.place("weights", row, 0)
            )
        return np.asarray(column, np.finfo(self.dtype).dtype)

    def view(self) -> np.ndarray | None:
        """The block itself, if the kernel can read it where it lies."""
        piece = self.pieces[0]
        alone = len(self.pieces) == 1 and not self.intercept and self.weights is None
        return piece if alone and self._is_readable(piece) else None

    def columns(self) -> list[np.ndarray] | None:
        """The block's columns, if each is a piece that the kernel can read where it lies."""
        single = all(self._is_readable(piece) and piece.shape[1] == 1 and piece.flags.forc for piece in self.pieces)
        if not single or self.weights is not None:
            return None
        return [np.ones((self.height, 1), self.dtype), *self.pieces] if self.intercept else self.pieces

    def _is_readable(self, piece: Any) -> bool:
        return isinstance(piece, np.ndarray) and piece.dtype == self.dtype and piece.flags.aligned

    def slabs(
        self, rows: int, start: int = 0, stop: int | None = None, order: Literal["C", "F"] | None = None
    ) -> Iterator[np.ndarray]:
        """Dense copies of `rows` rows at a time. Each overwrites the one before."""
        stop = self.height if stop is None else min(stop, self.height)
        memory = aligned_empty(min(rows, stop - start) * self.width, self.dtype)
        order = order or self._cheapest_order()
        for first in range(start, stop, rows):
            last = min(first + rows, stop)
            slab = memory[: (last - first) * self.width].reshape(last - first, self.width, order=order)
            column = int(self.intercept)
            slab[:, :column] = 1
            for piece in self.pieces:
                values = _dense(piece[first:last])
                if order == "F" and piece.shape[1] >= 16 and values.flags.c_contiguous:
                    values = values.copy()  # transposing straight from main memory is slower than both steps
                slab[:, column : column + piece.shape[1]] = values
                column += piece.shape[1]
            if self.weights is not None:
                with np.errstate(all="ignore"):  # R shows it, and `diagnose` reports it
                    slab *= np.sqrt(self.weights[first:last])
            yield slab

    def dense(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Those rows as one array, which may be the user's own memory."""
        if (view := self.view()) is not None:
            return view[start:stop]
        return next(self.slabs(max(self.height, 1), start, stop), np.empty((0, self.width), self.dtype))

    def _cheapest_order(self) -> Literal["C", "F"]:
        widest = max(self.pieces, key=lambda piece: piece.shape[1])
        if widest.shape[1] < 8:  # NumPy copies short rows slowly
            return "F"
        return "F" if isinstance(widest, np.ndarray) and abs(widest.strides[0]) < abs(widest.strides[1]) else "C"

    def check_finite(self) -> None:
        """Raises for the first NaN or infinity. It reads everything: call it once R shows trouble."""
        step = max(1, _SCAN_ELEMENTS // max(self.width, 1))
        for first in range(0, self.height, step):
            for operand, pieces in (("a", self.a), ("b", self.b)):
                if pieces:
                    values = np.hstack([_dense(piece[first : first + step]) for piece in pieces])
                    self._check_values(values, operand, first)

    def _check_values(self, values: np.ndarray, operand: str, first: int) -> None:
        finite = np.isfinite(values)
        if not finite.all():
            row, column = map(int, np.unravel_index(np.argmin(finite), finite.shape))
            where = self.place(operand, first + row, column)
            if np.isnan(values[row, column]):
                raise ValueError(f"missing value or NaN in {where}; {self.cure_for_missing}")
            raise ValueError(f"infinity in {where}; replace it, or remove its row")

    def diagnose(self) -> NoReturn:
        """Raises the reason why this block's R is not finite."""
        self.check_finite()
        raise overflow_error(self.dtype)


def _dense(rows: Any) -> np.ndarray:
    return rows if isinstance(rows, np.ndarray) else rows.toarray()
