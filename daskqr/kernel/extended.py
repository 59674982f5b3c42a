"""QR in long double, for regressions so small that it costs no more than a Dask task.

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
    """R, n by n, by modified Gram-Schmidt, whose R is Householder's of the rows below a square of zeros.

    It rounds less than a reflection of the rows themselves, which counts where long double is double.
    """
    a, n = widened(rows), rows.shape[1]
    r = np.zeros((n, n), a.dtype)
    sweeps = 2 if a.real.itemsize == 8 else 1  # in double, a second takes out what rounding left of the first
    with np.errstate(over="ignore", invalid="ignore"):  # it is reported at the end
        for j in range(n):
            v = _scaled_exactly(a[:, j])
            if (square := (v.conj() @ v).real) == 0:
                continue
            for _ in range(sweeps):
                multiples = v.conj() @ a[:, j:] / square
                a[:, j:] -= v[:, None] * multiples
                r[j, j:] += multiples
            r[j] *= np.sqrt(square)
    return rounded_to_portable(with_positive_diagonal(r))


def _scaled_exactly(column: np.ndarray) -> np.ndarray:
    """So that its squares neither overflow nor vanish."""
    reals = real_view(column.copy())
    return np.ldexp(reals, -np.frexp(abs(reals).max(initial=0))[1]).view(column.dtype)
