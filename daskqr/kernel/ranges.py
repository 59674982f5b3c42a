"""Staying in the range of floating point: norms, and scaling columns exactly, so that their products are safe.

The kernel's reflectors are not normalized: their lengths may use half of the range of exponents.
"""

import numpy as np

from .pieces import real_view


def in_range(sizes: np.ndarray, dtype: np.dtype) -> np.ndarray:
    most = 2.0 ** (0.3 * np.finfo(dtype).maxexp)
    return np.asarray((sizes > 1 / most) & (sizes < most))


def exponents_into_range(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """The power of two to divide each column by: 0 where it is zero, or safe in `dtype` as it is."""
    with np.errstate(over="ignore"):
        sizes = abs(values).max(axis=0, initial=0)
    return np.where(in_range(sizes, dtype), 0, np.frexp(sizes)[1])


def times_powers_of_two(values: np.ndarray, exponents: np.ndarray, *, in_place: bool = False) -> np.ndarray:
    if not exponents.any():
        return values
    result = values if in_place else values.copy()
    np.ldexp(real_view(result), exponents.repeat(1 + np.iscomplexobj(values)), out=real_view(result))
    return result


def column_norms(matrix: np.ndarray) -> np.ndarray:
    """They neither overflow nor underflow."""
    largest = abs(matrix).max(axis=0, initial=0)
    return np.asarray(largest * np.linalg.norm(matrix / np.where(largest == 0, 1, largest), axis=0))


def norm(values: np.ndarray) -> float:
    return float(column_norms(values[:, None])[0])
