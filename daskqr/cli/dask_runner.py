"""Commands on the Dask engine: one task per shard."""

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate
from typing import Any

import dask.array as da
import numpy as np

from ..files.matrix import Matrix
from ..graph.fitting import DaskEngine
from ..graph.reduction import reduce_shards
from ..graph.shards import Shards
from ..graph.tasks import compute_objects, map_objects, objects_from
from ..graph.tree_q import TreeQ
from ..kernel.block import Block
from ..kernel.local_r import Summary
from ..kernel.shard_q import ShardQ
from ..solve.engine import Engine
from .progress import follow_futures, following_local_tasks
from .runner import Factored, Sink, T


class DaskRunner:
    def __init__(self, *, remote: bool) -> None:
        self._remote = remote
        self.engine: Engine = DaskEngine()

    def _persist(self, label: str, array: da.Array) -> da.Array:
        if not self._remote:
            with following_local_tasks(label):
                return array.persist(scheduler="threads")
        follow_futures(label, array := array.persist())
        return array

    def _compute(self, label: str, array: da.Array) -> list[Any]:
        return compute_objects(self._persist(label, array))

    def once(self, work: Callable[[], T]) -> T:
        return work()

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        self._compute("writing", map_objects(_call, objects_from(items), work=work))

    def summarize(self, matrix: Matrix) -> Summary:
        summary: Summary = self._compute("reading", reduce_shards(_shards(matrix)))[0]
        return summary

    def factor(self, matrix: Matrix) -> Factored:
        tree = TreeQ(_shards(matrix), reread=True, persist=lambda array: self._persist("reading", array))
        heights = compute_objects(map_objects(_height, tree.leaf_summaries))
        first_rows = objects_from(list(accumulate(heights[:-1], initial=0)))

        def stream(z: np.ndarray, sink: Sink) -> None:
            self._compute(
                "writing", map_objects(_write, first_rows, *tree.leaf_arguments(objects_from([z])), sink=sink)
            )

        return Factored(compute_objects(tree.summary)[0], stream)


def _shards(matrix: Matrix) -> Shards:
    return Shards(objects_from(matrix.shards), (math.nan,) * len(matrix.shards), matrix.width, matrix.dtype)


def _call(item: Any, work: Callable[[Any], None]) -> None:
    work(item)


def _height(summary: Summary) -> int:
    return summary.n_rows


def _write(first_row: int, leaf: ShardQ, z: np.ndarray, again: Iterable[Block], sink: Sink) -> None:
    sink(first_row, leaf.products(z, again))
