"""Warnings for results that R does not hold. Each of its columns is rounded to about eps of that column's length, which
for a huge one can be more than all that the small ones have to tell."""

from collections.abc import Callable

import numpy as np

from ..kernel import column_norms, one_blas_thread, solve_triangular
from ..text import warn
from .pivoted import Pivoted, Svd, has_graded_columns
from .rounding import rounding_of_r
from .small_svd import small_svd

# A result is good enough if rounding may move it by no more than this share of itself, or of its standard error.
_MOST_BLUR, _MOST_BLUR_OF_ERROR = 1e-3, 1e-2
# In R, a fit that a fill value has swamped looks like an exact one whose other coefficients are 0. Only the ratio of
# the response to their columns tells the two apart: below this one, such coefficients are 0 to five decimals.
_HUGE_RATIO = 1e10
# As a share of a true singular value. It bounds the worst rounding; the usual is a fiftieth of that, and blurs less.
_MOST_FALSE_MODE = 0.3

BLURRED = (
    "may be only rounding, since the response or its terms are huge beside their effects; "
    "unless the fit is exact, drop any rows with a fill value such as 1e20, and subtract any large offset"
)


def warn_of_blurred_coefficients(a: np.ndarray, b: np.ndarray, coef: np.ndarray, n_rows: int) -> None:
    """`a` and `b` are columns of one R, and `coef` has a column for each of b's."""
    sizes = column_norms(a)
    terms = sizes @ abs(coef) + column_norms(b)
    if not _is_dwarfed(sizes[:, None], terms).any():
        return
    with one_blas_thread:
        residual_std = column_norms(b - a @ coef) / n_rows**0.5
    if not is_blurred(coef, np.inf, sizes[:, None], terms, residual_std).any():  # before the costly inverse
        return
    inverse = Pivoted.of(a).without_noise(_noise_of_columns(a)).solve(np.eye(len(a)))
    if is_blurred(coef, column_norms(inverse.T)[:, None], sizes[:, None], terms, residual_std).any():
        warn(f"some coefficients {BLURRED}")


def is_blurred(
    coef: np.ndarray, gains: np.ndarray | float, sizes: np.ndarray, terms: np.ndarray, residual_std: np.ndarray
) -> np.ndarray:
    """For each coefficient. `gains` are the norms of the rows of R's inverse, and `sizes` those of its columns.

    `terms` is the size of what cancels in the residuals.
    """
    rounding = np.finfo(float).eps * terms
    is_doubtful = _is_dwarfed(sizes, terms) & (rounding > _MOST_BLUR_OF_ERROR * residual_std)
    with np.errstate(invalid="ignore"):
        return np.asarray(is_doubtful & (gains * rounding > _MOST_BLUR * abs(coef)))


def _is_dwarfed(sizes: np.ndarray, terms: np.ndarray) -> np.ndarray:
    return np.asarray((terms / _HUGE_RATIO > sizes) & (sizes > 0))


def checked_svd(r: np.ndarray, k: int | None, warn: Callable[[str], None] = warn) -> Svd:
    u, s, vh = small_svd(r, k)
    warn_of_false_modes(r, s, warn)
    return u, s, vh


def warn_of_false_modes(
    r: np.ndarray, s: np.ndarray, warn: Callable[[str], None] = warn, *, noise: np.ndarray | None = None
) -> None:
    """Where columns are dependent, their rounding makes a mode of its own, which mixes with true modes of its size.

    `s` has the singular values that the user gets, and `noise` the most rounding in each column of `r`.
    """
    if not has_graded_columns(r):
        return
    noise = _noise_of_columns(r) if noise is None else noise
    if noise.sum() < _MOST_FALSE_MODE * s.min(initial=np.inf):
        return
    resolved = Pivoted.of(r).without_noise(noise)
    if resolved.rank in (0, r.shape[1]):
        return
    of_pivots, of_dependent = np.split(noise[resolved.order], [resolved.rank])
    combinations = solve_triangular(resolved.t[:, : resolved.rank], resolved.t[:, resolved.rank :])
    false_mode = (of_dependent + of_pivots @ abs(combinations)).max()
    if false_mode > _MOST_FALSE_MODE * resolved.singular_values()[: len(s)].min():
        warn(
            "the smaller singular values, their vectors and their scores may be only rounding, since huge columns "
            "depend on one another; drop such a column, or scale the columns alike"
        )


def _noise_of_columns(r: np.ndarray) -> np.ndarray:
    return rounding_of_r(r) * column_norms(r)
