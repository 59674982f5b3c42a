"""The tree that keeps its Householder factors: R goes up it, and small factors of Q come down."""

from collections.abc import Callable, Iterable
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
from .tasks import map_objects, object_array, tall_array


class TreeQ:
    """Q of the shards, not yet multiplied out. `summary` is one task, which holds R.

    `persist` is applied to the factors, for a caller that computes R before it asks for Q.
    """

    def __init__(self, shards: Shards, *, reread: bool, persist: Callable[[da.Array], da.Array] = lambda x: x) -> None:
        self._shards, self._reread, self._fan_in = shards, reread, fan_in(shards)
        self._leaves = persist(map_objects(shard_qr, shards.tasks, keep=not reread))
        self.summary = self.leaf_summaries = map_objects(_leaf_summary, self._leaves)
        self._levels: list[tuple[da.Array, int]] = []
        while (count := self.summary.npartitions) > 1:
            nodes = persist(self._merged(self.summary))
            self._levels.append((nodes, count))
            self.summary = map_objects(_node_summary, nodes)

    def _merged(self, summaries: da.Array) -> da.Array:
        name = f"qr_uppers-keep-{tokenize(summaries.name, self._fan_in)}"
        refs = list(map(TaskRef, summaries.__dask_keys__()))
        groups = [refs[first : first + self._fan_in] for first in range(0, len(refs), self._fan_in)]
        tasks = {(name, i): Task((name, i), _merge, *group) for i, group in enumerate(groups)}
        return object_array(name, tasks, len(groups), summaries)

    def _handed_down(self, nodes: da.Array, factors: da.Array, count: int) -> da.Array:
        pieces = map_objects(_split, nodes, factors)
        name = f"q_factor-{tokenize(pieces.name)}"
        tasks = {
            (name, i): Task((name, i), getitem, TaskRef((pieces.name, i // self._fan_in)), i % self._fan_in)
            for i in range(count)
        }
        return object_array(name, tasks, count, pieces)

    def leaf_arguments(self, z: da.Array) -> list[da.Array]:
        """For each shard, its ShardQ and the arguments of `products` that give its rows of Q @ z."""
        for nodes, count in reversed(self._levels):
            z = self._handed_down(nodes, z, count)
        return [self._leaves, z, *([read_again(self._shards.tasks, z)] if self._reread else [])]

    def times(self, z: da.Array) -> da.Array:
        """Q @ z, with the shards' row chunks. `z` is one task."""
        shards = self._shards
        return tall_array(q_block, self.leaf_arguments(z), shards.row_chunks, [shards.r_rows], shards.dtype)


def _leaf_summary(leaf: ShardQ) -> Summary:
    return leaf.summary


def _merge(*summaries: Summary) -> tuple[StackQ, Summary]:
    return stack_summaries(summaries)


def _node_summary(node: tuple[StackQ, Summary]) -> Summary:
    return node[1]


def _split(node: tuple[StackQ, Summary], z: np.ndarray) -> list[np.ndarray]:
    return node[0].split(z)


def q_block(leaf: ShardQ, z: np.ndarray, again: Iterable[Block] = ()) -> np.ndarray:
    (block,) = leaf.products(z, again)
    return block
