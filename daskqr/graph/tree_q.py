"""The tree that keeps its Householder factors: R goes up it, and small factors of Q come down."""

from collections.abc import Callable, Iterable
from itertools import accumulate
from operator import getitem

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from ..kernel.block import Block
from ..kernel.local_q import StackQ
from ..kernel.local_r import Summary
from ..kernel.shard_q import ShardQ, shard_qr, stack_summaries
from .reduction import fan_in
from .reread import read_again
from .shards import Shards
from .tasks import gathered, map_objects, object_array, tall_array


class TreeQ:
    """Q of the shards, not yet multiplied out. `summary` is one task, which holds R."""

    def __init__(self, shards: Shards, *, reread: bool) -> None:
        self._shards, self._reread, self._fan_in = shards, reread, fan_in(shards)
        self._leaves = map_objects(shard_qr, shards.tasks, keep=not reread)
        self.summary = self._leaf_summaries = map_objects(_leaf_summary, self._leaves)
        self._levels: list[tuple[da.Array, int]] = []
        while (count := self.summary.npartitions) > 1:
            nodes = self._merged(self.summary)
            self._levels.append((nodes, count))
            self.summary = map_objects(_node_summary, nodes)

    def _merged(self, summaries: da.Array) -> da.Array:
        name = f"qr_uppers-keep-{tokenize(summaries.name, self._fan_in)}"
        refs = list(map(TaskRef, summaries.__dask_keys__()))
        groups = [refs[first : first + self._fan_in] for first in range(0, len(refs), self._fan_in)]
        tasks = {(name, i): Task((name, i), _merge, *group) for i, group in enumerate(groups)}
        return object_array(name, tasks, len(groups), summaries)

    def _leaf_arguments(self, z: da.Array) -> list[da.Array]:
        """For each shard, its ShardQ and the arguments of `products` that give its rows of Q @ z."""
        for nodes, count in reversed(self._levels):
            z = _spread(map_objects(_split, nodes, z), self._fan_in, count)
        return [self._leaves, z, *([read_again(self._shards.tasks, z)] if self._reread else [])]

    def times(self, z: da.Array) -> da.Array:
        """Q @ z, with the shards' row chunks. `z` is one task."""
        shards = self._shards
        return tall_array(q_block, self._leaf_arguments(z), shards.row_chunks, [shards.k], shards.dtype)

    def into(self, sink: Callable[..., None], z: da.Array) -> da.Array:
        """One task, which ends when each shard has given `sink` its first row and its blocks of Q @ z."""
        count = self._leaves.npartitions
        first_rows = _spread(gathered(_first_rows, map_objects(_height, self._leaf_summaries)), count, count)
        return gathered(list, map_objects(_sunk, first_rows, *self._leaf_arguments(z), sink=sink))


def _spread(lists: da.Array, length: int, count: int) -> da.Array:
    """A task for each of the `count` items of some lists, all but the last of which have that length."""
    name = f"item-{tokenize(lists.name, length)}"
    tasks = {(name, i): Task((name, i), getitem, TaskRef((lists.name, i // length)), i % length) for i in range(count)}
    return object_array(name, tasks, count, lists)


def _height(summary: Summary) -> int:
    return summary.n_rows


def _first_rows(heights: list[int]) -> list[int]:
    return list(accumulate(heights, initial=0))


def _sunk(
    first_row: int, leaf: ShardQ, z: np.ndarray, again: Iterable[Block] = (), *, sink: Callable[..., None]
) -> None:
    sink(first_row, leaf.products(z, again))


def _leaf_summary(leaf: ShardQ) -> Summary:
    return leaf.summary


def _merge(*summaries: Summary) -> tuple[StackQ, Summary]:
    return stack_summaries(summaries)


def _node_summary(node: tuple[StackQ, Summary]) -> Summary:
    return node[1]


def _split(node: tuple[StackQ, Summary], z: np.ndarray) -> list[np.ndarray]:
    return node[0].split(z)


def q_block(leaf: ShardQ, z: np.ndarray, again: Iterable[Block] = ()) -> np.ndarray:
    blocks = list(leaf.products(z, again))
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
