"""The LAPACK path: ?tpqrt over cache-sized tiles, for any dtype and any range of numbers."""

import ctypes
import functools
from collections.abc import Callable

import numpy as np

from .blas_threads import one_blas_thread

# ?tpqrt sweeps a tile many times, so the tile should stay in L2...
_TILE_BYTES = 384 * 1024
# ...but wide tiles need enough rows for BLAS to reach its speed, and narrow ones few enough
# for its running sums to stay accurate.
_FEWEST_TILE_ROWS, _MOST_TILE_ROWS = 512, 2048
# Each fold flips the signs of R, at a cost of a few rounding errors.
RUN_TILES = 8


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


def tile_rows(n: int, dtype: np.dtype) -> int:
    rows = min(max(_TILE_BYTES // (n * dtype.itemsize), _FEWEST_TILE_ROWS), _MOST_TILE_ROWS)
    # A column length that is a power of two would map all columns to the same cache sets.
    return rows // 16 * 16 + 8


def fold(r: np.ndarray, tile: np.ndarray, *, triangular: bool = False) -> None:
    """Makes `r` the R of [r; tile], up to signs, and destroys `tile`. Both are column-major."""
    m, n = tile.shape
    panel = min(n, 4 if n <= 64 else 8 if n <= 256 else 32)
    work = np.empty((2, panel * n), r.dtype)
    info = ctypes.c_int()

    def ref(value: int) -> object:
        return ctypes.byref(ctypes.c_int(value))

    with one_blas_thread:
        _tpqrt(r.dtype)(
            *(ref(m), ref(n), ref(m if triangular else 0), ref(panel)),
            *(r.ctypes.data, ref(n), tile.ctypes.data, ref(m)),
            *(work[0].ctypes.data, ref(panel), work[1].ctypes.data, ctypes.byref(info)),
        )
    if info.value:
        raise RuntimeError(f"LAPACK's tpqrt refused argument {-info.value}")


def diagonal_phases(r: np.ndarray) -> np.ndarray:
    """The sign, or complex phase, of each diagonal entry; 1 for a zero."""
    diagonal = r.diagonal()
    return np.where(diagonal == 0, 1, np.sign(diagonal))


def with_positive_diagonal(r: np.ndarray) -> np.ndarray:
    """A row-major copy of the triangle, each row turned so that the diagonal is real and not negative."""
    with np.errstate(invalid="ignore"):  # the caller reports what is not finite
        result = np.multiply(r, diagonal_phases(r).conj()[:, None], order="C")
    np.fill_diagonal(result, abs(r.diagonal()))
    result += 0  # turns -0.0 into 0.0
    return result


def dense_r(rows: np.ndarray) -> np.ndarray:
    """R of rows too few to tile, in NumPy's shape."""
    with one_blas_thread, np.errstate(over="ignore"):
        return with_positive_diagonal(np.linalg.qr(rows, mode="r"))


def dense_qr(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    with one_blas_thread, np.errstate(over="ignore", invalid="ignore"):
        q, r = np.linalg.qr(rows)
        return q * diagonal_phases(r), with_positive_diagonal(r)
