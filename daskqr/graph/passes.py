"""Several passes over the shards, in one graph. Each waits for the small result of the one before."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import attrgetter
from typing import cast

import dask.array as da

from ..engine import Engine, KeptQ, OfShard, Passes, Reduction
from ..hints import T
from ..kernel import Block, Prepare, Sketch, Sketcher, product_qr, with_inverse
from ..rows import Layout, warn_if_reordered, warn_reordered
from .by_columns import joined_projection, sketch_by_columns
from .labels import reordered_operands, with_label_warnings
from .lazy_q import LazyQ
from .panel_r import factor_by_panels
from .reduction import local_qr, reduce_by_qr_uppers
from .reread import read_again
from .shards import Shards
from .tasks import gathered, map_objects, merged_in_order, objects_from, with_small
from .tree_q import TreeQ
from .wide import turned_back


def reduction_of(engine: Engine, summary: da.Array, shards: Shards, *, now: bool) -> Reduction:
    """A call's first reduction also compares the row labels, and is shown to the hook."""
    if now:
        warn_if_reordered(shards.given)
        summary, reordered = engine.now(summary, reordered_operands(shards.given))
        for name in reordered or ():
            warn_reordered(name)
    else:
        summary = with_label_warnings(summary, shards.given)
    engine.hooks.on_reduction(reduction := shards.reduction(summary))
    return reduction


class LazyPasses(Passes):
    """Without `reread`, Dask holds each chunk until the last pass has had it."""

    def __init__(self, engine: Engine, shards: Shards, *, reread: bool) -> None:
        self._engine, self._shards, self._reread, self._is_first = engine, shards, reread, True
        self.m = shards.m
        self._first_rows: list[int] | None = None
        self.turned_back = partial(turned_back, shards) if shards.transposed else None

    @property
    def layout(self) -> Layout:
        return self._shards.layout

    def reduce(self, prepare: Prepare | None = None, *, now: bool = False) -> Reduction:
        self._is_first = False
        if self._shards.by_panels and prepare is None:
            summary = factor_by_panels(self._shards, keep=False).summary
        else:
            summary = reduce_by_qr_uppers(local_qr(self._shards, prepare=prepare))
        return reduction_of(self._engine, summary, self._shards, now=now)

    def product(self, x: da.Array, columns: int) -> KeptQ:
        return self._kept(self._tree(with_small(product_qr, self._read(after=x), x), columns))

    def unweighted(self, q: KeptQ, inverse: da.Array) -> KeptQ:
        assert isinstance(q, LazyQ)
        return q.with_leaves(with_inverse, inverse) if "weights" in self._shards.given else q

    def sketch(self, sketcher: Sketcher, x: da.Array, columns: int) -> tuple[KeptQ, da.Array]:
        if self._shards.leaves.column_chunks:
            leaves, projections = sketch_by_columns(self._shards, sketcher, x)
            tree = self._tree(leaves, columns)
            return self._kept(tree), joined_projection(tree.passed_up(projections), tree.summary, x)
        # Taken apart, so that a projection does not live as long as its Q.
        sketches = with_small(sketcher.of_shard, self._read(after=x), x)
        tree = self._tree(map_objects(Sketch.leaf, sketches), columns)
        return self._kept(tree), tree.passed_up(map_objects(attrgetter("projection"), sketches))

    def collect(self, function: Callable[[Block], T]) -> list[T]:
        (found,) = self._engine.now(gathered(list, self._shards.leaves.each("collect", partial(_each, function))))
        return [item for items in found for item in items]

    def total(self, function: OfShard[T], merge: Callable[[T, T], T]) -> T:
        leaves = self._shards.leaves
        if self._first_rows is None:
            values = leaves.each("shard_total", partial(function, first_row=None))  # type: ignore[call-arg]
        else:
            values = map_objects(function, leaves.itself(), objects_from(self._first_rows))
        if self._is_first:
            values = with_label_warnings(merged_in_order(values, merge), self._shards.given)
        self._is_first = False
        return cast(T, self._engine.team.fold(values, merge))

    def count(self) -> int:
        heights = self._shards.row_chunks
        if math.isnan(self.m):
            (heights,) = self._engine.now(gathered(list, self._shards.leaves.each("height", _height)))
        *self._first_rows, m = accumulate(map(int, heights), initial=0)
        return int(m)

    def _read(self, after: da.Array) -> da.Array:
        """A first pass waits too, or idle threads would read all the chunks while x is being made."""
        shards = self._shards.leaves.itself()
        return read_again(shards, after) if self._reread else shards

    def _tree(self, leaves: da.Array, columns: int) -> TreeQ:
        return TreeQ(replace(self._shards, n=columns, transposed=False), leaves=leaves)

    def _kept(self, tree: TreeQ) -> LazyQ:
        summary = with_label_warnings(tree.summary, self._shards.given) if self._is_first else tree.summary
        self._is_first = False
        return LazyQ(tree, tree.shards.reduction(summary), (), self._engine.hooks.sink)


def _height(shard: Iterable[Block]) -> int:
    return sum(block.height for block in shard)


def _each(function: Callable[[Block], T], shard: Iterable[Block]) -> list[T]:
    return list(map(function, shard))
