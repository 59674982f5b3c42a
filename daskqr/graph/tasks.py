"""Small helpers for building graphs whose tasks return things other than array chunks."""

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, chain
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.layers import ArrayValuesDep
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key
from dask.utils import funcname
from numpy.typing import DTypeLike

from ..hints import T
from ..kernel import merge_pairwise
from ..rows.lazy.own_steps import OwnSteps

OBJECTS = np.empty(0, object)
TaskFunction = Callable[..., object]
Position = Sequence[Any]  # a chunk's number, and its first row or None
Indexed = tuple[object, str | None]  # an argument of blockwise tasks, and its index
Chunks = tuple[tuple[float, ...], ...]


def object_array(name: str, tasks: Mapping[Key, object], shape: tuple[int, ...], *inputs: da.Array) -> da.Array:
    """A Dask array that only serves to name keys, such as (name, 0) to (name, shape[0] - 1)."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=list(inputs))
    return da.Array(graph, name, tuple((1,) * count for count in shape), meta=np.empty([0] * len(shape), object))


def single_task(
    function: TaskFunction,
    *arguments: object,
    shape: Sequence[float] = (1,),
    dtype: DTypeLike = object,
    name: str | None = None,
) -> da.Array:
    """A one-chunk array made by one task. One-chunk arrays among the arguments arrive computed."""
    name = f"{name or funcname(function).strip('_')}-{tokenize(function, arguments, shape, dtype)}"
    inputs = [argument for argument in arguments if isinstance(argument, da.Array)]
    refs = [TaskRef((x.name, *[0] * x.ndim)) if isinstance(x, da.Array) else x for x in arguments]
    key = (name, *[0] * len(shape))
    graph = HighLevelGraph.from_collections(name, {key: Task(key, function, *refs)}, dependencies=inputs)
    return da.Array(graph, name, tuple((size,) for size in shape), meta=np.empty([0] * len(shape), dtype))


def map_objects(function: TaskFunction, *arrays: da.Array, **constants: object) -> da.Array:
    """One task for each position of some object arrays."""
    indexed = [item for array in arrays for item in (array, "i")]
    return da.blockwise(function, "i", *indexed, meta=OBJECTS, align_arrays=False, **constants)


def with_small(function: TaskFunction, array: da.Array, small: da.Array) -> da.Array:
    """One task for each item of an object array, which also gets the one small value."""
    return da.blockwise(_with_first, "i", function, None, array, "i", small, "k", meta=OBJECTS, align_arrays=False)


def _with_first(function: TaskFunction, item: object, small: list[object]) -> object:
    return function(item, small[0])


def grid_of_tasks(
    function: TaskFunction, arguments: list[Indexed], chunks: Chunks = (), dtype: DTypeLike = object
) -> da.Array:
    """One task for each row chunk i and column chunk j, which gives an object, or a chunk of `chunks`."""
    options = {"adjust_chunks": dict(zip("ij", chunks, strict=False)), "meta": np.empty((0, 0), dtype)}
    return da.blockwise(function, "ij", *chain(*arguments), align_arrays=False, **options)


def gathered(function: TaskFunction, array: da.Array) -> da.Array:
    """One task, which gets the list of an object array's items."""
    return da.blockwise(function, "k", array, "i", new_axes={"k": 1}, meta=OBJECTS)


def merged_in_order(array: da.Array, merge: Callable[[T, T], T]) -> da.Array:
    """The root of a tree over an object array's items: a binary one, since they may be large. None is left out."""
    while (count := array.npartitions) > 1:
        name = f"merged-{tokenize(array.name, merge)}"
        refs = [TaskRef((array.name, i)) for i in range(count)]
        tasks = [Task((name, i // 2), _merged, merge, *refs[i : i + 2]) for i in range(0, count, 2)]
        array = object_array(name, {task.key: task for task in tasks}, (len(tasks),), array)
    return array


def _merged(merge: Callable[[T, T], T], *items: T | None) -> T | None:
    return merge_pairwise((item for item in items if item is not None), merge)


def chunk_positions(row_chunks: Sequence[float]) -> ArrayValuesDep:
    """A blockwise argument that tells each task its chunk's number and first row, or None."""
    starts = enumerate(accumulate(row_chunks[:-1], initial=0))
    positions = {(i,): [i, None if math.isnan(start) else int(start)] for i, start in starts}
    return ArrayValuesDep((tuple(row_chunks),), positions)


def objects_from(items: Sequence[object]) -> da.Array:
    name = f"items-{uuid.uuid4().hex}"
    nodes = OwnSteps({(name, i): DataNode((name, i), item) for i, item in enumerate(items)})
    return object_array(name, nodes, (len(items),))


def compute_objects(array: da.Array) -> list[Any]:
    return list(map_objects(_in_array, array).compute())


def _in_array(value: object) -> np.ndarray:
    array = np.empty(1, object)
    array[0] = value
    return array


def warn_from_task(message: str) -> None:
    """From a worker of a cluster, the warning goes to the clients."""
    from distributed import warn

    warn(message)


def unchanged(value: T, *waited_for: object) -> T:
    return value


def column_chunks(x: da.Array) -> tuple[Any, ...]:
    """A vector counts as one column. NaN is an unknown width."""
    return x.chunks[1] if x.ndim == 2 else (1,)


def shaped_like(x: da.Array, result: da.Array) -> da.Array:
    return result if x.ndim == 2 else result[:, 0]
