"""Several passes over the rows of an engine that computes at once."""

import copy
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np

from ..kernel.block import Block
from ..kernel.local_r import Summary
from ..kernel.shard_q import ShardQ
from ..kernel.sketch import Sketcher
from ..kernel.weighted_q import product_qr, with_inverse
from ..rows.blocks import LocalRows
from ..rows.earlier import Earlier
from ..rows.request import Layout, Request
from ..rows.streams import is_stream, put_back
from .engine import KeptQ, Reduction
from .passes import Passes, Prepare, changed_error, summarize_prepared
from .serial_q import SerialQ

T = TypeVar("T")


class SerialPasses(Passes):
    def __init__(self, engine: Any, request: Request, *, reread: bool) -> None:
        arguments = request.arguments.values()
        if reread and any(isinstance(x, Iterator) for x in arguments):
            raise TypeError("the rows are read more than once, which an iterator cannot do; pass an array or a list")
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
        def local_r(blocks: Iterable[Block]) -> tuple[Summary | None, None]:
            return summarize_prepared(prepare, blocks), None

        local, total, _ = self._read(local_r)
        reduction = Reduction.of(total._replace(r=self._engine.merged(local, total.n_rows)), self.layout)
        self._engine.hooks.reduced(reduction)
        return reduction

    def product(self, x: Any, columns: int) -> KeptQ:
        def local_qr(blocks: Iterable[Block]) -> tuple[Summary | None, Any]:
            leaf = product_qr(blocks, x)
            return None if leaf is None else leaf.summary, leaf

        return self._kept(*self._read(local_qr))

    def unweighted(self, q: Any, inverse: Any) -> KeptQ:
        kept: SerialQ = replace(q, leaf=with_inverse(q.leaf, inverse))
        return kept

    def sketch(self, sketcher: Sketcher, x: Any, columns: int) -> tuple[KeptQ, Any]:
        def local_sketch(blocks: Iterable[Block]) -> tuple[Summary | None, Any]:
            found = sketcher.of_shard(blocks, x)
            return found and found.summary, found

        local, total, sketch = self._read(local_sketch)
        q = self._kept(local, total, sketch.leaf())
        return q, q.tree.pass_up(sketch.projection)

    def collect(self, function: Callable[[Block], T]) -> list[T]:
        found: list[T] = self._engine.agreed(lambda: list(map(function, self._blocks()[1])))
        return found

    def total(self, function: Callable[[Iterable[Block], int | None], T | None], merge: Callable[[T, T], T]) -> T:
        empty, is_first = self._rows.empty_block(self.layout), self._first_read is not None
        rows, blocks = self._blocks()
        found: list[Any] = []

        def local_work() -> Summary:
            found.append(function(_or_else(blocks, empty), self._first_row))
            return Summary(np.empty((0, 0)), 0)

        self._engine.read(rows, local_work) if is_first else self._engine.agreed(local_work)
        merged: T = self._engine.total(found.pop(), merge)
        return merged

    def count(self) -> int:
        self.layout  # noqa: B018  (the processes agree on it first)
        a = self._request.a
        own = None if self._rows.sources else next(iter(getattr(a, "shape", ())), None)
        if None in (counts := self._engine.gathered(own if isinstance(own, int) else None)):
            counts = self._engine.gathered(sum(self.collect(attrgetter("height"))))
        self._first_row = sum(counts[: self._engine.share().rank])
        return int(sum(counts))

    def _read(self, work: Callable[[Iterable[Block]], tuple[Summary | None, T]]) -> tuple[Summary, Summary, T]:
        """This process's summary, the same with the counts of all, and what else `work` gives."""
        empty, results = self._rows.empty_block(self.layout), list[Any]()
        rows, blocks = self._blocks()

        def local_work() -> Any:
            results.extend(work(_or_else(blocks, empty)))
            return results[0]

        local, _, total = self._engine.read(rows, local_work)
        if self._n_rows not in (None, total.n_rows):
            raise changed_error()
        self._n_rows = total.n_rows
        return local, total, results[1]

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

    def _kept(self, local: Summary, total: Summary, leaf: ShardQ) -> SerialQ:
        r, tree = self._engine.merged_keeping_q(local.r, total.n_rows)
        reduction = Reduction.of(total._replace(r=r), self.layout)
        return SerialQ(self._engine, reduction, tree, leaf, Earlier(None, None), ())


def _or_else(blocks: Iterable[Block], empty: Block) -> Iterator[Block]:
    rest = iter(blocks)
    yield next(rest, empty)
    yield from rest
