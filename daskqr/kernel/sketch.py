"""The QR factorization of a shard times a few columns, and the shard's projection on that Q, from one read."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import products
from .blas_threads import one_blas_thread
from .block import Block, overflow_error
from .local_q import BlockQ, block_qr
from .local_r import Summary
from .shard_q import ShardQ, stack_summaries
from .uppers import merge_pairwise


class Sketch(NamedTuple):
    q: np.ndarray | None
    summary: Summary
    projection: np.ndarray

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.projection.nbytes + (0 if self.q is None else self.q.nbytes)

    def leaf(self) -> ShardQ:
        return formed_leaf(self.q, self.summary)


def formed_leaf(q: np.ndarray | None, summary: Summary) -> ShardQ:
    return ShardQ([] if q is None else [BlockQ.formed(q)], None, summary)


@dataclass(frozen=True)
class Sketcher:
    """`centred` puts a column of ones first, so that Q's other columns see only deviations from the means.

    With `norms` that column is alone, and the projection has its norms. Without `keep`, Q is dropped.
    """

    centred: bool = False
    norms: bool = False
    keep: bool = False

    def of_shard(self, blocks: Iterable[Block], x: np.ndarray) -> Sketch | None:
        return merge_pairwise((self._of_block(block, x) for block in blocks), _merged)

    def _of_block(self, block: Block, x: np.ndarray) -> Sketch:
        q, summary = self.factored(times_as_block(block, x))
        return Sketch(q if self.keep else None, summary, self.projection(q, block))

    def factored(self, y: Block) -> tuple[np.ndarray, Summary]:
        if self.centred:
            y = Block([y.unweighted()], y.dtype, y.place, weights=y.weights, intercept=True, n_skipped=y.n_skipped)
        q, r = block_qr(y)
        if not np.isfinite(r).all():
            y.check_weights()
            raise overflow_error(y.dtype)
        return q.times(np.eye(len(r), dtype=r.dtype), last=True), Summary(r, y.n_rows, y.n_skipped)

    def projection(self, q: np.ndarray, block: Block) -> np.ndarray:
        return (products.moments if self.norms else products.projection)(q, block)


def times_as_block(block: Block, x: np.ndarray) -> Block:
    y = products.times(block, x)
    return Block([y], block.dtype, block.place, weights=block.weights, n_skipped=block.n_skipped)


def _merged(first: Sketch, second: Sketch) -> Sketch:
    node, summary = stack_summaries([first.summary, second.summary])
    q = None
    if first.q is not None and second.q is not None:
        upper, lower = node.split(np.eye(len(summary.r), dtype=summary.r.dtype))
        q = np.empty((len(first.q) + len(second.q), len(summary.r)), summary.r.dtype)
        with one_blas_thread:
            np.matmul(first.q, upper, out=q[: len(first.q)])
            np.matmul(second.q, lower, out=q[len(first.q) :])
    return Sketch(q, summary, node.join([first.projection, second.projection]))
