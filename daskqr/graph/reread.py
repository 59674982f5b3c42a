"""A second copy of the tasks that produce an array's chunks, held back until they are needed."""

from typing import Any

import dask.array as da
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Alias, Task, TaskRef
from dask.utils import key_split

from ..rows.lazy.shuffles import is_disk_store
from .tasks import OBJECTS


def read_again(source: da.Array, after: da.Array) -> da.Array:
    """The object array `source` under new keys, no task of which starts before all of `after` ends.

    Dask's `graph_manipulation.bind` is meant for this, but it does not rename the references
    inside Task objects, so its copy would hold on to the first read.
    """
    token = tokenize(source.name, after.name)
    graph = convert_legacy_graph(dict(source.dask))
    outputs = source.__dask_keys__()

    renamed: dict[Any, Any] = {}
    pending = list(outputs)
    while pending:
        key = pending.pop()
        if key not in renamed and _can_repeat(graph.get(key), graph):
            renamed[key] = _second_key(key, token)
            pending.extend(graph[key].dependencies)

    index = "ij"[: after.ndim]
    finished = da.blockwise(_nothing, index, after, index, meta=after._meta)
    gate = f"reread-gate-{token}"
    tasks: dict[Any, Any] = {gate: Task(gate, _nothing, *map(TaskRef, flatten(finished.__dask_keys__())))}
    for old, new in renamed.items():
        references = {key: renamed[key] for key in graph[old].dependencies if key in renamed}
        task = graph[old].substitute(references, key=new)
        tasks[new] = task if references else Task(new, _first, task, TaskRef(gate))

    name = f"reread-{token}"
    for i, key in enumerate(outputs):
        tasks[name, i] = Alias((name, i), renamed.get(key, key))
    shared = {key for task in tasks.values() for key in task.dependencies} - tasks.keys()
    layers = {**source.dask.layers, **finished.dask.layers}
    needed = {each for each, layer in layers.items() if not shared.isdisjoint(layer.get_output_keys())}
    dependencies = {**source.dask.dependencies, **finished.dask.dependencies, name: needed}
    return da.Array(HighLevelGraph({**layers, name: tasks}, dependencies), name, source.chunks, meta=OBJECTS)


def _can_repeat(node: Any, graph: dict[Any, Any]) -> bool:
    """Data and futures are shared, not copied. So is a shuffle, which runs once: one on disk is read again there."""
    if not isinstance(node, Task | Alias) or is_disk_store(node.key):
        return False
    return not any(type(graph.get(key)).__name__ == "P2PBarrierTask" for key in node.dependencies)


def _second_key(key: Any, token: str) -> Any:
    head, *index = key if isinstance(key, tuple) else (key,)
    name = f"{key_split(head)}-{tokenize(head, token)}"
    return (name, *index) if index else name


def _nothing(*_: Any) -> None:
    return None


def _first(value: Any, _: Any) -> Any:
    return value
