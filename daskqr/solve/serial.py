"""The engine of one process, for input that has nothing to share out. The MPI engine builds on it."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from ..kernel.local_r import Summary, summarize
from ..kernel.shard_q import ShardQ, shard_qr
from ..rows.blocks import LocalRows, warn_of_tally
from ..rows.request import Layout, Request
from ..rows.sharded import Share
from .affine import Affine
from .engine import Engine, Factors, Reduction

T = TypeVar("T")


class SerialEngine(Engine):
    """`out` takes the rows of Q @ z, a block at a time."""

    home = "dask"
    out: Any = None

    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        rows = self.rows(request)
        local, layout, total = self.read(rows, lambda: summarize(rows))
        return self._reduction(total._replace(r=self.merged(local.r, total.n_rows)), layout)

    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> Factors:
        if reread and isinstance(request.a, Iterator):
            raise TypeError("reread=True reads the rows twice, which an iterator cannot do; pass an array or a list")
        rows, leaves = self.rows(request, whole=not reread), list[ShardQ]()

        def local_qr() -> Summary | None:
            leaves.extend(filter(None, [shard_qr(rows, keep=not reread)]))
            return leaves[0].summary if leaves else None

        local, layout, total = self.read(rows, local_qr)
        r, handed_down = self.merged_keeping_q(local.r, total.n_rows)

        def times(z: np.ndarray) -> Any:
            own, first_row = handed_down(z), self.rows_before(local.n_rows) if self.hooks.sink else 0
            products = (block for leaf in leaves for block in leaf.products(own, rows if reread else ()))
            if sink := self.hooks.sink:
                return self.agreed(lambda: sink(first_row, products))
            return self.agreed(lambda: _collected(products, (local.n_rows, z.shape[1]), z.dtype, self.out))

        return Factors(self._reduction(total._replace(r=r), layout), times)

    def map(self, affine: Affine, a: Any, *, lazy: bool) -> np.ndarray:
        rows = LocalRows(affine.request(a))
        return affine.apply(rows.take(self.share()) if rows.sources else rows)

    def _reduction(self, summary: Summary, layout: Layout) -> Reduction:
        reduction = Reduction(summary, layout, summary.r.dtype, summary.n_rows, summary.r.shape[1], len(summary.r))
        self.hooks.reduced(reduction)
        return reduction

    # What changes where there are several processes:

    def share(self) -> Share:
        return Share()

    def rows(self, request: Request, *, whole: bool = True) -> LocalRows:
        return LocalRows(request, whole=whole, progress=self.hooks.progress).take(self.share())

    def read(self, rows: LocalRows, work: Callable[[], Summary | None]) -> tuple[Summary, Layout, Summary]:
        """What `work` makes of this process's rows, the layout of all, and the same with the counts of all."""
        local = work()
        assert local is not None and rows.layout is not None
        warn_of_tally(rows.label_tally())
        return local, rows.layout, local

    def merged(self, r: np.ndarray, n_rows: int) -> np.ndarray:
        return r

    def merged_keeping_q(self, r: np.ndarray, n_rows: int) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """R of all, and a function from z to what this process's own Q must be multiplied by."""
        return r, lambda z: z

    def rows_before(self, own: int) -> int:
        return 0

    def agreed(self, work: Callable[[], T]) -> T:
        return work()


def _collected(blocks: Iterator[np.ndarray], shape: tuple[int, int], dtype: np.dtype, out: Any) -> Any:
    if out is not None and (tuple(out.shape) != shape or not np.can_cast(dtype, out.dtype)):
        raise ValueError(f"out must have shape {shape} and hold {dtype}, not {out.shape} and {out.dtype}")
    target, row = np.empty(shape, dtype) if out is None else out, 0
    for block in blocks:
        if out is None and block.shape == shape:
            target = block
        else:
            target[row : row + len(block)] = block
        row += len(block)
    return target
