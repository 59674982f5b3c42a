"""Several passes over the rows of an engine that computes at once."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from typing import cast

import numpy as np

from ..hints import Small, T
from ..kernel import Block, Prepare, ShardQ, Sketcher, Summary, prepared, product_qr, with_inverse
from ..rows import FactoredRows, Layout, LocalRows, Request, is_stream, put_back
from .contract import KeptQ, OfShard, Passes, changed_error
from .eager import EagerEngine
from .held_rows import Holder
from .reduction import Reduction
from .serial_q import SerialQ


class SerialPasses(Passes):
    def __init__(self, engine: EagerEngine, request: Request, *, reread: bool) -> None:
        arguments = request.arguments.values()
        self._engine, self._request, self._rows = engine, request, engine.rows(request)
        self._held: list[Block] | None = None if reread else []
        # A stream may fill one buffer again and again.
        self._copies = any(is_stream(x) and not isinstance(x, list | tuple) for x in arguments)
        self._first_read: Iterator[Block] | None = self._holding(self._rows)
        self._layout: Layout | None = None
        self._n_rows: int | None = None
        self._first_row: int | None = None

    @property
    def layout(self) -> Layout:
        def look_ahead() -> Summary:
            assert self._first_read is not None
            self._first_read = put_back(list(islice(self._first_read, 1)), self._first_read)
            return Summary(np.empty((0, 0)), 0)

        if self._layout is None:
            self._layout = self._engine.read(self._rows, look_ahead)[1]
        return self._layout

    def reduce(self, prepare: Prepare | None = None, *, now: bool = False) -> Reduction:
        holder = Holder(self._engine)
        local, total = self._read(lambda blocks: holder.summarize(prepared(blocks, prepare)), lambda summary: summary)
        return self._engine.reduction(total._replace(r=holder.merged(local, total.n_rows)), self.layout)

    def product(self, x: Small[np.ndarray] | None, columns: int) -> KeptQ:
        return self._kept(*self._read(lambda blocks: product_qr(blocks, cast(np.ndarray, x)), attrgetter("summary")))

    def unweighted(self, q: KeptQ, inverse: Small[np.ndarray]) -> KeptQ:
        assert isinstance(q, SerialQ) and q.leaf is not None
        return replace(q, leaf=with_inverse(q.leaf, cast(np.ndarray, inverse)))

    def sketch(self, sketcher: Sketcher, x: Small[np.ndarray], columns: int) -> tuple[KeptQ, np.ndarray]:
        sketch, total = self._read(lambda blocks: sketcher.of_shard(blocks, cast(np.ndarray, x)), attrgetter("summary"))
        q = self._kept(sketch.leaf(), total)
        return q, q.merges.pass_up(sketch.projection)

    def collect(self, function: Callable[[Block], T]) -> list[T]:
        return self._engine.team.agreed(lambda: list(map(function, self._blocks()[1])))

    def total(self, function: OfShard[T], merge: Callable[[T, T], T]) -> T:
        empty, is_first = self._rows.empty_block(self.layout), self._first_read is not None
        rows, blocks = self._blocks()
        found: list[T | None] = []

        def local_work() -> Summary:
            found.append(function(_or_else(blocks, empty), self._first_row))
            return Summary(np.empty((0, 0)), 0)

        self._engine.read(rows, local_work) if is_first else self._engine.team.agreed(local_work)
        return self._engine.team.total(cast(T, found.pop()), merge)

    def count(self) -> int:
        self.layout  # noqa: B018  (the processes agree on it first)
        a = self._request.a
        own = None if self._rows.sources else next(iter(getattr(a, "shape", ())), None)
        if -1 in (counts := self._engine.team.gather(own if isinstance(own, int) else -1)):
            counts = self._engine.team.gather(sum(self.collect(attrgetter("height"))))
        self._first_row = sum(counts[: self._engine.team.share.rank])
        return int(sum(counts))

    def _read(self, work: Callable[[Iterable[Block]], T | None], summary: Callable[[T], Summary]) -> tuple[T, Summary]:
        """What `work` makes of this process's blocks, and the `summary` of that with the counts of all processes."""
        empty, found = self._rows.empty_block(self.layout), list[T]()
        rows, blocks = self._blocks()

        def local_work() -> Summary:
            found.append(cast(T, work(_or_else(blocks, empty))))
            return summary(found[0])

        total = self._engine.read(rows, local_work)[2]
        if self._n_rows not in (None, total.n_rows):
            raise changed_error()
        self._n_rows = total.n_rows
        return found[0], total

    def _blocks(self) -> tuple[LocalRows, Iterable[Block]]:
        if (first := self._first_read) is not None:
            self._first_read = None
            return self._rows, first
        if self._held is not None:
            return self._rows, self._held
        rows = self._engine.rows(self._request)
        rows.layout = self.layout  # which each block must then have
        return rows, rows

    def _holding(self, blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            if self._held is not None:
                self._held.append(copy.deepcopy(block) if self._copies else block)
            yield block

    def _kept(self, leaf: ShardQ, total: Summary) -> SerialQ:
        r, merges = self._engine.merged_keeping_q(leaf.summary.r, total.n_rows)
        reduction = Reduction.of(total._replace(r=r), self.layout)
        return SerialQ(self._engine, reduction, merges, leaf, FactoredRows(None, None), ())


def _or_else(blocks: Iterable[Block], empty: Block) -> Iterator[Block]:
    rest = iter(blocks)
    yield next(rest, empty)
    yield from rest
