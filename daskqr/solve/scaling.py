"""Norms that neither overflow nor underflow."""

import numpy as np

# Centring leaves up to about 30 eps of a constant column, which must not pass for its variance.
CENTRING_ERROR = 100 * np.finfo(np.float64).eps


def column_norms(matrix: np.ndarray) -> np.ndarray:
    largest = abs(matrix).max(axis=0, initial=0)
    return np.asarray(largest * np.linalg.norm(matrix / np.where(largest == 0, 1, largest), axis=0))


def norm(values: np.ndarray) -> float:
    return float(column_norms(values[:, None])[0])
