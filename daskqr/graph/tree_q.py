"""The tree that keeps its Householder factors: R goes up it, and small factors of Q come down."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import attrgetter, itemgetter

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..engine import identity
from ..kernel import Block, ShardQ, StackQ, Summary, one_blas_thread, shard_qr, stack_summaries
from .per_chunk import PerChunk, each_value, zipped
from .reread import read_again
from .shards import Shards
from .tasks import TaskFunction, gathered, map_objects, object_array, with_small
from .tree import tree_for


class TreeQ:
    """Q of the shards, not yet multiplied out. `summary` is one task, which holds R.

    A small z is one task, or a row of tasks for its column chunks.
    """

    def __init__(self, shards: Shards, *, reread: bool = False, leaves: da.Array | None = None) -> None:
        """`leaves` has the ShardQ of something else with the shards' rows."""
        tree, local_qr = tree_for(shards.n), partial(shard_qr, keep=not reread)
        self.shards, self.reread, self._fan_in = shards, reread, tree.fan_in
        if leaves is not None:
            self._leaves = PerChunk(leaves)
        elif batches := shards.batches(tree):
            places = sorted((i, number) for number, batch in enumerate(batches) for i in batch.chunks)
            tasks = shards.leaves.in_batches("shard_qr", partial(each_value, local_qr), batches)
            self._leaves = PerChunk(tasks, [(number, i) for i, number in places])
        else:
            self._leaves = PerChunk(shards.leaves.each("shard_qr", local_qr))
        # Tasks of their own, so that a merge does not pull the reflectors to its worker.
        summaries = self._leaves.mapped(attrgetter("summary"))
        self._levels: list[da.Array] = []
        while len(summaries) > 1:
            self._levels.append(self._grouped("qr_uppers-keep", _merge, summaries))
            summaries = PerChunk(self._levels[-1]).mapped(itemgetter(1))
        self.summary = summaries.tasks

    def persisted(self) -> "TreeQ":
        twin = copy.copy(self)
        leaves, twin.summary, *twin._levels = dask.persist(self._leaves.tasks, self.summary, *self._levels)
        twin._leaves = replace(self._leaves, tasks=leaves)
        return twin

    def with_leaves(self, function: Callable[[ShardQ, np.ndarray], ShardQ], small: da.Array) -> "TreeQ":
        twin = copy.copy(self)
        twin._leaves = PerChunk(with_small(function, self._leaves.apart(), small))
        return twin

    def outline(self) -> da.Array:
        """An array of no columns with the shards' rows."""
        return zipped("outline", _no_columns, [self._leaves], (self.shards.row_chunks, (0,)), self.shards.dtype)

    def _grouped(self, name: str, function: TaskFunction, below: PerChunk, *nodes: da.Array) -> da.Array:
        """One level up: a task for each group of `below`, and for each of its columns. It also gets its node."""
        name, columns = f"{name}-{tokenize(below.tasks.name, self._fan_in, *nodes)}", below.tasks.numblocks[1:]
        groups = [range(len(below))[first : first + self._fan_in] for first in range(0, len(below), self._fan_in)]
        tasks = {}
        for g, *j in np.ndindex(len(groups), *columns):
            arguments = [TaskRef((each.name, g)) for each in nodes] + [below.at(i, *j) for i in groups[g]]
            tasks[name, g, *j] = Task((name, g, *j), function, *arguments)
        return object_array(name, tasks, (len(groups), *columns), below.tasks, *nodes)

    def passed_up(self, projections: da.Array) -> da.Array:
        """From each shard's projections of b's column chunks, a row of tasks that have those of all rows."""
        for nodes in self._levels:
            projections = self._grouped("join", _join, PerChunk(projections), nodes)
        return projections

    def handed_down(self, z: da.Array) -> PerChunk:
        """For each shard, what its own Q must be multiplied by."""
        index, factors = "ij"[: z.ndim], PerChunk(z)
        counts = [len(self._leaves), *(nodes.npartitions for nodes in self._levels)]
        for count, nodes in reversed(list(zip(counts, self._levels, strict=False))):
            lists = da.blockwise(_split, index, nodes, "i", factors.apart(), index, meta=z._meta, align_arrays=False)
            factors = PerChunk(lists, [divmod(i, self._fan_in) for i in range(count)])
        return factors

    def opened(self, after: da.Array, uses: int = 1) -> list[PerChunk]:
        """For each shard, its ShardQ, and if that needs one, a second read which waits for `after`."""
        if not self.reread:
            return [self._leaves]
        both = [self._leaves, PerChunk(read_again(self.shards.leaves.itself(), after))]
        return both if uses == 1 else [PerChunk(zipped("redeemed", ShardQ.redeemed, both))]

    def times(self, z: da.Array, columns: float) -> da.Array:
        """Q @ z, with the shards' row chunks. `z` is one task."""
        factors, chunks = self.handed_down(z), (self.shards.row_chunks, (columns,))
        return zipped("q_block", q_block, [factors, *self.opened(factors.tasks)], chunks, self.shards.dtype)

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
        factors, heights = self.handed_down(z), self._leaves.mapped(_height)
        first_rows = PerChunk(gathered(_first_rows, heights.apart()), [(0, i) for i in range(len(heights))])
        return gathered(list, zipped("sunk", partial(_sunk, sink), [first_rows, factors, *self.opened(factors.tasks)]))


def _height(leaf: ShardQ) -> int:
    return leaf.summary.n_rows


def _no_columns(leaf: ShardQ) -> np.ndarray:
    return np.empty((_height(leaf), 0))


def _first_rows(heights: list[int]) -> list[int]:
    return list(accumulate(heights, initial=0))


def _sunk(sink: Callable[..., None], first_row: int, z: np.ndarray, leaf: ShardQ, again: Iterable[Block] = ()) -> None:
    sink(first_row, leaf.products(z, again))


def _product(q: np.ndarray, z: np.ndarray) -> np.ndarray:
    with one_blas_thread:
        return np.asarray(q @ z)


def _merge(*summaries: Summary) -> tuple[StackQ, Summary]:
    return stack_summaries(summaries)


def _split(node: tuple[StackQ, Summary], z: np.ndarray) -> list[np.ndarray]:
    return node[0].split(z)


def _join(node: tuple[StackQ, Summary], *projections: np.ndarray) -> np.ndarray:
    return node[0].join(projections)


def q_block(z: np.ndarray, leaf: ShardQ, again: Iterable[Block] = ()) -> np.ndarray:
    blocks = list(leaf.products(z, again))
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
