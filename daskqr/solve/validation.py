"""The errors of many ridge penalties on rows that were left out: by folds in one pass, or one at a time in a second."""

import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import Block
from ..kernel.local_r import Summary, merge_summaries, summarize
from ..kernel.uppers import merge_pairwise
from .linear import Errors, Problem
from .passes import Passes, changed_error

_Folds = dict[int, Summary]

_SLAB_BYTES = 2 << 20
_LEAST_ROOM = 1e-9  # 1 - leverage without a penalty, below which it is zero and rounding


@dataclass(frozen=True)
class Runs:
    """Folds of neighbouring rows, as scikit-learn's KFold cuts them."""

    count: int
    m: int

    def __call__(self, first_row: int, height: int) -> Iterator[tuple[int, slice]]:
        sizes = (self.m // self.count + (fold < self.m % self.count) for fold in range(self.count))
        for fold, (start, stop) in enumerate(pairwise(accumulate(sizes, initial=-first_row))):
            if max(start, 0) < min(stop, height):
                yield fold, slice(max(start, 0), stop)


@dataclass(frozen=True)
class Assigned:
    """`folds` has each row's, or -1 for one that is never left out."""

    count: int
    folds: np.ndarray

    def __call__(self, first_row: int, height: int) -> Iterator[tuple[int, np.ndarray]]:
        if len(own := self.folds[first_row : first_row + height]) < height:
            raise changed_error()
        return ((int(fold), np.flatnonzero(own == fold)) for fold in np.unique(own))


@dataclass(frozen=True)
class _FoldTriangles:
    cut: Runs | Assigned

    def __call__(self, blocks: Iterable[Block], first_row: Any) -> _Folds:
        def of_each_block() -> Iterator[Any]:
            start = first_row
            for block in blocks:
                yield {fold: summarize([block.part(rows)]) for fold, rows in self.cut(start, block.height)}
                start += block.height

        return merge_pairwise(of_each_block(), _merged) or {}


def _merged(first: _Folds, second: _Folds) -> _Folds:
    return first | {
        fold: merge_summaries(first[fold], each) if fold in first else each for fold, each in second.items()
    }


def errors_by_fold(
    passes: Passes, cut: Runs | Assigned, alphas: np.ndarray, intercept: bool, noise_level: np.ndarray
) -> tuple[Summary, list[tuple[Errors, int]]]:
    """The summary of all rows; and of each fold its errors, by penalty and target, and its count of rows."""
    folds = passes.total(_FoldTriangles(cut), _merged)
    if any(fold not in folds or not folds[fold].n_rows for fold in range(cut.count)):
        raise ValueError(f"one of the {cut.count} folds has no row of any weight; use fewer folds")
    # Each training set is the merge of all that comes before its fold with all that comes after.
    ordered = [folds[fold] for fold in sorted(folds)]
    before = [None, *accumulate(ordered, merge_summaries)]
    after = [*reversed(list(accumulate(reversed(ordered), merge_summaries))), None]
    errors = []
    with one_blas_thread:
        for i in range(len(ordered) - cut.count, len(ordered)):
            training = merge_pairwise(filter(None, (before[i], after[i + 1])), merge_summaries)
            if training is None:
                raise ValueError("the one fold leaves no rows to train on; use two or more")
            problem = Problem.of(training, intercept, noise_level)
            coef = problem.ridges(alphas)
            intercepts = np.array(list(map(problem.intercepts, coef)))
            errors.append((Errors.of(ordered[i], coef, intercepts), ordered[i].n_rows))
    assert before[-1] is not None
    return before[-1], errors


@dataclass(frozen=True)
class _LeftOut:
    """A row of [1 a b] times `to_u` is its row of U, and times `to_residual` its residuals without a penalty.

    `shrunk` has the share of each singular direction that each penalty takes away.
    """

    to_u: np.ndarray
    to_residual: np.ndarray
    projected: np.ndarray
    shrunk: np.ndarray
    intercept_leverage: float

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> np.ndarray:
        """The sums of squared errors by penalty and target, above a row that counts the rows."""
        sums = np.zeros((self.shrunk.shape[1] + 1, self.projected.shape[1]))
        with one_blas_thread:
            for block in blocks:
                sums[-1] += block.height
                for slab in block.slabs(max(_SLAB_BYTES // (8 * (block.width + len(sums))), 64)):
                    sums[:-1] += self._of_slab(slab)
        return sums

    def _of_slab(self, slab: np.ndarray) -> np.ndarray:
        u, residuals = slab @ self.to_u, slab @ self.to_residual
        room = 1 - (u**2).sum(axis=1) - slab[:, 0] ** 2 * self.intercept_leverage
        exact = abs(room) < _LEAST_ROOM
        room[exact], residuals[exact] = 0, 0
        rooms = room[:, None] + u**2 @ self.shrunk
        each_target = zip(residuals.T, self.projected.T, strict=True)
        errors = ((plain[:, None] + u @ (along[:, None] * self.shrunk)) / rooms for plain, along in each_target)
        return np.column_stack([(each**2).sum(axis=0) for each in errors])


def errors_one_out(
    passes: Passes, summary: Summary, alphas: np.ndarray, intercept: bool, noise_level: np.ndarray
) -> tuple[Errors, int]:
    """By penalty and target, and the count of rows."""
    if summary.n_rows < 2:
        raise ValueError(f"leaving one row out needs 2 or more, but there is {summary.n_rows} sample")
    with one_blas_thread:
        problem = Problem.of(summary, intercept, noise_level)
        (n, t), rank = (problem.a.shape[1], summary.n_targets), len(problem.resolved()[1])
        u, s, vh = np.linalg.svd(problem.a, full_matrices=False)
        projected, s, inverse = u[:, :rank].T @ problem.b, s[:rank], vh[:rank].T / s[:rank]
        coef = inverse @ projected
    left_out = _LeftOut(
        np.vstack([-problem.means[:n] @ inverse, inverse, np.zeros((t, rank))]),
        np.vstack([-problem.intercepts(coef), -coef, np.eye(t)]),
        projected,
        alphas / (s[:, None] ** 2 + alphas),
        intercept / summary.r[0, 0] ** 2,
    )
    sums: np.ndarray = passes.total(left_out, operator.add)
    if not np.isfinite(sums).all() or sums[-1, 0] < summary.n_rows:
        raise changed_error()
    return Errors.of(summary, coef, problem.intercepts(coef))._replace(residual=sums[:-1]), int(sums[-1, 0])
