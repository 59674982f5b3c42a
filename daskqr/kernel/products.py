"""A block times a few columns, from either side. Sparse pieces stay sparse, and nothing large is copied."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ..hints import Piece, SparseArray
from .blas_threads import one_blas_thread
from .block import Block, overflow_error
from .pieces import Pieces

# Converted rows wait in a slab that stays in L2. Rows that are read in place go in taller ones.
_SLAB_ELEMENTS, _FEWEST_SLAB_ROWS = 1 << 16, 32
_VIEW_ELEMENTS, _FEWEST_VIEW_ROWS = 1 << 18, 2048


def times(block: Block, x: np.ndarray) -> np.ndarray:
    """The rows, without their weights, times x."""
    product = np.zeros((block.height, x.shape[1]), block.dtype)
    with one_blas_thread, np.errstate(all="ignore"):
        for rows, columns, slab in _slabs(block) if x.size else ():
            # OpenBLAS is 1.6 times as quick with the thin factor on the left.
            term = slab @ x[columns] if is_sparse(slab) else (x[columns].T @ slab.T).T
            product[rows] = term + product[rows] if columns.start else term  # fresh pages fault again if read first
    if not (finite := np.isfinite(product)).all():
        block.check_finite(near_row=int(np.argmin(finite.all(axis=1))))
        raise overflow_error(block.dtype)
    return product


def projection(q: np.ndarray, block: Block) -> np.ndarray:
    """Q^H times the weighted rows, over a row of zeros in place of the norms of what Q leaves."""
    left = q.conj() if block.weights is None else q.conj() * np.sqrt(block.weights)
    found = np.zeros((q.shape[1] + 1, block.width), block.dtype)
    with one_blas_thread, np.errstate(all="ignore"):
        for rows, columns, slab in _slabs(block):
            found[:-1, columns] += (slab.T @ left[rows]).T if is_sparse(slab) else left[rows].T @ slab
    return _checked(found, block)


def moments(q: np.ndarray, block: Block) -> np.ndarray:
    """The projection on a q that is the weighted column of ones, with the norms: those of the centred columns."""
    weights = np.ones(block.height) if block.weights is None else block.weights[:, 0]
    found, total = projection(q, block), weights.sum()
    if total == 0:
        return found
    # A first mean is off by many roundings. The sums of the deviations from it put that right.
    mean, sums, squares = found[0] / np.sqrt(total), np.zeros(block.width, block.dtype), np.zeros(block.width)
    with one_blas_thread, np.errstate(all="ignore"):
        for rows, columns, slab in _slabs(block, in_place=False):
            first, second = (_sparse_sums if is_sparse(slab) else _dense_sums)(slab, mean[columns], weights[rows])
            sums[columns] += first
            squares[columns] += second
        found[0] = (mean + sums / total) * np.sqrt(total)
        found[1] = np.sqrt(np.maximum(squares - abs(sums) ** 2 / total, 0))
    return _checked(found, block)


def _dense_sums(slab: np.ndarray, mean: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    slab -= mean
    return weights @ slab, weights @ (slab * slab.conj()).real


def _sparse_sums(slab: SparseArray, mean: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not slab.has_canonical_format:
        (slab := slab.copy()).sum_duplicates()

    def column_sums(entries: np.ndarray, of_rows: np.ndarray) -> np.ndarray:
        return type(slab)((entries, slab.indices, slab.indptr), slab.shape).T @ of_rows

    deviations, ones = slab.data - mean[slab.indices], np.ones(slab.nnz)
    is_full = column_sums(ones, (weights > 0).astype(float)) == np.count_nonzero(weights)
    of_zeros = np.where(is_full, 0, weights.sum() - column_sums(ones, weights))
    return (
        column_sums(deviations, weights) - of_zeros * mean,
        column_sums(abs(deviations) ** 2, weights) + of_zeros * abs(mean) ** 2,
    )


def _checked(found: np.ndarray, block: Block) -> np.ndarray:
    if not np.isfinite(found).all():
        times(block, np.zeros((block.width, 1), block.dtype) + np.finfo(block.dtype).eps)  # finds a bad entry's row
        raise overflow_error(block.dtype)
    return found


def is_sparse(piece: object) -> bool:
    return hasattr(piece, "tocsr")


def _slabs(block: Block, *, in_place: bool = True) -> Iterator[tuple[slice, slice, Piece]]:
    """Slabs that cover the block, each with its rows and columns."""
    apart, first = any(map(is_sparse, block.pieces)), 0
    for pieces in [[piece] for piece in block.pieces] if apart else [block.pieces]:
        values = Pieces(pieces, block.dtype, block.height)
        columns, first = slice(first, first + values.width), first + values.width
        if apart and is_sparse(pieces[0]):
            yield slice(None), columns, pieces[0]
        elif in_place and len(pieces) == 1 and _suits_blas(pieces[0], block.dtype):
            count = max(block.height // max(_VIEW_ELEMENTS // values.width, _FEWEST_VIEW_ROWS), 1)
            for start, stop in pairwise(block.height * i // count for i in range(count + 1)):
                yield slice(start, stop), columns, pieces[0][start:stop]
        else:
            step = max(_SLAB_ELEMENTS // max(values.width, 1), _FEWEST_SLAB_ROWS)
            for i, slab in enumerate(values.slabs(step)):
                yield slice(i * step, (i + 1) * step), columns, slab


def _suits_blas(piece: Piece, dtype: np.dtype) -> bool:
    if not (isinstance(piece, np.ndarray) and piece.dtype == dtype and piece.flags.aligned):
        return False
    return min(piece.strides) == dtype.itemsize
