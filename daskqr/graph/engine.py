"""The verbs as Dask graphs. A small value is an array of one chunk, made by one task."""

import functools
import inspect
import operator
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np

from ..engine import Affine, ArraySpec, Engine, KeptQ, Passes, Reduction, SerialEngine, Team, Transpose
from ..hints import Array, Input, T
from ..kernel import Block
from ..rows import Beside, Layout, Operand, Request, is_sparse_matrix, recognise
from .choice import Wanted
from .labels import with_label_warnings
from .lazy_q import LazyQ, reduce_with_split_b
from .panel_q import PanelQ
from .panel_r import Factored, factor_by_panels
from .passes import LazyPasses, reduction_of
from .reduction import local_qr, reduce_by_qr_uppers
from .shards import Shards, shards_of
from .tasks import compute_objects, map_objects, merged_in_order, objects_from, single_task, warn_from_task
from .tree_q import TreeQ


class DaskEngine(Engine):
    """`pads` is for a caller that needs the shapes of results before they are computed.

    One that will ask for R `now` must clear `takes_tiled_r`.
    """

    home = "dask"
    pads = True
    takes_tiled_r = True
    reads_streams = False
    warn = staticmethod(warn_from_task)

    def __init__(self) -> None:
        self.team = _Workers(self)

    @property
    def runs_in_process(self) -> bool:
        return dask.base.get_scheduler() in (None, dask.threaded.get, dask.get)

    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        shows_r = not now and request.b is None  # only then is R's shape promised to anyone
        shards = shards_of(self._allowed(request), either_way=either_way, pads=self.pads and shows_r, wanted="r")
        if shards.by_panels:
            return self._reduction(factor_by_panels(shards, keep=False), shards, now=now)
        if shards.split_b is not None:
            return reduction_of(self, reduce_with_split_b(shards, shards.split_b), shards, now=now)
        return reduction_of(self, reduce_by_qr_uppers(local_qr(shards)), shards, now=now)

    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> KeptQ:
        wanted: Wanted | None = None if reread or self.hooks.sink else "q and r"  # panels keep all their reflectors
        shards = shards_of(self._allowed(request), either_way=either_way, pads=self.pads, wanted=wanted)
        if shards.by_panels:
            found = factor_by_panels(shards, keep=True)
            return PanelQ(found.q, found.summary, self._reduction(found, shards, now=False), shards, request.a)
        tree = TreeQ(shards, reread=reread)
        return LazyQ(tree, reduction_of(self, tree.summary, shards, now=False), request.a, self.hooks.sink)

    def _allowed(self, request: Request) -> Request:
        return request if self.takes_tiled_r else replace(request, r_in_tiles=False)

    def _reduction(self, found: Factored, shards: Shards, *, now: bool) -> Reduction:
        return replace(reduction_of(self, found.summary, shards, now=now), tiled_r=found.tiled_r)

    def passes(self, request: Request, *, reread: bool, either_way: bool = False) -> Passes:
        return LazyPasses(self, shards_of(request, either_way=either_way, pads=self.pads, wanted="r"), reread=reread)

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

    def persisted(self, *arrays: da.Array) -> tuple[da.Array, ...]:
        return tuple(dask.persist(*arrays))

    def map(self, affine: Affine, a: Input, *, lazy: bool, beside: Beside | None = None) -> Array:
        if not lazy and is_sparse_matrix(a):  # cutting it up would take longer than the product
            return SerialEngine().map(affine, a, lazy=False, beside=beside)
        shards = shards_of(affine.request(a, beside), pads=False)
        dtype = np.promote_types(affine.dtype, shards.dtype)
        chunks = (shards.row_chunks, *((size,) for size in affine.matrix.shape[1:]))
        result = shards.leaves.each("affine_map", partial(Affine.apply, affine), chunks, dtype)
        result, source = with_label_warnings(result, shards.given), shards.given["a"]
        return result if lazy or source.on_dask or source.on_disk else result.compute(scheduler="threads")

    def small(self, function: Callable[..., T], *arguments: object, once: bool = False) -> da.Array:
        return single_task(function, *arguments)

    def array(self, spec: ArraySpec, function: Callable[..., np.ndarray], *arguments: object) -> da.Array:
        result = single_task(_as_array, function, *arguments, name=spec.name, shape=spec.shape, dtype=spec.dtype)
        return result if spec.column_chunks is None else result.rechunk({1: spec.column_chunks}, method="tasks")

    def now(self, *small: object) -> tuple[Any, ...]:
        return tuple(compute_objects(self.hooks.progress(single_task(_together, *small)))[0])


class _Workers(Team):
    """One process makes the call, so there is nothing to agree on. But tasks run side by side."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    def fold(self, tasks: list[Callable[[], T]] | da.Array, merge: Callable[[T, T], T]) -> T | None:
        results = map_objects(operator.call, objects_from(tasks)) if isinstance(tasks, list) else tasks
        return self._engine.now(merged_in_order(results, merge))[0]


def _as_array(function: Callable[..., object], *arguments: object) -> np.ndarray:
    return np.asarray(function(*arguments))


def _checked_weights(block: Block) -> np.ndarray | None:
    block.check_weights()
    return block.weights


def on_dask(method: Callable[..., T]) -> Callable[..., T]:
    """A method as a public function."""

    @functools.wraps(method)
    def function(*arguments: object, **options: object) -> T:
        return method(DaskEngine(), *arguments, **options)

    signature = inspect.signature(method)
    vars(function)["__signature__"] = signature.replace(parameters=list(signature.parameters.values())[1:])
    return function


def _together(*small: object) -> tuple[object, ...]:
    return small
