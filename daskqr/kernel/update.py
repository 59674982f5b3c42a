"""The matrix product that applies reflectors to a tile. The kernel's skips zeros, and keeps its sums short."""

import numpy as np

from .blas_threads import one_blas_thread
from .choice import compiled_kernel
from .pieces import real_view

# A long sum down the rows of a tile is made in runs, as the kernel's are; `compact.py` says why.
_MOST_TERMS, _RUN_TERMS = 256, 48


def adjoint(a: np.ndarray) -> np.ndarray:
    return a.conj().T if a.dtype.kind == "c" else a.T


def multiply_add(
    a: np.ndarray, b: np.ndarray, c: np.ndarray | None = None, *, out: np.ndarray | None = None
) -> np.ndarray:
    """``a @ b + c``, of one dtype. All but `a` are row-major. `out` may be `c`."""
    out = np.empty((len(a), b.shape[1]), b.dtype) if out is None else out
    if not a.size or not (kernel := compiled_kernel(max(a.shape), b.real.dtype)):
        return _through_blas(a, b, c, out)
    c = np.broadcast_to(np.zeros(b.shape[1], b.dtype), out.shape) if c is None else c
    kernel.multiply_add(real_view(out), real_view(c), a.real, real_view(b))
    if a.dtype.kind == "c":
        with np.errstate(all="ignore"):
            kernel.multiply_add(real_view(out), real_view(out), a.imag, real_view(1j * b))
    return out


def _through_blas(a: np.ndarray, b: np.ndarray, c: np.ndarray | None, out: np.ndarray) -> np.ndarray:
    step = _RUN_TERMS if len(b) > max(_MOST_TERMS, len(a)) else max(len(b), 1)
    with one_blas_thread, np.errstate(all="ignore"):  # the caller reports what is not finite
        total = a[:, :step] @ b[:step]
        for first in range(step, len(b), step):
            total += a[:, first : first + step] @ b[first : first + step]
        return np.asarray(np.add(total, 0 if c is None else c, out=out))
