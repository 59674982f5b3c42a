"""One pass over a field in the chunks that it comes in, for work that needs no cell's whole series."""

import uuid
from collections.abc import Callable, Hashable
from itertools import product

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ..hints import DataArray, Piece
from .grid import Ranges, as_dense, chunk_cuts, ranges_of, stored_units


def own_cuts(field: DataArray) -> dict[Hashable, tuple[int, ...]]:
    """Dask's; or else whole chunks of its file, several at a time if they are small."""
    cuts = field.chunks or chunk_cuts(field.shape, 1, list(stored_units(field).values()))
    return dict(zip(field.dims, cuts, strict=True))


def each_chunk(
    field: DataArray, dim: Hashable, function: Callable[..., object], beside: Callable[[Ranges], object]
) -> da.Array:
    """An array of objects, for `Team.fold`: `function(values, steps, beside(cells))` of each chunk.

    `values` has `dim` first, and `steps` and `cells` are its ranges. Chunks of the same cells share what is `beside`.
    """
    name, axis = f"chunks-{uuid.uuid4().hex}", field.dims.index(dim)
    ranges = [ranges_of(cuts) for cuts in own_cuts(field).values()]
    tasks: dict[tuple[str, int], object] = {}
    shared: dict[Hashable, DataNode] = {}
    for i, (index, chunk) in enumerate(zip(np.ndindex(*map(len, ranges)), product(*ranges), strict=True)):
        key = (f"beside-{name}", 0, *index[:axis], *index[axis + 1 :])
        if key not in shared:
            shared[key] = DataNode(key, beside(chunk[:axis] + chunk[axis + 1 :]))
        stored = TaskRef((field.data.name, *index)) if field.chunks else DataNode(None, field.variable[chunk])
        tasks[name, i] = Task((name, i), _of_chunk, function, stored, axis, chunk[axis], TaskRef(key))
    graph = HighLevelGraph.from_collections(name, shared | tasks, dependencies=[field.data] if field.chunks else [])
    return da.Array(graph, name, ((1,) * len(tasks),), meta=np.empty(0, object))


def _of_chunk(function: Callable[..., object], stored: Piece, axis: int, steps: slice, beside: object) -> object:
    return function(np.moveaxis(as_dense(stored), axis, 0), steps, beside)
