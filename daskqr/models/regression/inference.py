"""Tests and intervals for coefficients. With infinite degrees of freedom, t is the normal distribution."""

import math

import numpy as np

from ...kernel import column_norms, dense_r, solve_triangular
from .robust import Spread


def t_values(coef: np.ndarray, stderr: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):  # an exact fit has no error
        return np.asarray(coef / stderr)


def p_values(t: np.ndarray, freedom: float | np.ndarray) -> np.ndarray:
    from scipy import special

    is_normal = np.isinf(freedom).all()
    if np.iscomplexobj(t):  # a complex coefficient is two numbers, tested together
        return np.exp(-(abs(t) ** 2)) if is_normal else np.asarray(special.fdtrc(2, 2 * freedom, abs(t) ** 2))
    return np.asarray(2 * (special.ndtr(-abs(t)) if is_normal else special.stdtr(freedom, -abs(t))))


def half_width(alpha: float, freedom: float) -> float:
    """Of an interval, in standard errors."""
    from scipy import special

    return -float(special.ndtri(alpha / 2) if math.isinf(freedom) else special.stdtrit(freedom, alpha / 2))


def robust_f(spread: Spread, intercept: bool) -> float:
    """Wald's statistic for all coefficients but the intercept, or NaN if their covariance is singular."""
    contrasts = _contrasts(spread, intercept)
    count, noise = contrasts.shape[1], spread.noise @ abs(contrasts)
    if count == 0 or len(spread.factor) < count or 0 < spread.n_groups <= count or not noise.all():
        return math.nan
    triangle = dense_r(spread.factor @ contrasts / noise)
    if not triangle.diagonal().all():
        return math.nan
    inverse = solve_triangular(triangle, np.eye(count))
    if not column_norms(inverse).max() < 1:  # in some direction the errors are no more than rounding
        return math.nan
    return float(np.linalg.norm(spread.solution.z.conj() @ contrasts / noise @ inverse) ** 2 / count)


def _contrasts(spread: Spread, intercept: bool) -> np.ndarray:
    """Columns that are orthogonal to z = Q^H b where the intercept is the only coefficient."""
    r = spread.solution.r
    contrasts = np.eye(len(r), dtype=r.dtype)
    if not intercept:
        return contrasts
    # The intercept is taken from the entry of z that tells it best, whose error then swamps no other's.
    with np.errstate(divide="ignore", invalid="ignore"):
        pivot = np.nan_to_num(abs(r[:, 0]) / (column_norms(spread.factor) + spread.noise)).argmax()
    contrasts[pivot] -= (r[:, 0] / r[pivot, 0]).conj()
    return np.delete(contrasts, pivot, axis=1)
