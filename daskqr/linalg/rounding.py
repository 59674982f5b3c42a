"""Telling a column's variation from its rounding errors."""

import math

import numpy as np

# Centring leaves up to about 30 eps of a constant column, which must not pass for its variance.
CENTRING_ERROR = 100 * np.finfo(np.float64).eps
# Subtracting a trend from values leaves about this share of the spread that such values usually have.
_LEFT_BY_SUBTRACTION = {"f": 1e-5, "d": 1e-11}


def noise_level(input_dtype: np.dtype | str) -> float:
    """Relative changes below this may be rounding: in the factorization, or in the input itself."""
    return float(max(500 * np.finfo(np.float64).eps, np.finfo(input_dtype).eps))


def rounding_of_r(r: np.ndarray) -> float:
    """R's error, as a share of each column's length. It does not grow with the rows."""
    return float(np.finfo(r.dtype).eps) * max(math.sqrt(r.shape[1]), 50)


def rounding_levels(dtype: np.dtype, column_dtypes: str | None = None) -> np.ndarray:
    """The share of each column's length that may be rounding, in the input or in centring it; or one for all."""
    levels = {char: max(CENTRING_ERROR, float(np.finfo(char).eps)) for char in set(column_dtypes or dtype.char)}
    return np.array([levels[char] for char in column_dtypes or dtype.char])


def largest_deviation(scale: np.ndarray) -> float:
    """From the scales of `standardize`, in which 1 stands for a constant."""
    return float(scale.max(initial=0, where=scale != 1))


def may_be_rounding(scale: np.ndarray, usual: float, dtype: np.dtype) -> np.ndarray:
    """Which of those scales are so far below a usual one that they may be what a subtraction left of a constant.

    Nothing in such values tells them from true ones in a tiny unit. So this can only ground a warning.
    """
    return np.flatnonzero((scale != 1) & (scale < _LEFT_BY_SUBTRACTION[dtype.char.lower()] * usual))
