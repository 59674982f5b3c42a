"""Values that are found by a chunk's number, whether each has a task of its own or many share one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import getitem

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from ..hints import T
from .tasks import Chunks, TaskFunction, map_objects, object_array


@dataclass(frozen=True)
class PerChunk:
    """With `places`, each task gives a collection, and item i is at `places[i]`: a task, and an index into it.

    A second axis of `tasks` is for the column chunks of z.
    """

    tasks: da.Array
    places: Sequence[tuple[int, int]] | None = None

    def __len__(self) -> int:
        return int(self.tasks.numblocks[0] if self.places is None else len(self.places))

    def at(self, i: int, *j: int) -> Task | TaskRef:
        """Item i, as an argument of a task."""
        if self.places is None:
            return TaskRef((self.tasks.name, i, *j))
        task, index = self.places[i]
        return Task(None, getitem, TaskRef((self.tasks.name, task, *j)), index)

    def mapped(self, function: TaskFunction) -> "PerChunk":
        """Where tasks are shared, they must give dicts."""
        if self.places is None:
            return PerChunk(map_objects(function, self.tasks))
        return replace(self, tasks=map_objects(partial(each_value, function), self.tasks))

    def apart(self) -> da.Array:
        """A task for each."""
        if self.places is None:
            return self.tasks
        name, shape = f"item-{tokenize(self.tasks.name, len(self))}", (len(self), *self.tasks.numblocks[1:])
        tasks = {(name, *index): self.at(*index).substitute({}, key=(name, *index)) for index in np.ndindex(shape)}
        return object_array(name, tasks, shape, self.tasks)


def each_value(function: Callable[..., T], items: Mapping[int, object]) -> dict[int, T]:
    return {i: function(item) for i, item in items.items()}


def zipped(
    name: str,
    function: TaskFunction,
    items: Sequence[PerChunk],
    chunks: Chunks | None = None,
    dtype: DTypeLike = object,
) -> da.Array:
    """A task for each i, which gets item i of each, and gives an object, or a row chunk of `chunks`."""
    inputs, chunks = [each.tasks for each in items], chunks or ((1,) * len(items[0]),)
    name = f"{name}-{tokenize(function, [x.name for x in inputs])}"
    keys = [(name, i, *[0] * len(chunks[1:])) for i in range(len(items[0]))]
    tasks = {key: Task(key, function, *(each.at(i) for each in items)) for i, key in enumerate(keys)}
    graph = HighLevelGraph.from_collections(name, tasks, inputs)
    return da.Array(graph, name, chunks, meta=np.empty([0] * len(chunks), dtype))
