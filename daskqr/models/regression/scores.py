"""The second pass of robust errors. A row's score is the row times its residual."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine import changed_error
from ...kernel import (
    Block,
    KeyList,
    Place,
    Prepare,
    RowKeys,
    block_r,
    merge_pairwise,
    merge_triangles,
    one_blas_thread,
    prepared,
    united,
)

USING_LEVERAGE = ("HC2", "HC3")

_SLAB_BYTES = 4 << 20
# Leverages add up to the number of coefficients, so hardly more rows than that can lie above this.
_HIGH_LEVERAGE = 0.9


class HighRow(NamedTuple):
    """A weighted row of [1 a b] whose leverage is high. `key` is its group's id, and `place` is for errors."""

    values: np.ndarray
    key: complex
    place: str


class Scores(NamedTuple):
    """What the second pass finds in some rows."""

    rows: np.ndarray  # R of the scores, or with `keys`, their sum for each group. The `high_rows` count as zero here
    keys: KeyList | None  # the groups
    nesting: np.ndarray | None  # while no absorbed level has shown two groups: the id of each one's, or NaN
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
            keys, (own_places, later_places) = united([self.keys, later.keys])
            rows = np.zeros((len(keys.ids), self.rows.shape[1]), self.rows.dtype)
            rows[own_places] = self.rows
            rows[later_places] += later.rows
        return Scores(
            rows,
            keys,
            _merged_nesting(self.nesting, later.nesting),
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
    its digits, as those of rows of high leverage do. `prepare` puts other blocks in the place of each.
    """

    cov_type: str
    minus_coef: np.ndarray
    inverse: np.ndarray
    unit: float
    cancelled: float
    factors_others: bool
    prepare: Prepare | None

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> Scores | None:
        found = (scores for block in prepared(blocks, self.prepare) for scores in self._of_block(block))
        with one_blas_thread:
            return merge_pairwise(found, Scores.merged)

    def _of_block(self, block: Block) -> Iterator[Scores]:
        n_keys = max((len(each.keys.ids) for each in block.keys.values()), default=0)  # a slab costs a merge for each
        height = max(_SLAB_BYTES // (block.width * block.dtype.itemsize), 4 * block.width, 2 * n_keys)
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
        groups, is_high = block.keys.get("groups"), leverages > _HIGH_LEVERAGE
        high_rows = tuple(
            HighRow(
                slab[i].copy(),
                0 if groups is None else groups.keys.ids[groups.places[i]],
                block.place("b", first_row + int(i), 0),
            )
            for i in np.flatnonzero(is_high)
        )
        residuals[is_high] = leverages[is_high] = 0

        keys, nesting = None, None
        if groups is None:
            rows = r_of_rows(slab[:, :-1], abs(residuals / shrinkage(self.cov_type, 1 - leverages)) ** 2)
        else:
            counted = np.arange(len(slab)) if block.weights is None else np.flatnonzero(block.weights)
            rows, keys = _sums_by_group(slab[:, :-1], residuals, groups, counted)
            nesting = _nesting(block.keys["absorb"][counted], groups[counted]) if "absorb" in block.keys else None
        others = r_of_rows(slab[~is_high]) if self.factors_others else np.empty((0, slab.shape[1]), slab.dtype)
        return Scores(rows, keys, nesting, high_rows, others, block.n_rows, residual, probe)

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
    rows: np.ndarray, residuals: np.ndarray, groups: RowKeys, counted: np.ndarray
) -> tuple[np.ndarray, KeyList]:
    from scipy.sparse import csr_array

    used, sizes = groups[counted].in_use()
    return csr_array((residuals[counted].conj(), (used.places, counted)), (len(sizes), len(rows))) @ rows, used.keys


def _nesting(levels: RowKeys, groups: RowKeys) -> np.ndarray | None:
    """The `levels` of all blocks have one list of keys."""
    of_rows, of_levels = groups.keys.ids[groups.places], np.full(len(levels.keys.ids), np.nan, complex)
    of_levels[levels.places] = of_rows
    return of_levels if (of_levels[levels.places] == of_rows).all() else None


def _merged_nesting(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    if first is None or second is None or (abs(first - second) > 0).any():
        return None
    return np.where(np.isnan(first), second, first)
