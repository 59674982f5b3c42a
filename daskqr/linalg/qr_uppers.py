"""Triangles that users hand in."""

import numpy as np

from ..hints import Input
from ..kernel import Block, merge_triangles, with_positive_diagonal
from ..rows import paired, recognise


def qr_uppers(r1: Input, r2: Input) -> np.ndarray:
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
    r1, r2 = recognise(r1, "r1"), recognise(r2, "r2")
    if r1.names and r2.names and r1.names != r2.names and sorted(r1.names) == sorted(r2.names):
        raise ValueError("r1 and r2 have their columns in different orders; factor both matrices in one order")
    first, second = checked_triangle(r1, "r1"), checked_triangle(r2, "r2")
    if first.shape[1] != second.shape[1]:
        raise ValueError(f"r1 has {first.shape[1]} columns and r2 has {second.shape[1]}; they must agree")
    dtype = np.promote_types(first.dtype, second.dtype)
    return merge_triangles(first.astype(dtype, copy=False), second.astype(dtype, copy=False))


def checked_triangle(r: Input, name: str) -> np.ndarray:
    x = paired({name: recognise(r, name)})[name]
    pieces = [x.lazy.compute()] if x.lazy is not None else x.read(0, x.shape[0])
    block = Block(pieces, x.dtype, lambda _, row, column: f"{name} at row {row}, column {column}")
    block.check_finite()
    values = block.dense()
    if len(values) > values.shape[1] or np.tril(values, -1).any():
        raise ValueError(
            f"{name}, of shape {values.shape}, is not upper triangular with at most as many rows as "
            "columns; to add raw rows, take tsqr_r of them first"
        )
    return with_positive_diagonal(values)
