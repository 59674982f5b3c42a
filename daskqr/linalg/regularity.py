"""Showing that a triangle is far from singular, by substitution alone.

R's inverse times a Gaussian vector has, on average, the squared Frobenius norm of that inverse. That it is under a
hundredth of the squared 2-norm, in the mean over 16 vectors, has a chance of 4e-14. It works on tiles as well.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..engine import Engine, TiledR
from ..hints import Array, Small
from ..kernel import column_norms, norm, substituted

_PROBES, _MARGIN = 16, 10
_SLAB_ELEMENTS = 1 << 17

# From the lengths of R's columns, the change in all, or in each, that must leave them independent.
Tolerance = Callable[[np.ndarray], np.ndarray | float]


def is_clearly_regular(r: np.ndarray, tolerance: Tolerance) -> bool:
    """False may also mean that it is too close to tell."""
    if not len(r) == r.shape[1] > 0:
        return False
    slabs = np.array_split(r, -(-r.size // _SLAB_ELEMENTS))  # copies of all of R would take longer than the solve
    norms = column_norms(np.vstack([column_norms(slab) for slab in slabs]))
    return _shows_regular(substituted(r, _probes(len(r), r.dtype)), norms, tolerance)


def solve_in_tiles(
    engine: Engine, r: TiledR, n: int, top: Array, tolerance: Tolerance, cure: str
) -> tuple[Array, Small[int]]:
    """x and the rank, for R's first n columns. They raise, when computed, unless that triangle is clearly regular."""
    if len(top) < n:
        raise _dependent_columns_error("it has fewer rows than columns, so use fewer of those")
    solved, norms = r.solve(_probes(n, r.array.dtype)), r.column_norms(slice(n), slice(n))
    rank = engine.small(partial(_full_rank, cure=cure), solved, norms, tolerance)
    return r.solve(top, after=rank), rank


def _dependent_columns_error(cure: str) -> ValueError:
    return ValueError(
        "a's columns are dependent, or too nearly so for an estimate to tell, and finding their rank needs all of R in "
        f"one task, which is over the limit; {cure}, or raise DASKQR_MAX_R_GIB"
    )


def _full_rank(solved: np.ndarray, norms: np.ndarray, tolerance: Tolerance, cure: str) -> int:
    if not _shows_regular(solved, norms, tolerance):
        raise _dependent_columns_error(cure)
    return len(norms)


def _probes(n: int, dtype: np.dtype) -> np.ndarray:
    return np.random.default_rng(0).standard_normal((n, _PROBES)).astype(dtype)


def _shows_regular(solved: np.ndarray, norms: np.ndarray, tolerance: Tolerance) -> bool:
    with np.errstate(all="ignore"):  # what is not finite shows nothing
        return _MARGIN * norm((solved.T * tolerance(norms)).ravel()) < _PROBES**0.5
