"""The LAPACK path: ?tpqrt over cache-sized tiles, for any dtype and any range of numbers."""

import ctypes
import functools
from collections.abc import Callable, Iterable
from typing import Literal

import numpy as np

from .blas_threads import one_blas_thread

# BLAS adds up a tile's rows in long running sums: on constant columns, 1,000 rows cost over
# 50 eps. This many cost about 25, and keep a narrow tile in L2. It is no power of two, or all
# columns would share the same cache sets.
TILE_ROWS = 392
# Each fold into a running R adds a rounding error or two; runs then merge pairwise.
RUN_ROWS = 12 * TILE_ROWS


@functools.cache
def _tpqrt(dtype: np.dtype) -> Callable[..., None]:
    # SciPy's Python wrapper holds the GIL. A call through ctypes releases it.
    from scipy.linalg import cython_lapack

    prefix = {"f": "s", "d": "d", "F": "c", "D": "z"}[dtype.char]
    capsule = cython_lapack.__pyx_capi__[prefix + "tpqrt"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 12)(address_of(capsule, name_of(capsule)))


def fold(r: np.ndarray, tiles: Iterable[np.ndarray], *, triangular: bool = False) -> None:
    """Makes `r` the R of itself and the tiles, up to signs, and destroys them. All are column-major."""
    n = len(r)
    panel = min(n, 2 if n <= 8 else 4 if n <= 64 else 16 if n <= 256 else 32)  # the fastest measured
    work = np.empty((2, panel * n), r.dtype)
    height, triangle_height, info = ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
    m, l, status = map(ctypes.byref, (height, triangle_height, info))  # noqa: E741  (LAPACK's name)
    width, nb = ctypes.byref(ctypes.c_int(n)), ctypes.byref(ctypes.c_int(panel))
    tpqrt, top, t, scratch = _tpqrt(r.dtype), r.ctypes.data, work[0].ctypes.data, work[1].ctypes.data
    with one_blas_thread:
        for tile in tiles:
            height.value, triangle_height.value = len(tile), len(tile) * triangular
            tpqrt(m, width, l, nb, top, width, tile.ctypes.data, m, t, nb, scratch, status)
            if info.value:
                raise RuntimeError(f"LAPACK's tpqrt refused argument {-info.value}")


def diagonal_phases(r: np.ndarray) -> np.ndarray:
    """The sign, or complex phase, of each diagonal entry; 1 for a zero."""
    diagonal = r.diagonal(0, -2, -1)
    return np.where(diagonal == 0, 1, np.sign(diagonal))


def with_positive_diagonal(r: np.ndarray) -> np.ndarray:
    """A row-major copy of the triangle, each row turned so that the diagonal is real and not negative."""
    with np.errstate(invalid="ignore"):  # the caller reports what is not finite
        result = np.multiply(r, diagonal_phases(r).conj()[..., None], order="C")
    diagonal = np.arange(min(r.shape[-2:]))
    result[..., diagonal, diagonal] = abs(r.diagonal(0, -2, -1))
    result += 0  # turns -0.0 into 0.0
    return result


def dense_r(rows: np.ndarray) -> np.ndarray:
    """R of rows too few to tile, or of each matrix in a stack, in NumPy's shape."""
    with one_blas_thread, np.errstate(over="ignore"):
        return with_positive_diagonal(np.asarray(np.linalg.qr(rows, mode="r")))


def dense_qr(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Q and R of a matrix, or of each in a stack."""
    with one_blas_thread, np.errstate(over="ignore", invalid="ignore"):
        q, r = np.linalg.qr(rows)
        return q * diagonal_phases(r)[..., None, :], with_positive_diagonal(r)


def solve_triangular(r: np.ndarray, b: np.ndarray, trans: Literal["N", "C"] = "N") -> np.ndarray:
    import scipy.linalg  # only here, since it is slow to load

    with one_blas_thread:
        return scipy.linalg.solve_triangular(r, b, trans)


def substituted(r: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The same for an R that may be singular, or nearly so. The result is then not finite."""
    import scipy.linalg

    if not r.diagonal().all():
        return np.full(b.shape, np.nan, np.result_type(r, b))
    with one_blas_thread:
        return scipy.linalg.solve_triangular(r, b, check_finite=False)
