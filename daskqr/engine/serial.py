"""The engine of one process, for input that has nothing to share out. The MPI engine builds on it."""

from collections.abc import Iterator

import numpy as np

from ..hints import Input
from ..kernel import ShardQ, Summary, shard_qr
from ..rows import Beside, LocalRows, Request
from .affine import Affine
from .contract import KeptQ, Passes
from .eager import EagerEngine
from .held_rows import Holder
from .reduction import Reduction
from .serial_passes import SerialPasses
from .serial_q import SerialQ, spare_memory


class SerialEngine(EagerEngine):
    home = "dask"

    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        rows, holder = self.rows(request), Holder(self)
        local, layout, total = self.read(rows, lambda: holder.summarize(rows))
        return self.reduction(total._replace(r=holder.merged(local, total.n_rows)), layout)

    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> KeptQ:
        if reread and isinstance(request.a, Iterator):
            raise TypeError("reread=True reads the rows twice, which an iterator cannot do; pass an array or a list")
        rows, holder, leaves = self.rows(request, whole=not reread), Holder(self), list[ShardQ]()

        def local_qr() -> Summary | None:
            leaf = shard_qr(rows, keep=False) if reread else holder.shard_qr(rows, spare_memory(self.out, request.a))
            leaves.extend(filter(None, [leaf]))
            return leaves[0].summary if leaves else None

        local, layout, total = self.read(rows, local_qr)
        r, merges = holder.merged_keeping_q(local, total.n_rows)
        reduction, leaf = self.reduction(total._replace(r=r), layout), leaves[0] if leaves else None
        return SerialQ(self, reduction, merges, leaf, rows.factored_rows(), rows if reread else ())

    def passes(self, request: Request, *, reread: bool, either_way: bool = False) -> Passes:
        if reread and any(isinstance(x, Iterator) for x in request.arguments.values()):
            raise TypeError("the rows are read more than once, which an iterator cannot do; pass an array or a list")
        return SerialPasses(self, request, reread=reread)

    def one_pass(self, request: Request) -> Passes:
        return SerialPasses(self, request, reread=True)

    def map(self, affine: Affine, a: Input, *, lazy: bool, beside: Beside | None = None) -> np.ndarray:
        mapped = affine.apply(rows := self.rows_to_map(LocalRows(affine.request(a, beside))))
        rows.warn_of_tally(rows.label_tally())
        return mapped

    def rows_to_map(self, rows: LocalRows) -> LocalRows:
        return self.own_share(rows)

    def own_share(self, rows: LocalRows) -> LocalRows:
        """Only files need the process's place in its team, which a fit that was unpickled may not know."""
        return rows.take(self.team.share) if rows.sources else rows
