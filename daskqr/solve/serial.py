"""The engine of one process, for input that has nothing to share out. The MPI engine builds on it."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..kernel.local_r import Summary, summarize
from ..kernel.shard_q import ShardQ, shard_qr
from ..rows.blocks import LocalRows
from ..rows.request import Layout, Request
from .affine import Affine
from .engine import Engine, KeptQ, Reduction
from .passes import Passes
from .serial_passes import SerialPasses
from .serial_q import SerialQ, Tree, spare_memory


class SerialEngine(Engine):
    """`out` takes the rows of Q @ z, a block at a time."""

    home = "dask"
    out: Any = None

    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        rows = self.rows(request)
        local, layout, total = self.read(rows, lambda: summarize(rows))
        return self._reduction(total._replace(r=self.merged(local, total.n_rows)), layout)

    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> KeptQ:
        if reread and isinstance(request.a, Iterator):
            raise TypeError("reread=True reads the rows twice, which an iterator cannot do; pass an array or a list")
        rows, leaves = self.rows(request, whole=not reread), list[ShardQ]()

        def local_qr() -> Summary | None:
            spare = None if reread else spare_memory(self.out, request.a)
            leaves.extend(filter(None, [shard_qr(rows, keep=not reread, spare=spare)]))
            return leaves[0].summary if leaves else None

        local, layout, total = self.read(rows, local_qr)
        r, tree = self.merged_keeping_q(local.r, total.n_rows)
        reduction, leaf = self._reduction(total._replace(r=r), layout), leaves[0] if leaves else None
        return SerialQ(self, reduction, tree, leaf, rows.earlier(), rows if reread else ())

    def passes(self, request: Request, *, reread: bool, either_way: bool = False) -> Passes:
        return SerialPasses(self, request, reread=reread)

    def map(self, affine: Affine, a: Any, *, lazy: bool) -> np.ndarray:
        rows = LocalRows(affine.request(a))
        return affine.apply(rows.take(self.share()) if rows.sources else rows)

    def _reduction(self, summary: Summary, layout: Layout) -> Reduction:
        self.hooks.reduced(reduction := Reduction.of(summary, layout))
        return reduction

    # What changes where there are several processes:

    def rows(self, request: Request, *, whole: bool = True, outline: Any = None) -> LocalRows:
        return LocalRows(request, whole=whole, progress=self.hooks.progress, outline=outline).take(self.share())

    def read(self, rows: LocalRows, work: Callable[[], Summary | None]) -> tuple[Summary, Layout, Summary]:
        """What `work` makes of this process's rows, the layout of all, and the same with the counts of all."""
        local = work()
        assert local is not None and rows.layout is not None
        rows.warn_of_tally(rows.label_tally())
        return local, rows.layout, local

    def merged(self, local: Summary, n_rows: int) -> np.ndarray:
        return local.r

    def merged_keeping_q(self, r: np.ndarray, n_rows: int) -> tuple[np.ndarray, Tree]:
        return r, Tree()

    def first_ones(self, z: np.ndarray) -> np.ndarray:
        """The first process's z, which every other must have too."""
        return z

    def rows_before(self, own: int) -> int:
        return 0
