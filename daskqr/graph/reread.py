"""A second copy of the tasks that produce an array's chunks, held back until they are needed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Alias, Task, TaskRef
from dask.utils import key_split

from ..rows.lazy.shuffles import is_disk_store


def read_again(source: da.Array, after: da.Array) -> da.Array:
    """The object array `source` under new keys, no task of which starts before all of `after` ends.

    Dask's `graph_manipulation.bind` is meant for this, but it does not rename the references
    inside Task objects, so its copy would hold on to the first read.
    """
    token = tokenize(source.name, after.name)
    graph = convert_legacy_graph(dict(source.dask))

    renamed: dict[Any, Any] = {}
    pending = list(flatten(source.__dask_keys__()))
    while pending:
        key = pending.pop()
        if key not in renamed and _can_repeat(graph.get(key), graph):
            renamed[key] = _second_key(key, token)
            pending.extend(graph[key].dependencies)

    index = "ij"[: after.ndim]
    finished = da.blockwise(_nothing, index, after, index, meta=after._meta)
    gate = f"reread-gate-{token}"
    added = {gate: MaterializedLayer({gate: Task(gate, _nothing, *map(TaskRef, flatten(finished.__dask_keys__())))})}
    uncopied = dict(renamed)
    for layer_name, layer in source.dask.layers.items():  # one for one, since annotations belong to layers
        if originals := {uncopied.pop(old): old for old in layer.get_output_keys() if old in uncopied}:
            tasks = {new: _copied(graph[old], new, renamed, gate) for new, old in originals.items()}
            annotations = {
                what: partial(_of_original, value, originals) if callable(value) else value
                for what, value in (layer.annotations or {}).items()
            }
            added[_second_key(layer_name, token)] = MaterializedLayer(tasks, annotations)

    layers = {**source.dask.layers, **finished.dask.layers, **added}
    homes = {key: each for each, layer in layers.items() for key in layer.get_output_keys()}
    dependencies = {**source.dask.dependencies, **finished.dask.dependencies}
    for each, layer in added.items():
        dependencies[each] = {homes.get(key) for task in layer.values() for key in task.dependencies} - {each, None}
    return da.Array(
        HighLevelGraph(layers, dependencies), _second_key(source.name, token), source.chunks, meta=source._meta
    )


def _copied(node: Any, key: Any, renamed: dict[Any, Any], gate: str) -> Any:
    references = {old: renamed[old] for old in node.dependencies if old in renamed}
    task = node.substitute(references, key=key)
    return task if references else Task(key, _first, task, TaskRef(gate))


def _of_original(annotation: Callable[[Any], Any], originals: dict[Any, Any], key: Any) -> Any:
    return annotation(originals[key])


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
