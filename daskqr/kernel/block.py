"""A block of rows of [1 a b]: its checks, and errors that say where a bad entry lies."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NoReturn, TypedDict

import numpy as np

from ..hints import Piece
from .indicators import with_indicators
from .keys import RowKeys
from .pieces import Pieces, dense

_SCAN_ELEMENTS = 1 << 18


@dataclass(frozen=True)
class Place:
    """Words for where in the user's data a block's entry lies."""

    block: str
    first_row: int | None = None
    transposed: bool = False
    first_column: int = 0
    counted: str = "overall"  # among which rows `first_row` is

    def __call__(self, operand: str, row: int, column: int) -> str:
        column += 0 if operand == "weights" else self.first_column
        if self.transposed:
            return f"{operand} at column {self.block}, row {column}, column {(self.first_row or 0) + row}"
        whole = "" if self.first_row is None else f" (row {self.first_row + row} {self.counted})"
        return f"{operand} at {self.block}, row {row}, column {column}{whole}"


def overflow_error(dtype: np.dtype) -> ValueError:
    wider = ", or convert it to double precision" if dtype.char in "fF" else ""
    return ValueError(f"R overflows {dtype}: a column's norm is too large. Scale the matrix down{wider}")


def checked_for_overflow(values: np.ndarray) -> np.ndarray:
    """For what is made of finite numbers."""
    if not np.isfinite(values).all():
        raise overflow_error(values.dtype)
    return values


class BlockOptions(TypedDict, total=False):
    """The keywords of `Block` that all blocks of a call share."""

    intercept: bool
    extended: bool
    b_name: str
    level_counts: Mapping[int, int] | None


class Block(Pieces):
    """Pieces that lie side by side: a column of ones if `intercept`, then `a`, then `b`.

    A piece may also be 1-D. `n_skipped` counts rows already left out. `extended` asks for R in long
    double, if it is narrow. Under any other name than "b", those columns are not targets. The columns
    of `a` in `level_counts` hold codes, and stand for that many indicators. `keys` are by their operand's name.
    """

    def __init__(
        self,
        a: Sequence[Piece],
        dtype: np.dtype,
        place: Callable[[str, int, int], str],
        *,
        b: Sequence[Piece] = (),
        b_name: str = "b",
        weights: np.ndarray | None = None,
        keys: Mapping[str, RowKeys | np.ndarray] | None = None,
        level_counts: Mapping[int, int] | None = None,
        intercept: bool = False,
        extended: bool = False,
        n_skipped: int = 0,
        cure_for_missing: str = "fill it, or drop its row",
    ) -> None:
        self.dtype, self.height, self.place, self.extended = dtype, a[0].shape[0], place, extended
        self.cure_for_missing = cure_for_missing
        self._operands = {"a": self._checked("a", a), b_name: self._checked(b_name, b)}
        self.n_targets = sum(piece.shape[1] for piece in self._operands.get("b", ()))
        self.n_rows, self.n_skipped = self.height, n_skipped
        ones = [np.broadcast_to(dtype.type(1), (self.height, 1))] if intercept else []
        expanded = with_indicators(self._operands["a"], level_counts) if level_counts else self._operands["a"]
        pieces = [*ones, *expanded, *self._operands[b_name]]
        self.keys = {name: self._checked_keys(name, each) for name, each in (keys or {}).items()}
        super().__init__(pieces, dtype, self.height, None if weights is None else self._checked_weights(weights))

    def _checked(self, operand: str, pieces: Sequence[Piece]) -> list[Piece]:
        checked: list[Piece] = []
        for piece in pieces:
            if len(piece.shape) == 1:
                piece = piece[:, None]
            self._check_height(operand, piece)
            if type(piece) is not np.ndarray:
                piece = self._plain(operand, piece, first_column=sum(p.shape[1] for p in checked))
            casting: Literal["same_kind", "safe"] = "same_kind" if operand == "weights" else "safe"
            if piece.dtype != self.dtype and not np.can_cast(piece.dtype, self.dtype, casting):
                raise TypeError(
                    f"a block of {operand} has dtype {piece.dtype}, but {self.dtype} was declared; "
                    "give the array its true dtype, or convert it with astype"
                )
            checked.append(piece)
        return checked

    def _check_height(self, operand: str, piece: Piece) -> None:
        if piece.shape[0] != self.height:
            raise ValueError(
                f"row counts differ: a has {self.height} rows where {operand} has {piece.shape[0]}. If "
                "their chunks are of unknown length and split differently, call compute_chunk_sizes() on arrays, "
                "or t = t.persist() before taking anything from a dataframe t"
            )

    def _checked_keys(self, operand: str, chunk: RowKeys | np.ndarray) -> RowKeys:
        self._check_height(operand, chunk)
        if (keys := RowKeys.joined([chunk])).places.min(initial=0) < 0:
            where = self.place(operand, int(keys.places.argmin()), 0)
            raise ValueError(f"missing value in {where}; {self.cure_for_missing}")
        return keys

    def _plain(self, operand: str, piece: Piece, first_column: int) -> Piece:
        if hasattr(type(piece), "toarray"):
            return piece
        if isinstance(piece, np.ma.MaskedArray) and np.ma.is_masked(piece):
            row, column = np.unravel_index(np.argmax(np.ma.getmask(piece)), piece.shape)
            where = self.place(operand, int(row), first_column + int(column))
            raise ValueError(f"masked entry in {where}; fill it, or drop its row")
        return np.asarray(piece)

    def _checked_weights(self, weights: np.ndarray) -> np.ndarray:
        (column,) = self._checked("weights", [weights])
        if not (least := column.min(initial=1)) >= 0:  # an infinity shows in R, which spares a pass
            self._refuse_weights(column)
        if least == 0:
            self.n_rows = int(np.count_nonzero(column))
        real = np.finfo(self.dtype)
        if (
            column.dtype.itemsize > real.dtype.itemsize
            and ((column > real.max) | (column < real.tiny))[column > 0].any()
        ):
            raise ValueError(f"the weights are out of the range of {real.dtype}; scale them, or convert a to float64")
        return np.require(column, real.dtype, "A")

    def _refuse_weights(self, column: np.ndarray) -> NoReturn:
        row = int(np.argmin(np.isfinite(column) & (column >= 0)))
        where = self.place("weights", row, 0)
        raise ValueError(f"weights must be finite and not negative, but there is {column[row, 0]} in {where}")

    def take(self, rows: slice | np.ndarray) -> "Block":
        """Some of its rows. A bad entry is reported as one of the whole."""
        taken = copy.copy(self)
        taken.pieces = [piece[rows] for piece in self.pieces]
        taken.weights = None if self.weights is None else self.weights[rows]
        taken.keys = {name: each[rows] for name, each in self.keys.items()}
        taken.height, taken.n_skipped = len(np.empty((self.height, 0))[rows]), 0  # it may have no pieces
        taken.n_rows = taken.height if taken.weights is None else int(np.count_nonzero(taken.weights))
        vars(taken)["check_finite"] = self.check_finite
        return taken

    def copied(self) -> "Block":
        """Its weighted rows, checked, in memory of their own. It can only be factored."""
        twin = copy.copy(self)
        twin.pieces, twin.weights, twin._operands = [np.array(self.finite_values())], None, {}
        return twin

    def targets(self) -> np.ndarray:
        """The columns of b, without their weights."""
        return np.hstack([dense(piece) for piece in self._operands["b"]])

    def check_weights(self) -> None:
        if self.weights is not None and np.isinf(self.weights).any():
            self._refuse_weights(self.weights)

    def check_finite(self, *, near_row: int | None = None) -> None:
        """Raises for the first NaN or infinity. Without a row it reads everything: call it once R shows trouble."""
        self.check_weights()
        step = max(1, _SCAN_ELEMENTS // max(self.width, 1))
        for first in range(0, self.height, step) if near_row is None else [near_row]:
            for operand, pieces in self._operands.items():
                if pieces:
                    values = np.hstack([dense(piece[first : first + step]) for piece in pieces])
                    self._check_values(values, operand, first)

    def _check_values(self, values: np.ndarray, operand: str, first: int) -> None:
        finite = np.isfinite(values)
        if not finite.all():
            row, column = map(int, np.unravel_index(np.argmin(finite), finite.shape))
            where = self.place(operand, first + row, column)
            if np.isnan(values[row, column]):
                raise ValueError(f"missing value or NaN in {where}; {self.cure_for_missing}")
            raise ValueError(f"infinity in {where}; replace it, or remove its row")

    def finite_values(self) -> np.ndarray:
        """One array, which may be the user's own memory."""
        if not np.isfinite(values := self.dense()).all():
            self.diagnose()
        return values

    def diagnose(self) -> NoReturn:
        """Raises the reason why this block's R is not finite."""
        self.check_finite()
        raise overflow_error(self.dtype)
