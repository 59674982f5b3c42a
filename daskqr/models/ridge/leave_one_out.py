"""The errors of many ridge penalties on each row, when that row is left out. It takes a second pass.

A row's error is its residual over its *room*, which is 1 less its leverage. For a far outlier both are lost to
rounding. Such rows are few, so a third pass sets them aside, and the model is fitted without each in turn.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...engine import Passes, changed_error
from ...kernel import Block, Place, Summary, column_norms, merge_pairwise, merge_summaries, one_blas_thread
from ...kernel.local_r import summary_of
from .problem import Errors, Problem

_SLAB_BYTES = 2 << 20
# A room of this many times its rounding error has enough digits.
_ENOUGH = 1e7
# The leverages add up to the rank, so few rows have less room than this.
_MOST_ROOM_TO_SET_ASIDE = 0.1


class _Tally(NamedTuple):
    """Of some rows. `squares` has the sums of squared errors by penalty and target, without the rows set `aside`.

    `others` is the summary of the rest, if that is asked for.
    """

    squares: np.ndarray
    height: int
    aside: np.ndarray
    others: Summary | None


def _merged(first: _Tally, second: _Tally) -> _Tally:
    others = merge_pairwise(filter(None, (first.others, second.others)), merge_summaries)
    aside = np.vstack([first.aside, second.aside])
    return _Tally(first.squares + second.squares, first.height + second.height, aside, others)


@dataclass(frozen=True)
class _LeftOut:
    """A row of [1 a b] times `to_u` is its row of U, and times `to_residual` its residuals without a penalty.

    `shrunk` has the share of each singular direction that each penalty takes away. If `interpolates`, there are
    as many directions as rows, so that without a penalty no row has a residual, or any room.
    """

    to_u: np.ndarray
    to_residual: np.ndarray
    projected: np.ndarray
    shrunk: np.ndarray
    intercept_leverage: float
    interpolates: bool
    least_rooms: np.ndarray
    summarizes_others: bool = False

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> _Tally | None:
        with one_blas_thread:
            return merge_pairwise((self._of_slab(slab) for block in blocks for slab in self._slabs(block)), _merged)

    def _slabs(self, block: Block) -> Iterable[np.ndarray]:
        height = max(_SLAB_BYTES // (8 * (block.width + len(self.least_rooms))), 64)
        return block.slabs(height) if block.height else [block.dense()]

    def _of_slab(self, slab: np.ndarray) -> _Tally:
        u, residuals = slab @ self.to_u, slab @ self.to_residual
        room = 1 - (u**2).sum(axis=1) - slab[:, 0] ** 2 * self.intercept_leverage
        if self.interpolates:
            has_weight = slab[:, 0] > 0
            room[has_weight], residuals[has_weight] = 0, 0
        rooms = room[:, None] + u**2 @ self.shrunk
        doubtful = np.flatnonzero(room < _MOST_ROOM_TO_SET_ASIDE)
        aside = doubtful[(rooms[doubtful] <= self.least_rooms).any(axis=1)]
        rooms[aside] = np.inf
        each_target = zip(residuals.T, self.projected.T, strict=True)
        errors = ((plain[:, None] + u @ (along[:, None] * self.shrunk)) / rooms for plain, along in each_target)
        squares = np.column_stack([(each**2).sum(axis=0) for each in errors])
        others = _summary_of(np.delete(slab, aside, axis=0), residuals.shape[1]) if self.summarizes_others else None
        return _Tally(squares, len(slab), slab[aside], others)


def errors_one_out(
    passes: Passes, summary: Summary, alphas: np.ndarray, intercept: bool, noise_level: np.ndarray
) -> tuple[Errors, int]:
    """By penalty and target, and the count of rows."""
    if summary.n_rows < 2:
        raise ValueError(f"leaving one row out needs 2 or more, but there is {summary.n_rows} sample")
    left_out = _left_out(summary, Problem.of(summary, intercept, noise_level), alphas, intercept)
    tally = passes.total(left_out, _merged)
    if len(tally.aside):
        tally = passes.total(replace(left_out, summarizes_others=True), _merged)
    squares, end = tally.squares, summary.r.shape[1] - summary.n_targets
    if not np.isfinite(squares).all() or tally.height < summary.n_rows:
        raise changed_error()
    with one_blas_thread:
        for row, training in _without_each(tally.aside, tally.others) if tally.others else ():
            problem = Problem.of(training, intercept, noise_level)
            centred = row[1:] - row[0] * problem.means
            squares = squares + (centred[end - 1 :] - centred[: end - 1] @ problem.ridges(alphas)) ** 2
    return Errors.of_residuals(summary, squares), tally.height


def _left_out(summary: Summary, problem: Problem, alphas: np.ndarray, intercept: bool) -> _LeftOut:
    n, n_targets = problem.a.shape[1], summary.n_targets
    with one_blas_thread:
        u, s, vh = problem.svd()
        projected, inverse = u.T @ problem.b, vh.T / s
        coef = inverse @ projected
        to_u = np.vstack([-problem.means[:n] @ inverse, inverse, np.zeros((n_targets, len(s)))])
        to_residual = np.vstack([-problem.intercepts(coef), -coef, np.eye(n_targets)])
    shrunk = (alphas / s[:, None]) / (s[:, None] + alphas / s[:, None])
    interpolates = len(s) + intercept >= summary.n_rows
    # Offsets and nearly dependent columns make the terms of a row of U cancel.
    rounding = np.finfo(float).eps * column_norms(problem.sizes[:, None] * inverse).max(initial=1)
    least_rooms = _ENOUGH * rounding * (shrunk.max(axis=0, initial=0) if interpolates else np.ones(len(alphas)))
    return _LeftOut(to_u, to_residual, projected, shrunk, intercept / summary.r[0, 0] ** 2, interpolates, least_rooms)


def _without_each(rows: np.ndarray, others: Summary) -> Iterator[tuple[np.ndarray, Summary]]:
    """Each of these rows, and the summary of the others with all the rest of these."""
    if len(rows) <= 1:
        yield from ((row, others) for row in rows)
        return
    first, second = np.array_split(rows, 2)
    for left_out, added in ((first, second), (second, first)):
        yield from _without_each(left_out, merge_summaries(others, _summary_of(added, others.n_targets)))


def _summary_of(rows: np.ndarray, n_targets: int) -> Summary:
    """Of weighted rows of [1 a b]."""
    return summary_of(Block([rows[:, :-n_targets]], rows.dtype, Place("the rows"), b=[rows[:, -n_targets:]]))
