"""The verbs as Dask graphs. A small value is an array of one chunk, made by one task."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import dask
import dask.array as da
import numpy as np

from ..kernel.block import Block
from ..rows.labels import warn_reordered
from ..rows.operand import Operand
from ..rows.pairing import warn_if_reordered
from ..rows.recognition import is_sparse_matrix, recognise
from ..rows.request import Layout, Request
from ..solve.affine import Affine
from ..solve.engine import Engine, KeptQ, Like, Reduction
from ..solve.passes import Passes, Transpose
from ..solve.serial import SerialEngine
from .labels import reordered_operands, with_label_warnings
from .lazy_q import LazyQ, reduce_with_split_b
from .passes import LazyPasses
from .reduction import reduce_shards
from .shards import Shards, shards_of
from .tasks import compute_objects, gathered, map_objects, merged_in_order, objects_from, single_task, warn_from_task
from .tree_q import TreeQ

T = TypeVar("T")


class DaskEngine(Engine):
    """`pads` is for a caller that needs the shapes of results before they are computed."""

    home = "dask"
    pads = True
    reads_streams = False
    warn = staticmethod(warn_from_task)

    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        shows_r = not now and request.b is None  # only then is R's shape promised to anyone
        shards = shards_of(request, either_way=either_way, pads=self.pads and shows_r)
        summary = reduce_shards(shards) if shards.split_b is None else reduce_with_split_b(shards, shards.split_b)
        return self.reduced(summary, shards, now=now)

    def reduced(self, summary: da.Array, shards: Shards, *, now: bool) -> Reduction:
        if not now:
            return self._reduction(with_label_warnings(summary, shards.given), shards)
        warn_if_reordered(shards.given)
        summary, reordered = self.now(summary, reordered_operands(shards.given))
        for name in reordered or ():
            warn_reordered(name)
        return self._reduction(summary, shards)

    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> KeptQ:
        shards = shards_of(request, either_way=either_way, pads=self.pads)
        tree = TreeQ(shards, reread=reread)
        summary = with_label_warnings(tree.summary, shards.given)
        return LazyQ(tree, self._reduction(summary, shards), request.a, self.hooks.sink)

    def passes(self, request: Request, *, reread: bool, either_way: bool = False) -> Passes:
        return LazyPasses(self, shards_of(request, either_way=either_way, pads=self.pads), reread=reread)

    def transpose(self, request: Request) -> Transpose | None:
        shape = recognise(request.a, "a").shape
        if (
            len(shape) != 2
            or not 0 < shape[0] < shape[1]
            or not (shards := shards_of(request, either_way=True)).transposed
        ):
            return None
        given = shards.given
        weights = self._weights(given["weights"], int(shards.n)) if "weights" in given else None
        return Transpose(LazyPasses(self, shards, reread=True), Layout.of(given["a"]), weights)

    def _weights(self, weights: Operand, m: int) -> np.ndarray:
        """Checked, and in memory."""
        rows = self.passes(Request(np.empty((m, 0)), None, weights), reread=True)
        found = np.concatenate(rows.collect(_checked_weights))
        return np.asarray(found[:, 0])

    def in_memory(self) -> Engine:
        return SerialEngine()

    def persisted(self, *arrays: Any) -> tuple[Any, ...]:
        return tuple(dask.persist(*arrays))

    def map(self, affine: Affine, a: Any, *, lazy: bool) -> Any:
        if not lazy and is_sparse_matrix(a):  # cutting it up would take longer than the product
            return self.in_memory().map(affine, a, lazy=False)
        shards = shards_of(affine.request(a), pads=False)
        dtype = np.promote_types(affine.dtype, shards.dtype)
        chunks = (shards.row_chunks, *((size,) for size in affine.matrix.shape[1:]))
        result = shards.leaves.each("affine_map", partial(Affine.apply, affine), chunks, dtype)
        source = shards.given["a"]
        return result if lazy or source.on_dask or source.on_disk else result.compute(scheduler="threads")

    def small(self, function: Callable[..., Any], *arguments: Any, like: Like | None = None) -> da.Array:
        if like is None:
            return single_task(function, *arguments)
        result = single_task(_as_array, function, *arguments, name=like.name, shape=like.shape, dtype=like.dtype)
        return result if like.column_chunks is None else result.rechunk({1: like.column_chunks}, method="tasks")

    def now(self, *small: Any) -> tuple[Any, ...]:
        return tuple(compute_objects(self.hooks.progress(single_task(_together, *small)))[0])

    def folded(self, items: Any, function: Callable[[Any], T] | None, merge: Callable[[T, T], T]) -> T | None:
        values = items if function is None else map_objects(function, objects_from(items))
        found: T | None = self.now(merged_in_order(values, merge))[0]
        return found

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        self.now(gathered(list, map_objects(_call, objects_from(items), work=work)))

    def _reduction(self, summary: Any, shards: Shards) -> Reduction:
        self.hooks.reduced(reduction := shards.reduction(summary))
        return reduction


def restored(home: str, comm: None) -> DaskEngine:
    return DaskEngine()


def _as_array(function: Callable[..., Any], *arguments: Any) -> np.ndarray:
    return np.asarray(function(*arguments))


def _checked_weights(block: Block) -> Any:
    block.check_weights()
    return block.weights


def _together(*small: Any) -> tuple[Any, ...]:
    return small


def _call(item: Any, work: Callable[[Any], None]) -> None:
    work(item)
