"""The paper's datatype and operation: one packed triangle, and `qr_uppers` on two of them."""

import contextlib
import functools
import math
from collections.abc import Iterator
from numbers import Integral

import numpy as np
from numpy.typing import DTypeLike

from ..hints import Datatype, Input, Op
from ..kernel import merge_triangles, square, with_positive_diagonal
from ..linalg.qr_uppers import checked_triangle
from .runtime import load_mpi

_BASE_TYPES = {
    "f": "FLOAT",
    "d": "DOUBLE",
    "F": "C_FLOAT_COMPLEX",
    "D": "C_DOUBLE_COMPLEX",
    "g": "LONG_DOUBLE",
    "G": "C_LONG_DOUBLE_COMPLEX",
}
_operation: Op | None = None


def triangle_type(n: int, dtype: DTypeLike = np.float64) -> Datatype:
    """A committed MPI datatype whose one element is a packed triangle: n(n+1)/2 numbers.

    MPI may split a buffer between elements, never inside one. Free it when you are done.
    """
    dtype = np.dtype(dtype)
    if dtype.char not in _BASE_TYPES or not dtype.isnative:
        raise TypeError(f"dtype must be float32, float64, complex64 or complex128, not {dtype}")
    if not isinstance(n, Integral) or n < 1:
        raise ValueError(f"n must be a positive integer, not {n!r}")
    return getattr(load_mpi(), _BASE_TYPES[dtype.char]).Create_contiguous(n * (n + 1) // 2).Commit()


@contextlib.contextmanager
def temporary_type(n: int, dtype: DTypeLike) -> Iterator[Datatype]:
    datatype = triangle_type(n, dtype)
    try:
        yield datatype
    finally:
        datatype.Free()


def qr_uppers_op() -> Op:
    """The MPI operation that merges triangles of any `triangle_type`. It is shared: do not free it.

    It is declared non-commutative, since swapping its operands changes the rounding. An
    exception inside an operation would abort the job, so NaN, infinity or overflow gives a
    triangle of NaN instead, which `unpack` refuses. Any other datatype gives NaN too.
    """
    global _operation
    MPI = load_mpi()
    if _operation is None or _operation == MPI.OP_NULL:
        _operation = MPI.Op.Create(_merge_buffers, commute=False)
    return _operation


def pack(r: Input) -> np.ndarray:
    """The upper triangle of R, row after row, each row turned so that its diagonal is not negative.

    An R with fewer than n rows is padded with zeros.
    """
    return packed(checked_triangle(r, "r"))


def unpack(triangle: np.ndarray) -> np.ndarray:
    """The n-by-n R that `pack` packed."""
    triangle = np.asarray(triangle)
    if triangle.ndim != 1 or math.isqrt(8 * triangle.size + 1) ** 2 != 8 * triangle.size + 1:
        raise ValueError(f"a packed triangle is 1-D and holds n(n+1)/2 numbers, but this has shape {triangle.shape}")
    check_reduced(triangle)
    n = math.isqrt(8 * triangle.size + 1) // 2
    r = np.zeros((n, n), triangle.dtype)
    r[_upper(n)] = triangle
    return r


def check_reduced(r: np.ndarray) -> None:
    if not np.isfinite(r).all():
        raise ValueError(
            "the reduction failed: R overflows its dtype (scale the matrix down), a triangle was not "
            "finite, a rank ran out of memory, or the datatype was not a triangle_type"
        )


def packed(r: np.ndarray) -> np.ndarray:
    n = r.shape[1]
    return (r if len(r) == n else square(r))[_upper(n)]


@functools.lru_cache(maxsize=2)
def _upper(n: int) -> np.ndarray:
    return ~np.tri(n, k=-1, dtype=bool)


def merge_packed(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Never raises: the ranks further up the tree are waiting."""
    try:
        r1, r2 = unpack(first), unpack(second)
        if (r1.diagonal() != abs(r1.diagonal())).any():  # only in a buffer that was packed by hand
            r1 = with_positive_diagonal(r1)
        return packed(merge_triangles(r1, r2))
    except Exception:
        return np.full_like(second, np.nan)


def _merge_buffers(incoming: memoryview, accumulated: memoryview, datatype: Datatype) -> None:
    try:
        base, _, parameters = datatype.decode()
        dtype = next(code for code, name in _BASE_TYPES.items() if base == getattr(load_mpi(), name))
        firsts, seconds = (np.frombuffer(b, dtype).reshape(-1, parameters["count"]) for b in (incoming, accumulated))
    except Exception:
        np.frombuffer(accumulated, np.uint8)[:] = 0xFF  # NaN in every floating-point type
        return
    for first, second in zip(firsts, seconds, strict=True):
        second[:] = merge_packed(first, second)
