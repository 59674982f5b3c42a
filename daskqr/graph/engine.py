"""The verbs as Dask graphs. A small value is an array of one chunk, made by one task."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np

from ..rows.labels import warn_reordered
from ..rows.pairing import warn_if_reordered
from ..rows.request import Request
from ..solve.affine import Affine
from ..solve.engine import Engine, KeptQ, Like, Reduction
from .arrays import unknown
from .labels import reordered_operands, with_label_warnings
from .lazy_q import LazyQ, reduce_with_split_b
from .reduction import reduce_shards
from .shards import Shards, shards_of
from .tasks import compute_objects, gathered, map_objects, objects_from, single_task, warn_from_task
from .tree_q import TreeQ


class DaskEngine(Engine):
    """`pads` is for a caller that needs the shapes of results before they are computed."""

    home = "dask"
    pads = True
    warn = staticmethod(warn_from_task)

    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        shows_r = not now and request.b is None  # only then is R's shape promised to anyone
        shards = shards_of(request, either_way=either_way, pads=self.pads and shows_r)
        summary = reduce_shards(shards) if shards.split_b is None else reduce_with_split_b(shards, shards.split_b)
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

    def map(self, affine: Affine, a: Any, *, lazy: bool) -> Any:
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

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        self.now(gathered(list, map_objects(_call, objects_from(items), work=work)))

    def _reduction(self, summary: Any, shards: Shards) -> Reduction:
        b = getattr(shards.given.get("b"), "lazy", None)
        b_chunks = b.chunks[1] if b is not None and b.ndim == 2 and not unknown(b.shape[1]) else None
        sizes = (shards.m, shards.n, shards.k, shards.padded, b_chunks)
        reduction = Reduction(summary, shards.layout, shards.dtype, *sizes)
        self.hooks.reduced(reduction)
        return reduction


def restored(home: str, comm: None) -> DaskEngine:
    return DaskEngine()


def _as_array(function: Callable[..., Any], *arguments: Any) -> np.ndarray:
    return np.asarray(function(*arguments))


def _together(*small: Any) -> tuple[Any, ...]:
    return small


def _call(item: Any, work: Callable[[Any], None]) -> None:
    work(item)
