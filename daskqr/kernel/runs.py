"""Rows that are sorted by a key, in double precision. Each step has a compiled form, and one in NumPy.

A run is the rows of one key. Run i has those from `ends[i - 1]` up to `ends[i]`, and may have none.
"""

from typing import NamedTuple

import numpy as np

from .choice import compiled_kernel
from .lapack import dense_r
from .pieces import Pieces, aligned, dense

_DOUBLE = np.dtype(float)


class KeyRuns(NamedTuple):
    """`rows` is column-major. `roots` has those of their weights; a row whose root is 0 may hold anything."""

    rows: np.ndarray
    roots: np.ndarray
    ends: np.ndarray


class Means(NamedTuple):
    """For each key: its rows that have a weight, the sum of those weights, and their mean row.

    That is `mean + rest`, so that two means of 1e9 still differ by the right amount.
    """

    counts: np.ndarray
    weights: np.ndarray
    mean: np.ndarray
    rest: np.ndarray

    @classmethod
    def of_totals(cls, totals: np.ndarray, mean: np.ndarray, rest: np.ndarray) -> "Means":
        """`totals` has the counts and the weights, as its two columns."""
        with np.errstate(invalid="ignore"):  # an infinite weight may spoil its count too
            return cls(totals[:, 0].astype(np.int64), totals[:, 1].copy(), mean, rest)


def sorted_runs(block: Pieces, places: np.ndarray, sizes: np.ndarray) -> KeyRuns:
    """Row i belongs to run `places[i]`, and `sizes` counts the rows of each."""
    kernel, ends, rows = compiled_kernel(1, _DOUBLE), np.cumsum(sizes), np.empty((block.width, block.height)).T
    order = kernel.order_by_key(places, ends - sizes) if kernel else np.argsort(places, kind="stable")
    first = 0
    for piece in map(dense, block.pieces):
        out = rows[:, first : first + piece.shape[1]]
        if kernel:
            kernel.gather(aligned(piece) if piece.dtype in (np.float32, _DOUBLE) else piece.astype(float), order, out)
        else:
            out[:] = piece[order]
        first += piece.shape[1]
    return KeyRuns(rows, np.ones(block.height) if block.weights is None else np.sqrt(block.weights[order, 0]), ends)


def centre(runs: KeyRuns) -> Means:
    """Takes each run's mean off its rows, and weights them, in place. What is not finite shows in the means."""
    count, width = len(runs.ends), runs.rows.shape[1]
    totals, mean, rest = np.zeros((count, 2)), np.zeros((count, width)), np.zeros((count, width))
    if kernel := compiled_kernel(1, _DOUBLE):
        kernel.centre_runs(runs.rows, runs.roots, runs.ends, totals, mean, rest)
    else:
        with np.errstate(all="ignore"):
            _centre_in_numpy(runs, totals, mean, rest)
    return Means.of_totals(totals, mean, rest)


def _centre_in_numpy(runs: KeyRuns, totals: np.ndarray, mean: np.ndarray, rest: np.ndarray) -> None:
    counted = np.flatnonzero(runs.roots)
    places, roots = np.searchsorted(runs.ends, counted, side="right"), runs.roots[counted]
    firsts = np.flatnonzero(np.diff(places, prepend=-1))
    present = places[firsts]
    totals[present] = np.column_stack([np.diff(firsts, append=len(places)), np.add.reduceat(roots**2, firsts)])
    shares = roots**2 / totals[places, 1]
    for column, high, low in zip(runs.rows.T, mean.T, rest.T, strict=True):
        values = column[counted]
        high[present] = values[firsts]  # so that a constant column becomes exactly 0
        high[present] += np.add.reduceat(shares * (values - high[places]), firsts)
        values -= high[places]
        low[present] = np.add.reduceat(shares * values, firsts)
        column[:] = 0
        column[counted] = roots * (values - low[places])


def fold_runs(triangles: np.ndarray, rows: np.ndarray, ends: np.ndarray, places: np.ndarray | None = None) -> None:
    """Folds run i of the finite `rows` into `triangles[places[i]]`, in place. The places differ."""
    places = np.arange(len(ends)) if places is None else places
    kernel = compiled_kernel(rows.shape[1], _DOUBLE)
    left = kernel.fold_runs(triangles, rows, ends, places) if kernel else np.arange(len(ends))
    if len(left):
        _fold_in_numpy(triangles, rows, ends[left], np.diff(ends, prepend=0)[left], places[left])


def _fold_in_numpy(
    triangles: np.ndarray, rows: np.ndarray, ends: np.ndarray, sizes: np.ndarray, places: np.ndarray
) -> None:
    # NumPy factors a stack of matrices of one height, so runs are padded to the next power of two.
    exponents = np.frexp(sizes)[1]
    for exponent in np.unique(exponents[sizes > 0]):
        chosen, size = np.flatnonzero(exponents == exponent), sizes[exponents == exponent, None]
        steps = np.arange(size.max())
        padded = np.where((steps < size)[..., None], rows[ends[chosen, None] - 1 - np.minimum(steps, size - 1)], 0)
        triangles[places[chosen]] = dense_r(np.concatenate([triangles[places[chosen]], padded], axis=1))
