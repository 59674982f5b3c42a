"""The second pass of robust errors. A row's score is the row times its residual."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...categories.encodings import without_marks
from ...engine import changed_error
from ...kernel import Block, Place, block_r, merge_pairwise, merge_triangles, one_blas_thread

USING_LEVERAGE = ("HC2", "HC3")

_SLAB_BYTES = 4 << 20
# Leverages add up to the number of coefficients, so hardly more rows than that can lie above this.
_HIGH_LEVERAGE = 0.9


class HighRow(NamedTuple):
    """A weighted row of [1 a b] whose leverage is high. `key` is its group's, and `place` is for errors."""

    values: np.ndarray
    key: complex
    place: str


class Scores(NamedTuple):
    """What the second pass finds in some rows."""

    rows: np.ndarray  # R of the scores, or with `keys`, their sum for each group. The `high_rows` count as zero here
    keys: np.ndarray | None  # those of the groups, ascending
    has_marks: bool  # whether some key was marked; see `encodings.Keys`
    high_rows: tuple[HighRow, ...]
    r_of_others: np.ndarray  # R of the rows of [1 a b] that are not high. It has no rows unless it was asked for
    # What the first pass knows too: the count, the norm of the residuals, and that of the sum of Q's columns.
    n_rows: int
    residual: float
    probe: float

    def merged(self, later: "Scores") -> "Scores":
        if self.keys is None or later.keys is None:
            rows, keys = merge_triangles(self.rows, later.rows), None
        else:
            keys, places = np.unique(np.concatenate([self.keys, later.keys]), return_inverse=True)
            rows = np.zeros((len(keys), self.rows.shape[1]), self.rows.dtype)
            rows[places[: len(self.keys)]] = self.rows
            rows[places[len(self.keys) :]] += later.rows
        return Scores(
            rows,
            keys,
            self.has_marks or later.has_marks,
            self.high_rows + later.high_rows,
            merge_triangles(self.r_of_others, later.r_of_others),
            self.n_rows + later.n_rows,
            float(np.hypot(self.residual, later.residual)),
            float(np.hypot(self.probe, later.probe)),
        )


@dataclass(frozen=True)
class Scorer:
    """A row of [1 a b] times `minus_coef` is its residual, and times `inverse` its row of Q.

    Residuals are divided by `unit`, so that their squares are in range. One under `cancelled` may have lost
    its digits, as those of rows of high leverage do.
    """

    cov_type: str
    minus_coef: np.ndarray
    inverse: np.ndarray
    unit: float
    cancelled: float
    factors_others: bool

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> Scores | None:
        with one_blas_thread:
            return merge_pairwise((scores for block in blocks for scores in self._of_block(block)), Scores.merged)

    def _of_block(self, block: Block) -> Iterator[Scores]:
        height = max(_SLAB_BYTES // (block.width * block.dtype.itemsize), 4 * block.width)
        slabs = block.slabs(height) if block.height else [block.dense()]
        for i, slab in enumerate(slabs):
            yield self._of_slab(slab, block.take(slice(i * height, (i + 1) * height)), i * height)

    def _of_slab(self, slab: np.ndarray, block: Block, first_row: int) -> Scores:
        with np.errstate(invalid="ignore", over="ignore"):
            residuals = slab @ self.minus_coef / self.unit
            residual, probe = float(np.linalg.norm(residuals)), float(np.linalg.norm(slab @ self.inverse.sum(axis=1)))
        if not probe < len(self.inverse) or not np.isfinite(residual):
            raise changed_error()

        leverages = self._leverages(slab, residuals)
        row_keys, has_marks = without_marks(np.zeros(len(slab), complex) if block.groups is None else block.groups)
        is_high = leverages > _HIGH_LEVERAGE
        high_rows = tuple(
            HighRow(slab[i].copy(), row_keys[i], block.place("b", first_row + int(i), 0))
            for i in np.flatnonzero(is_high)
        )
        residuals[is_high] = leverages[is_high] = 0

        if self.cov_type == "cluster":
            rows, keys = _sums_by_group(slab[:, :-1], residuals, row_keys, block.weights)
        else:
            rows, keys = r_of_rows(slab[:, :-1], abs(residuals / shrinkage(self.cov_type, 1 - leverages)) ** 2), None
        others = r_of_rows(slab[~is_high]) if self.factors_others else np.empty((0, slab.shape[1]), slab.dtype)
        return Scores(rows, keys, has_marks, high_rows, others, block.n_rows, residual, probe)

    def _leverages(self, slab: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        """They cost as much as the rest of the pass, so those that do not matter are left at zero."""
        needed = slice(None) if self.cov_type in USING_LEVERAGE else abs(residuals) <= self.cancelled / self.unit
        leverages, q = np.zeros(len(slab)), slab[needed] @ self.inverse
        leverages[needed] = np.einsum("ij,ij->i", q, q.conj()).real
        return leverages


def shrinkage(cov_type: str, room: np.ndarray) -> np.ndarray | float:
    """What HC2 and HC3 divide a residual by. A row's room is 1 - leverage."""
    return room if cov_type == "HC3" else np.sqrt(room) if cov_type == "HC2" else 1.0


def r_of_rows(rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    return block_r(Block([rows], rows.dtype, Place("the scores"), weights=weights))


def _sums_by_group(
    rows: np.ndarray, residuals: np.ndarray, row_keys: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse import csr_array

    counted = np.arange(len(rows)) if weights is None else np.flatnonzero(weights)
    keys, places = np.unique(row_keys[counted], return_inverse=True)
    return csr_array((residuals[counted].conj(), (places, counted)), (len(keys), len(rows))) @ rows, keys
