"""The errors of many ridge penalties on sets of rows that were left out, from the R of each set."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from ...engine import Passes, changed_error
from ...kernel import Block, Summary, merge_pairwise, merge_summaries, one_blas_thread, summary_of
from .problem import Errors, Problem

_Folds = dict[int, Summary]

# A task holds two triangles for each.
_MOST_SPLITS_IN_A_PASS = 10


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
class _Listed:
    """Sets that may overlap, each as its ascending row numbers, which may repeat."""

    sets: Sequence[np.ndarray]

    def __call__(self, first_row: int, height: int) -> Iterator[tuple[int, np.ndarray]]:
        for i, rows in enumerate(self.sets):
            start, stop = np.searchsorted(rows, [first_row, first_row + height])
            if start < stop:
                yield i, rows[start:stop] - first_row


class Split(NamedTuple):
    """Ascending row numbers."""

    training: np.ndarray
    test: np.ndarray


class Trial(NamedTuple):
    training: Summary
    test: Summary

    def errors(self, alphas: np.ndarray, intercept: bool, noise_level: np.ndarray) -> Errors:
        """By penalty and target."""
        with one_blas_thread:
            problem = Problem.of(self.training, intercept, noise_level)
            coef = problem.ridges(alphas)
            return Errors.of(self.test, coef, problem.intercepts(coef))


@dataclass(frozen=True)
class _FoldTriangles:
    cut: Runs | Assigned | _Listed

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> _Folds:
        def of_each_block(start: int) -> Iterator[_Folds]:
            for block in blocks:
                yield {fold: summary_of(block.take(rows)) for fold, rows in self.cut(start, block.height)}
                start += block.height

        assert first_row is not None  # the rows have been counted
        return merge_pairwise(of_each_block(first_row), _merged) or {}


def _merged(first: _Folds, second: _Folds) -> _Folds:
    return first | {
        fold: merge_summaries(first[fold], each) if fold in first else each for fold, each in second.items()
    }


def trials_of_folds(passes: Passes, cut: Runs | Assigned) -> tuple[Summary, Iterator[Trial]]:
    """In one pass: the summary of all rows, and for each fold a trial that trains on all rows outside it."""
    folds = passes.total(_FoldTriangles(cut), _merged)
    _check_rows(folds, cut.count)
    # Each training set is the merge of all that comes before its fold with all that comes after.
    ordered = [folds[fold] for fold in sorted(folds)]
    before = [None, *accumulate(ordered, merge_summaries)]
    after = [*reversed(list(accumulate(reversed(ordered), merge_summaries))), None]

    def trial(i: int) -> Trial:
        training = merge_pairwise(filter(None, (before[i], after[i + 1])), merge_summaries)
        if training is None or not training.n_rows:
            raise ValueError("the one fold leaves no rows to train on; use two or more")
        return Trial(training, ordered[i])

    assert before[-1] is not None
    return before[-1], map(trial, range(len(ordered) - cut.count, len(ordered)))


def trials_of_splits(passes: Passes, splits: Sequence[Split]) -> Iterator[Trial]:
    """Any splits, a few in each pass. A row is factored once for each set that has it."""
    for first in range(0, len(splits), _MOST_SPLITS_IN_A_PASS):
        sets = [rows for split in splits[first : first + _MOST_SPLITS_IN_A_PASS] for rows in split]
        found = passes.total(_FoldTriangles(_Listed(sets)), _merged)
        _check_rows(found, len(sets))
        yield from (Trial(found[i], found[i + 1]) for i in range(0, len(sets), 2))


def all_targets(passes: Passes) -> np.ndarray:
    """In one pass: b, of every rank, as a matrix."""
    return np.concatenate(passes.total(_targets_of_blocks, operator.add))


def _targets_of_blocks(blocks: Iterable[Block], first_row: int | None) -> list[np.ndarray]:
    return [block.targets() for block in blocks]


def _check_rows(folds: _Folds, count: int) -> None:
    if any(fold not in folds or not folds[fold].n_rows for fold in range(count)):
        raise ValueError("one of the folds has no row of any weight; use fewer folds")
