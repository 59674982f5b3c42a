"""A second copy of the tasks that produce an array's chunks, held back until they are needed."""

from collections.abc import Callable, Iterable
from functools import partial

import dask.array as da
from dask.base import tokenize
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Alias, GraphNode, Task, TaskRef
from dask.typing import Key
from dask.utils import key_split

from ..hints import T
from ..rows.lazy.dask_internals import Effect, as_tasks
from ..rows.lazy.steps import effect, subtasks, whole_graphs
from .tasks import unchanged


def read_again(source: da.Array, after: da.Array) -> da.Array:
    """The object array `source` under new keys, no task of which starts before all of `after` ends.

    Dask's `graph_manipulation.bind` is meant for this, but it does not rename the references
    inside Task objects, so its copy would hold on to the first read.
    """
    token = tokenize(source.name, after.name)
    graph = as_tasks(source.dask, "read an array again for another pass")
    run_once = _run_once(source, graph)

    renamed: dict[Key, Key] = {}
    pending = list(flatten(source.__dask_keys__()))
    while pending:
        key = pending.pop()
        if key not in renamed and key not in run_once and isinstance(graph.get(key), Task | Alias):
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


def _copied(node: GraphNode, key: Key, renamed: dict[Key, Key], gate: str) -> GraphNode:
    references = {old: renamed[old] for old in node.dependencies if old in renamed}
    task = node.substitute(references, key=key)
    return task if references else Task(key, unchanged, task, TaskRef(gate))


def _of_original(annotation: Callable[[Key], T], originals: dict[Key, Key], key: Key) -> T:
    return annotation(originals[key])


def _run_once(source: da.Array, graph: dict[Key, GraphNode]) -> set[Key]:
    """The tasks that both reads share, as they do data and futures, since a second shuffle could give another order.

    One on disk is read again from its files. The results of any other are kept.
    """
    barriers = {key for key, node in graph.items() if _is_special(node)}
    disk_files: set[Key] = set()
    for key in (key for name in whole_graphs(source.dask) for key in source.dask.layers[name] if key in graph):
        joins = [
            subtask for subtask in subtasks(graph[key]) if isinstance(subtask, Task) and len(subtask.dependencies) > 1
        ]
        effects = set(map(effect, joins))
        if Effect.UNKNOWN in effects:
            barriers.add(key)
        elif Effect.THROUGH_DISK in effects:
            disk_files |= graph[key].dependencies
    return disk_files | barriers | {key for key, node in graph.items() if not barriers.isdisjoint(node.dependencies)}


def _is_special(node: GraphNode) -> bool:
    """Whether it is no plain call, and no list or the like. The barrier of a shuffle on a cluster is such a task."""
    return isinstance(node, Task) and type(node) is not Task and not isinstance(node, Iterable)


def _second_key(key: Key, token: str) -> Key:
    head, *index = key if isinstance(key, tuple) else (key,)
    name = f"{key_split(head)}-{tokenize(head, token)}"
    return (name, *index) if index else name


def _nothing(*_: object) -> None:
    return None
