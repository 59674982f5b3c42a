"""Householder QR in long double, for regressions so small that it costs no more than a Dask task.

A polynomial fit loses a digit to a few merges in double precision, so its digits would
depend on the chunks. Triangles that are held in long double merge here instead.

Long double has 64 significant bits on x86, 113 on ARM Linux, and double's 53 on Apple silicon and Windows.
Its bytes therefore never leave a process: a triangle is pickled and sent as the sum of two doubles.
"""

import numpy as np

from .block import checked_for_overflow
from .lapack import with_positive_diagonal
from .pieces import real_view

MOST_COLUMNS = 20
MOST_MULTIPLICATIONS = 50_000
_REAL, _COMPLEX = "gG"
_KEPT_BITS = 64


def is_extended(dtype: np.dtype) -> bool:
    return dtype.char in (_REAL, _COMPLEX)


def widened(values: np.ndarray) -> np.ndarray:
    return values.astype(_COMPLEX if values.dtype.kind == "c" else _REAL)


def narrowed(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype("D" if values.dtype.kind == "c" else "d")


def as_portable(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Long doubles as the nearest doubles, and what those leave. Other values are portable as they are."""
    if not is_extended(values.dtype):
        return values, None
    nearest = narrowed(values)
    return nearest, narrowed(values - nearest)


def from_portable(values: np.ndarray, rest: np.ndarray | None) -> np.ndarray:
    return values if rest is None else widened(values) + rest


def rounded_to_portable(r: np.ndarray) -> np.ndarray:
    """With x86's digits and double's range, so that no bit depends on whether R travels, or between which CPUs."""
    checked_for_overflow(narrowed(r))
    fractions, exponents = np.frexp(real_view(rounded := np.array(r, order="C")))
    real_view(rounded)[:] = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS)), exponents - _KEPT_BITS)
    return from_portable(*as_portable(rounded))


def extended_r(rows: np.ndarray) -> np.ndarray:
    """R in NumPy's shape."""
    a = widened(rows)
    with np.errstate(over="ignore", invalid="ignore"):  # where long double is double; it is reported at the end
        for j in range(min(a.shape)):
            largest = abs(a[j:, j]).max()
            if largest == 0:
                continue
            v = a[j:, j] / largest
            norm = np.sqrt((v.conj() @ v).real)
            half_square = norm * (norm + abs(v[0]))
            v[0] += norm * (np.sign(v[0]) or 1)
            a[j:, j:] -= np.outer(v, v.conj() @ a[j:, j:] / half_square)
    return rounded_to_portable(with_positive_diagonal(np.triu(a[: a.shape[1]])))
