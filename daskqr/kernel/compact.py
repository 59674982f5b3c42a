"""QR in the compact form that matrix products can apply: Q is I - V T V^H.

LAPACK's ?geqrt gives the same. But its sums run down whole columns, and where those are constant, all reflectors
of a panel multiply the same rounding error, to 300 eps.
"""

import numpy as np

from .choice import compiled_kernel
from .compiled import COMPACT_COLUMNS
from .pieces import real_view
from .update import adjoint, multiply_add


def compact_qr(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """T and R, whose diagonal is real and of either sign. V takes the first columns of `a`, which is row-major.

    The left half is factored, and the right one updated and then factored (Elmroth and Gustavson's recursion).
    """
    k = min(a.shape)
    if k <= COMPACT_COLUMNS:
        kernel = compiled_kernel(a.shape[1], a.dtype) if a.shape[1] <= COMPACT_COLUMNS else None
        return kernel.compact_qr(a) if kernel else _column_by_column(a)
    half = -(-k // (2 * COMPACT_COLUMNS)) * COMPACT_COLUMNS
    left, right = a[:, :half], a[:, half:]
    t, r = np.zeros((k, k), a.dtype), np.zeros((k, a.shape[1]), a.dtype)
    t[:half, :half], r[:half, :half] = compact_qr(left)
    multiply_add(left, multiply_add(-adjoint(t[:half, :half]), multiply_add(adjoint(left), right)), right, out=right)
    r[:half, half:], right[:half] = right[:half], 0
    t[half:, half:], r[half:, half:] = compact_qr(right[half:])
    overlap = multiply_add(adjoint(left[half:]), a[half:, half:k])
    t[:half, half:] = multiply_add(multiply_add(-t[:half, :half], overlap), t[half:, half:])
    return t, r


def _column_by_column(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    k, columns = min(a.shape), a.T.copy()  # NumPy sums pairwise only along rows
    t, r = np.zeros((k, k), a.dtype), np.zeros((k, a.shape[1]), a.dtype)
    for j in range(k):
        v, tau, r[j, j] = _reflector(columns[j, j:])
        products = (columns[:, j:] * v.conj()).sum(axis=1)
        columns[j + 1 :, j:] -= np.outer(np.conj(tau) * products[j + 1 :], v)
        t[:j, j], t[j, j] = -tau * (t[:j, :j] * products[:j].conj()).sum(axis=1), tau
        r[j, j + 1 :], columns[j + 1 :, j], columns[j, j:] = columns[j + 1 :, j], 0, v
    a[:] = columns.T
    return t, r


def _reflector(x: np.ndarray) -> tuple[np.ndarray, complex, float]:
    """v and tau of LAPACK's ?larfg, and the real number that x is reflected to."""
    if not x[1:].any() and x[0].imag == 0:
        return np.eye(1, len(x), dtype=x.dtype)[0], 0.0, x[0].real
    largest = abs(x).max()
    scaled = real_view(x) / largest
    head, length = scaled.view(x.dtype)[0], np.sqrt((scaled * scaled).sum())
    diagonal = -np.copysign(length, head.real)
    v = scaled.view(x.dtype) / (head - diagonal)
    v[0] = 1
    return v, (diagonal - head) / diagonal, diagonal * largest
