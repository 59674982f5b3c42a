"""Householder QR in long double, for regressions so small that it costs no more than a Dask task.

A polynomial fit loses a digit to a few merges in double precision, so its digits would
depend on the chunks. Triangles that are held in long double merge here instead.
"""

import numpy as np

MOST_COLUMNS = 20
MOST_MULTIPLICATIONS = 50_000


def is_extended(dtype: np.dtype) -> bool:
    return dtype.char in "gG"


def widened(values: np.ndarray) -> np.ndarray:
    return values.astype("G" if values.dtype.kind == "c" else "g")


def narrowed(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype("D" if values.dtype.kind == "c" else "d")


def extended_r(rows: np.ndarray) -> np.ndarray:
    """R in NumPy's shape, up to the signs of its rows."""
    a = widened(rows)
    for j in range(min(a.shape)):
        largest = abs(a[j:, j]).max()
        if largest == 0:
            continue
        v = a[j:, j] / largest  # on some platforms long double has the range of double
        norm = np.sqrt((v.conj() @ v).real)
        half_square = norm * (norm + abs(v[0]))
        v[0] += norm * (np.sign(v[0]) or 1)
        a[j:, j:] -= np.outer(v, v.conj() @ a[j:, j:] / half_square)
    return np.triu(a[: a.shape[1]])
