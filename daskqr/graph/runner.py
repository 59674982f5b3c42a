"""The calls of `panels` as tasks, and its grids as Dask arrays."""

from collections.abc import Iterable, Sequence

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, GraphNode, Task, TaskRef
from dask.typing import Key
from numpy.typing import DTypeLike

from ..panels import Call, Handle, Runner, TileGrid
from .leaves import chunk_of
from .tasks import Chunks


class GraphRunner(Runner):
    """The `inputs` have every task that a handle from elsewhere names. With the `recipe`, they decide all calls."""

    def __init__(self, inputs: Sequence[da.Array | None], *recipe: object) -> None:
        self._inputs = [x for x in inputs if x is not None]
        self._token = tokenize([x if x is None else x.name for x in inputs], recipe)
        self._tasks: dict[Key, GraphNode] = {}
        self._count = 0

    def run(self, name: str, calls: list[Call]) -> list[Handle]:
        handles = []
        for function, arguments, _ in calls:
            key, self._count = (f"{name}-{self._token}", self._count), self._count + 1
            self._tasks[key] = Task(key, function, *(x.content if isinstance(x, Handle) else x for x in arguments))
            handles.append(Handle(TaskRef(key)))
        return handles

    def array(self, name: str, grid: TileGrid) -> da.Array:
        """Of a grid that has every tile."""
        return self._collected(name, grid.tiles.items(), (tuple(grid.heights), tuple(grid.widths)), grid.dtype)

    def objects(self, name: str, handles: Sequence[Handle]) -> da.Array:
        return self._collected(
            name, zip(np.ndindex(len(handles)), handles, strict=True), ((1,) * len(handles),), object
        )

    def _collected(
        self, name: str, handles: Iterable[tuple[tuple[int, ...], Handle]], chunks: Chunks, dtype: DTypeLike
    ) -> da.Array:
        """Its graph has all tasks so far."""
        name = f"{name}-{tokenize(self._token, self._count)}"
        aliases = {(name, *index): Alias((name, *index), each.content) for index, each in handles}
        # Where its graph meets a persisted twin's, an array loses its own layer and what that depends on.
        work = HighLevelGraph.from_collections(own := _tasks_of(name), self._tasks, self._inputs)
        below = {*work.dependencies[own], *(work.layers.keys() & {_tasks_of(x.name) for x in self._inputs})}
        graph = HighLevelGraph({**work.layers, name: aliases}, {**work.dependencies, own: below, name: {own}})
        self._inputs, self._tasks = [da.Array(graph, name, chunks, meta=np.empty([0] * len(chunks), dtype))], {}
        return self._inputs[0]


def _tasks_of(name: str) -> str:
    """The layer that makes the values of an array, which only names them."""
    return f"tasks-of-{name}"


def handle_of(x: da.Array, *index: int) -> Handle:
    """That chunk. A vector has the index of one column."""
    return Handle(chunk_of(x, *index[: x.ndim]))


def grid_of(x: da.Array) -> TileGrid:
    """Of a matrix of our own, whose chunks need no checks."""
    return TileGrid({(i, j): handle_of(x, i, j) for i, j in np.ndindex(x.numblocks)}, x.chunks[0], x.chunks[1], x.dtype)
