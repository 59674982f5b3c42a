"""The merge of two triangles, and of many."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from . import lapack
from .block import Block, overflow_error
from .choice import compiled_kernel
from .compiled import OutOfRange
from .extended import extended_r, is_extended
from .inputs import as_array, dtype_of

T = TypeVar("T")


def qr_uppers(r1: Any, r2: Any) -> np.ndarray:
    """R of two upper triangular matrices, one stacked on the other.

    It takes 2/3 n^3 flops, a fifth of a dense QR of the stack, and leaves its inputs alone.
    Use it to update R as rows arrive: ``qr_uppers(old_r, tsqr_r(new_rows).compute())``.

    Parameters
    ----------
    r1, r2 : array_like
        Each has n columns and at most n rows, with zeros below the diagonal.

    Returns
    -------
    numpy.ndarray
        Upper triangular with a real, non-negative diagonal. It is n by n, unless the two
        have fewer than n rows together.
    """
    first, second = checked_triangle(r1, "r1"), checked_triangle(r2, "r2")
    if first.shape[1] != second.shape[1]:
        raise ValueError(f"r1 has {first.shape[1]} columns and r2 has {second.shape[1]}; they must agree")
    dtype = np.promote_types(first.dtype, second.dtype)
    return merge_triangles(first.astype(dtype, copy=False), second.astype(dtype, copy=False))


def checked_triangle(r: Any, name: str) -> np.ndarray:
    r = as_array(r, name)
    block = Block([r], dtype_of(r, name), lambda _, row, column: f"{name} at row {row}, column {column}")
    block.check_finite()
    values = block.dense()
    if len(values) > values.shape[1] or np.tril(values, -1).any():
        raise ValueError(
            f"{name}, of shape {values.shape}, is not upper triangular with at most as many rows as "
            "columns; to add raw rows, take tsqr_r of them first"
        )
    return lapack.with_positive_diagonal(values)


def merge_triangles(r1: np.ndarray, r2: np.ndarray) -> np.ndarray:
    """`qr_uppers` for triangles that we made: one dtype, finite, no negative diagonal."""
    n = r1.shape[1]
    if len(r1) < len(r2):
        r1, r2 = r2, r1
    if len(r2) == 0:
        return r1
    if is_extended(r1.dtype):
        r = lapack.with_positive_diagonal(extended_r(np.vstack([r1, r2])))
    elif len(r1) + len(r2) < n:
        r = lapack.dense_r(np.vstack([r1, r2]))
    else:
        if kernel := compiled_kernel(n, r1.dtype):
            try:
                kernel.fold_triangle(r := square(r1), r2)
                return r
            except OutOfRange:
                pass
        r = np.asfortranarray(square(r1))
        lapack.fold(r, [np.array(r2, order="F")], triangular=True)
        r = lapack.with_positive_diagonal(r)
    if not np.isfinite(r).all():
        raise overflow_error(r.dtype)
    return r


def square(r: np.ndarray) -> np.ndarray:
    """A copy of R, padded with zero rows to n by n."""
    n = r.shape[1]
    if len(r) == n:
        return r.copy()
    padded = np.zeros((n, n), r.dtype)
    padded[: len(r)] = r
    return padded


def merge_pairwise(items: Iterable[T], merge: Callable[[T, T], T]) -> T | None:
    """Merges a stream as a balanced binary tree, so that error and memory grow with its log."""
    waiting: list[T] = []
    for count, item in enumerate(items, start=1):
        while count % 2 == 0:
            item = merge(waiting.pop(), item)
            count //= 2
        waiting.append(item)
    while len(waiting) > 1:
        last = waiting.pop()
        waiting.append(merge(waiting.pop(), last))
    return waiting[0] if waiting else None
