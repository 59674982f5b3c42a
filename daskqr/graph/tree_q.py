"""The tree that keeps its Householder factors: R goes up it, and small factors of Q come down."""

import copy
from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from operator import getitem
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import Block
from ..kernel.local_q import StackQ
from ..kernel.local_r import Summary
from ..kernel.shard_q import ShardQ, shard_qr, stack_summaries
from ..solve.factors import identity
from .reduction import fan_in
from .reread import read_again
from .shards import Shards
from .tasks import gathered, map_objects, object_array, tall_array


class TreeQ:
    """Q of the shards, not yet multiplied out. `summary` is one task, which holds R.

    A small z is one task, or a row of tasks for its column chunks.
    """

    def __init__(self, shards: Shards, *, reread: bool) -> None:
        self.shards, self.reread, self._fan_in = shards, reread, fan_in(shards)
        self.leaves = map_objects(shard_qr, shards.tasks, keep=not reread)
        self.summary = self.leaf_summaries = map_objects(_leaf_summary, self.leaves)
        self._levels: list[da.Array] = []
        while self.summary.npartitions > 1:
            self._levels.append(self._grouped("qr_uppers-keep", _merge, self.summary))
            self.summary = map_objects(_node_summary, self._levels[-1])

    def persisted(self) -> "TreeQ":
        twin = copy.copy(self)
        twin.leaves, twin.summary, *twin._levels = dask.persist(self.leaves, self.summary, *self._levels)
        twin.leaf_summaries = map_objects(_leaf_summary, twin.leaves)
        return twin

    def _grouped(self, name: str, function: Callable[..., Any], below: da.Array, *nodes: da.Array) -> da.Array:
        """One level up: a task for each group of `below`, and for each of its columns. It also gets its node."""
        name = f"{name}-{tokenize(below.name, self._fan_in, *nodes)}"
        count, *columns = below.numblocks
        groups = [range(first, min(first + self._fan_in, count)) for first in range(0, count, self._fan_in)]
        tasks = {}
        for g, *j in np.ndindex(len(groups), *columns):
            refs = [(each.name, g) for each in nodes] + [(below.name, i, *j) for i in groups[g]]
            tasks[name, g, *j] = Task((name, g, *j), function, *map(TaskRef, refs))
        return object_array(name, tasks, (len(groups), *columns), below, *nodes)

    def passed_up(self, projections: da.Array) -> da.Array:
        """From each shard's projections of b's column chunks, a row of tasks that have those of all rows."""
        for nodes in self._levels:
            projections = self._grouped("join", _join, projections, nodes)
        return projections

    def handed_down(self, z: da.Array) -> da.Array:
        """For each shard, what its own Q must be multiplied by."""
        index = "ij"[: z.ndim]
        for below, nodes in reversed(list(pairwise([self.leaves, *self._levels]))):
            lists = da.blockwise(_split, index, nodes, "i", z, index, meta=z._meta, align_arrays=False)
            z = _spread(lists, self._fan_in, below.npartitions)
        return z

    def opened(self, after: da.Array, uses: int = 1) -> list[da.Array]:
        """For each shard, its ShardQ, and if that needs one, a second read which waits for `after`."""
        if not self.reread:
            return [self.leaves]
        again = read_again(self.shards.tasks, after)
        return [self.leaves, again] if uses == 1 else [map_objects(ShardQ.redeemed, self.leaves, again)]

    def times(self, z: da.Array, columns: float) -> da.Array:
        """Q @ z, with the shards' row chunks. `z` is one task."""
        z, shards = self.handed_down(z), self.shards
        return tall_array(q_block, [z, *self.opened(z)], shards.row_chunks, [columns], shards.dtype)

    def formed_times(self, z: da.Array, columns: float) -> da.Array:
        """The same for a full z, in as many flops. Half of them form Q, and need not wait for z."""
        q = self.times(map_objects(identity, self.summary, padded=False), self.shards.k)
        name = f"q_times-{tokenize(q.name, z.name)}"
        # Dask would fuse a blockwise layer with the tasks that form Q.
        tasks = {
            (name, i, 0): Task((name, i, 0), _product, TaskRef((q.name, i, 0)), TaskRef((z.name, 0)))
            for i in range(q.npartitions)
        }
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=[q, z])
        return da.Array(graph, name, (q.chunks[0], (columns,)), meta=q._meta)

    def into(self, sink: Callable[..., None], z: da.Array) -> da.Array:
        """One task, which ends when each shard has given `sink` its first row and its blocks of Q @ z."""
        z, count = self.handed_down(z), self.leaves.npartitions
        first_rows = _spread(gathered(_first_rows, map_objects(_height, self.leaf_summaries)), count, count)
        return gathered(list, map_objects(_sunk, first_rows, z, *self.opened(z), sink=sink))


def _spread(lists: da.Array, length: int, count: int) -> da.Array:
    """A task for each of the `count` items of some lists, all but the last of which have that length."""
    name, shape = f"item-{tokenize(lists.name, length)}", (count, *lists.numblocks[1:])
    tasks = {
        (name, i, *j): Task((name, i, *j), getitem, TaskRef((lists.name, i // length, *j)), i % length)
        for i, *j in np.ndindex(shape)
    }
    return object_array(name, tasks, shape, lists)


def _height(summary: Summary) -> int:
    return summary.n_rows


def _first_rows(heights: list[int]) -> list[int]:
    return list(accumulate(heights, initial=0))


def _sunk(
    first_row: int, z: np.ndarray, leaf: ShardQ, again: Iterable[Block] = (), *, sink: Callable[..., None]
) -> None:
    sink(first_row, leaf.products(z, again))


def _product(q: np.ndarray, z: np.ndarray) -> np.ndarray:
    with one_blas_thread:
        return np.asarray(q @ z)


def _leaf_summary(leaf: ShardQ) -> Summary:
    return leaf.summary


def _merge(*summaries: Summary) -> tuple[StackQ, Summary]:
    return stack_summaries(summaries)


def _node_summary(node: tuple[StackQ, Summary]) -> Summary:
    return node[1]


def _split(node: tuple[StackQ, Summary], z: np.ndarray) -> list[np.ndarray]:
    return node[0].split(z)


def _join(node: tuple[StackQ, Summary], *projections: np.ndarray) -> np.ndarray:
    return node[0].join(projections)


def q_block(z: np.ndarray, leaf: ShardQ, again: Iterable[Block] = ()) -> np.ndarray:
    blocks = list(leaf.products(z, again))
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
