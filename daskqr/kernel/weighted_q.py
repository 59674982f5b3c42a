"""Columns made orthonormal in the inner product of their rows' weights.

They are Q of the weighted rows, over the roots of the weights. But Q's error is not smaller in a light row, and a row
of no weight is not in Q. So each column that R resolves is computed from its own rows instead, through R's inverse.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .blas_threads import one_blas_thread
from .block import Block
from .shard_q import ShardQ, shard_qr
from .sketch import times_as_block


@dataclass(frozen=True)
class WeightedQ(ShardQ):
    """Once it has its `inverse`, its products with the identity are those columns."""

    rows: list[Block]
    inverse: np.ndarray | None = None

    def __sizeof__(self) -> int:
        return super().__sizeof__() + sum(block.__sizeof__() for block in self.rows)

    @property
    def heights(self) -> list[int]:
        return [block.height for block in self.rows]

    def products(self, z: np.ndarray, again: Iterable[Block] = (), *, last: bool = False) -> Iterator[np.ndarray]:
        assert self.inverse is not None
        resolved = len(self.inverse)
        for block, q in zip(self.rows, super().products(z[:, resolved:]), strict=True):
            assert block.weights is not None
            out, counts = np.zeros((block.height, z.shape[1]), z.dtype), block.weights[:, 0] > 0
            with one_blas_thread:
                out[:, :resolved] = block.unweighted()[:, :resolved] @ self.inverse
            out[counts, resolved:] = q / np.sqrt(block.weights[counts])
            yield out


def product_qr(blocks: Iterable[Block], x: np.ndarray | None) -> ShardQ | None:
    """Of the blocks times x, where None is the identity."""
    rows = [block if x is None else times_as_block(block, x) for block in blocks]
    if not rows or rows[0].weights is None:
        return shard_qr((rows.pop(0) for _ in range(len(rows))), keep=True)
    q = shard_qr(map(_without_weightless, rows), keep=True)
    assert q is not None
    return WeightedQ(q.block_qs, q.upper, q.summary, rows)


def _without_weightless(block: Block) -> Block:
    assert block.weights is not None
    if block.n_rows == block.height:
        return block
    counts = block.weights[:, 0] > 0
    values, weights = block.unweighted()[counts], block.weights[counts]
    return Block([values], block.dtype, block.place, weights=weights, n_skipped=block.n_skipped)


def resolved_inverse(r: np.ndarray) -> np.ndarray:
    """The inverse of R's largest leading block whose columns are close to orthogonal."""
    info, diagonal = np.finfo(r.dtype), r.diagonal().real
    with np.errstate(all="ignore"):
        leaning = np.cumsum((abs(np.triu(r, 1) / diagonal) ** 2).sum(axis=0))
    count = int(np.logical_and.accumulate((leaning < 0.25) & (diagonal > info.tiny / info.eps)).sum())
    with one_blas_thread:
        return np.asarray(np.linalg.inv(r[:count, :count] / diagonal[:count]) / diagonal[:count, None])


def with_inverse(leaf: ShardQ, inverse: np.ndarray) -> ShardQ:
    return replace(leaf, inverse=inverse) if isinstance(leaf, WeightedQ) else leaf
