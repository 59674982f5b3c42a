"""Q of a shard: the blocks that one task or rank holds, kept in memory or read a second time."""

import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, zip_longest

import numpy as np

from .block import Block
from .local_q import BlockQ, StackQ, block_qr, stack_qr
from .local_r import Summary
from .pieces import Pieces

_CHECKSUM_BYTES = 1 << 19


@dataclass(frozen=True)
class _Receipt:
    """Stands in for a block's Q, and recognises the block when it is read again."""

    height: int
    width: int
    block_checksum: int
    r_checksum: int

    def redeem(self, block: Block | None) -> BlockQ:
        expected = (self.height, self.width, self.block_checksum)
        if block is None or (block.height, block.width, _checksum(block)) != expected:
            raise _changed_error(block)
        q, r = block_qr(block)
        if zlib.crc32(r.tobytes()) != self.r_checksum:
            raise RuntimeError(
                "a chunk factored differently on the second read, so two workers differ in CPU or BLAS; "
                "set DASKQR_KERNEL to a kernel that all have, or use reread=False"
            )
        return q


def _changed_error(block: Block | None) -> ValueError:
    where = f" (the one that starts in {block.place('a', 0, 0)})" if block else ""
    return ValueError(
        f"a chunk differs on the second read{where}: the data changed between the two passes. "
        "Make the source repeatable, or use reread=False"
    )


def _checksum(block: Block) -> int:
    checksum = 0
    rows = max(1, _CHECKSUM_BYTES // max(block.width * block.dtype.itemsize, 1))
    for slab in block.slabs(rows, order="C"):
        checksum = zlib.crc32(slab.data, checksum)
    return checksum


@dataclass(frozen=True)
class ShardQ:
    block_qs: list[BlockQ | _Receipt]
    upper: StackQ | None
    summary: Summary

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return sum(kept.__sizeof__() for kept in [*self.block_qs, self.upper]) + self.summary.r.nbytes

    @property
    def heights(self) -> list[int]:
        return [kept.height for kept in self.block_qs]

    def products(self, z: np.ndarray, again: Iterable[Block] = (), *, last: bool = False) -> Iterator[np.ndarray]:
        """Q @ z, a block at a time. `again` is the second read, if Q was not kept. `last` uses Q up."""
        factors = self.upper.split(z) if self.upper else [z]
        for i, (q, factor) in enumerate(zip(self._qs(again), factors, strict=True)):
            product = q.times(factor, last=last or q is not self.block_qs[i])
            if last:
                self.block_qs[i] = _Receipt(q.height, 0, 0, 0)
            del q  # or it would outlive the reading of the next block
            yield product

    def project(self, b: Iterable[Block], again: Iterable[Block] = ()) -> np.ndarray:
        """The projection of b, which has a block for each of Q's."""
        return self._project(((block, block) for block in b), again)

    def project_whole(self, b: Block, again: Iterable[Block] = ()) -> np.ndarray:
        return self._project(((b.rows(*ends), b) for ends in pairwise(accumulate(self.heights, initial=0))), again)

    def _project(self, b: Iterable[tuple[Pieces, Block]], again: Iterable[Block]) -> np.ndarray:
        projections = []
        for q, (rows, block) in zip(self._qs(again), b, strict=True):
            projections.append(q.project(rows))
            if not np.isfinite(projections[-1]).all():
                block.diagnose()
        return self.upper.join(projections) if self.upper else projections[0]

    def redeemed(self, again: Iterable[Block]) -> "ShardQ":
        return ShardQ(list(self._qs(again)), self.upper, self.summary)

    def _qs(self, again: Iterable[Block]) -> Iterator[BlockQ]:
        for kept, block in zip_longest(self.block_qs, again):
            if kept is None:
                raise _changed_error(block)
            yield kept.redeem(block) if isinstance(kept, _Receipt) else kept


def stack_summaries(summaries: Sequence[Summary]) -> tuple[StackQ, Summary]:
    """Merges like `merge_summaries`, and keeps the merge's Q."""
    q, r = stack_qr([each.r for each in summaries])
    return q, Summary(r, sum(each.n_rows for each in summaries), sum(each.n_skipped for each in summaries))


def shard_qr(blocks: Iterable[Block], *, keep: bool, spare: np.ndarray | None = None) -> ShardQ | None:
    """Factors the blocks in turn. None if there are none. `spare` is for a lone block."""
    block_qs: list[BlockQ | _Receipt] = []
    summaries = []
    for block in blocks:
        q, r = block_qr(block, spare=spare)
        if not np.isfinite(r).all():
            block.diagnose()
        block_qs.append(q if keep else _Receipt(block.height, block.width, _checksum(block), zlib.crc32(r.tobytes())))
        summaries.append(Summary(r, block.n_rows, block.n_skipped))
        del q, block  # or they would outlive the reading of the next block
    if not block_qs:
        return None
    upper, summary = stack_summaries(summaries) if len(block_qs) > 1 else (None, summaries[0])
    return ShardQ(block_qs, upper, summary)
