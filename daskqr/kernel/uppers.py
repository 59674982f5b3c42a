"""The merge of two triangles, and of many."""

from collections.abc import Callable, Iterable

import numpy as np

from ..hints import T
from . import lapack
from .block import checked_for_overflow
from .choice import compiled_kernel
from .compiled import OutOfRange
from .extended import extended_r, is_extended
from .pieces import Pieces, aligned


def merge_triangles(r1: np.ndarray, r2: np.ndarray) -> np.ndarray:
    """`qr_uppers` for triangles that we made: one dtype, finite, no negative diagonal."""
    n = r1.shape[1]
    if len(r1) < len(r2):
        r1, r2 = r2, r1
    if len(r2) == 0:
        return r1
    if is_extended(r1.dtype):
        return extended_r(np.vstack([r1, r2]))
    if len(r1) + len(r2) < n:
        r = lapack.dense_r(np.vstack([r1, r2]))
    else:
        if kernel := compiled_kernel(n, r1.dtype):
            try:
                kernel.fold(r := square(r1), Pieces.of(aligned(r2)))
                return r
            except OutOfRange:
                pass
        r = np.asfortranarray(square(r1))
        lapack.fold(r, [np.array(r2, order="F")], triangular=True)
        r = lapack.with_positive_diagonal(r)
    return checked_for_overflow(r)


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
