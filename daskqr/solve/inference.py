"""Tests and intervals for coefficients. As in statsmodels, robust ones use the normal distribution, and others t."""

import math

import numpy as np

from .robust import Spread


def p_values(t: np.ndarray, freedom: float) -> np.ndarray:
    from scipy import special

    if np.iscomplexobj(t):  # a complex coefficient is two numbers, tested together
        return np.exp(-(abs(t) ** 2)) if math.isinf(freedom) else np.asarray(special.fdtrc(2, 2 * freedom, abs(t) ** 2))
    return np.asarray(2 * (special.ndtr(-abs(t)) if math.isinf(freedom) else special.stdtr(freedom, -abs(t))))


def half_width(alpha: float, freedom: float) -> float:
    """Of an interval, in standard errors."""
    from scipy import special

    return -float(special.ndtri(alpha / 2) if math.isinf(freedom) else special.stdtrit(freedom, alpha / 2))


def robust_f(z: np.ndarray, spread: Spread, first: int) -> float:
    """Wald's statistic for the coefficients from `first` on, which are all zero where that part of z = Q^H b is."""
    factor, count = spread.factor[:, first:], len(z) - first
    if count == 0 or len(factor) < count or 0 < spread.n_groups <= count:
        return math.nan
    _, s, vh = np.linalg.svd(factor, full_matrices=False)
    if not s[-1] > 1e-7 * s[0]:  # the errors are known in too few directions
        return math.nan
    return float(np.linalg.norm(vh @ z[first:] / s) ** 2 / count)
