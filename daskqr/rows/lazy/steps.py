"""The steps that made an array from a table, as far as the array's graph shows them.

An operation on Dask arrays adds a layer on top of theirs, and places every row by its position. A dataframe
instead hands over all of its graph as one layer. So only such whole graphs need reading.
"""

import functools
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import dask.array as da
from dask.highlevelgraph import HighLevelGraph, Layer, MaterializedLayer
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef
from dask.typing import Key
from dask.utils import apply, methodcaller

from .dask_internals import Effect, as_tasks, effect_of, is_array_layer

_FEATURE = "pair the rows of an array that was made from a dataframe"


class Steps:
    """The tasks below an operand's array operations, with those that Dask has fused taken apart.

    `outputs` are the keys that the array operations read, and `tasks` has what they depend on, inputs first.
    """

    def __init__(self, array: da.Array | None) -> None:
        graph = HighLevelGraph({}, {}) if array is None else array.dask
        names = whole_graphs(graph)
        self._stored = _tasks_below(graph, names) if names else {}
        self.outputs = [key for name in names for key in _outputs(graph, name)]
        self.tasks = _inputs_first(_unfused(self._stored), self.outputs)
        self._counts = Counter(map(stage_of, self.tasks))

    def width(self, key: Key) -> int:
        """The number of partitions in the key's stage."""
        return self._counts[stage_of(key)]

    def runnable(self, keys: list[Key]) -> dict[Key, GraphNode]:
        """A graph that computes those keys."""
        steps = _inputs_first(self.tasks, keys).items()
        return {key: node.substitute({}, key=key) for key, node in steps if not is_future(node)}

    def shared_with(self, other: "Steps") -> set[Key]:
        """The keys for which both get the same value, when they are computed together."""
        shared: set[Key] = set()
        for key, step in self.tasks.items():
            if key in other.tasks:
                # Dask runs a key once. A step inside a fused task runs in each, so it needs the same inputs.
                runs_once = key in self._stored and key in other._stored
                if runs_once or step.dependencies | other.tasks[key].dependencies <= shared:
                    shared.add(key)
        return shared


def stage_of(key: Key) -> str:
    """The name that the tasks for all partitions of one operation share."""
    return str(key[0] if isinstance(key, tuple) else key)


def whole_graphs(graph: HighLevelGraph) -> list[str]:
    """The layers that have several stages of work, and are not an operation on arrays."""
    return [name for name, layer in graph.layers.items() if _may_hold_table(layer) and not _rests_on_array(graph, name)]


def function_name(task: Task) -> str:
    """The full name of what the task calls, such as "numpy.add" or "method.dropna"."""
    function = task.args[0] if task.func is apply else task.func
    while isinstance(function, functools.partial):
        function = function.func
    if isinstance(function, methodcaller):
        return f"method.{function.method}"
    if isinstance(owner := getattr(function, "__self__", None), type):
        return f"{owner.__module__}.{owner.__qualname__}.{function.__name__}"
    if hasattr(function, "__qualname__") and hasattr(function, "__module__"):
        return f"{function.__module__}.{function.__qualname__}"
    kind = f"{type(function).__module__}.{type(function).__qualname__}"
    return f"{kind}.{function.__name__}" if hasattr(function, "__name__") else kind


def effect(task: Task, within: Key | None = None) -> Effect:
    """`within` is the key of the task that it is an argument of, if it has none of its own."""
    return effect_of(function_name(task), stage_of(task.key or within))


def subtasks(node: GraphNode) -> Iterator[GraphNode]:
    """The steps that Dask fused into the node, or else the node itself."""
    if _is_fused(node):
        for inner in node.args[0].values():
            yield from subtasks(inner)
    else:
        yield node


def _is_fused(node: object) -> bool:
    """Whether it is a call of a subgraph: its tasks, its output key, its input keys, and then their values."""
    if not isinstance(node, Task) or len(node.args) < 3 or not isinstance(subgraph := node.args[0], dict):
        return False
    return bool(subgraph) and all(isinstance(inner, GraphNode) for inner in subgraph.values())


def _may_hold_table(layer: Layer) -> bool:
    """Judged by one node of each kind in each stage, so that a layer of many chunks takes little time."""
    if not isinstance(layer, MaterializedLayer):
        return False
    samples = {(stage_of(key), type(node)): node for key, node in layer.mapping.items()}
    steps = [subtask for node in samples.values() for subtask in subtasks(node)]
    return len(steps) > 1 and not all(map(_is_array_work, steps))


def _is_array_work(step: object) -> bool:
    if isinstance(step, Task):
        return function_name(step).startswith(("dask.array.", "numpy.", "_operator."))
    is_legacy_task = isinstance(step, tuple) and bool(step) and callable(step[0])
    return not is_legacy_task and not is_partition(step)


def _below(graph: HighLevelGraph, names: Iterable[str]) -> Iterator[str]:
    """The layers that those depend on, nearest first."""
    pending, seen = list(names), set[str]()
    for name in pending:
        for each in graph.dependencies.get(name, set()) - seen:
            seen.add(each)
            pending.append(each)
            yield each


def _rests_on_array(graph: HighLevelGraph, name: str) -> bool:
    return any(is_array_layer(graph.layers.get(each)) for each in _below(graph, [name]))


def _tasks_below(graph: HighLevelGraph, names: list[str]) -> dict[Key, GraphNode]:
    layers = [graph.layers[name] for name in [*_below(graph, names), *names]]
    return as_tasks({key: task for layer in layers for key, task in layer.items()}, _FEATURE)


def _outputs(graph: HighLevelGraph, name: str) -> list[Key]:
    """The layer's chunks, if it is an array. If not, the keys that the layers on top of it read."""
    layer = graph.layers[name]
    if chunks := [key for key in layer if stage_of(key) == name]:
        return chunks
    readers = {key: task for above in graph.dependents[name] for key, task in graph.layers[above].items()}
    tasks = as_tasks({**dict.fromkeys(layer), **readers}, _FEATURE)
    return [key for task in tasks.values() for key in task.dependencies if key in layer] or list(layer)


def _unfused(graph: Mapping[Key, GraphNode]) -> dict[Key, GraphNode]:
    steps: dict[Key, GraphNode] = {}
    pending = list(graph.items())
    while pending:
        key, node = pending.pop()
        if _is_fused(node):
            pending += _subgraph(key, node).items()
        elif key not in steps or isinstance(steps[key], Alias):
            steps[key] = node
    return steps


def _subgraph(key: Key, node: Task) -> dict[Key, GraphNode]:
    """The steps of a fused task. The last one takes its key."""
    inner, last, names, *values = node.args
    steps = dict(inner)
    if [getattr(value, "key", None) for value in values] != list(names):
        # An array's blockwise task: the names inside it are the same for every chunk.
        steps |= dict(zip(names, map(_as_node, values), strict=True))
        own = {name: (f"{stage_of(name)}-{stage_of(key)}", key) for name in steps}
        steps = {own[name]: step.substitute(own) if name in inner else step for name, step in steps.items()}
        last = own[last]
    steps[key] = steps.pop(last)
    return steps


def _as_node(value: object) -> GraphNode:
    if isinstance(value, TaskRef):
        return Alias(value.key)
    return value if isinstance(value, GraphNode) else DataNode(None, value)


def is_partition(node: object) -> bool:
    """Whether it is a table in memory."""
    return isinstance(node, DataNode) and hasattr(type(node.value), "iloc")


def is_future(node: GraphNode) -> bool:
    return isinstance(node, DataNode) and isinstance(node.value, TaskRef)


def _inputs_first(graph: Mapping[Key, GraphNode], outputs: list[Key]) -> dict[Key, GraphNode]:
    """What the outputs need. A key that the graph lacks is a future, and stands here for itself."""
    ordered: dict[Key, GraphNode] = {}
    pending, opened = list(outputs), set()
    while pending:
        if (key := pending[-1]) in graph and key not in opened:
            opened.add(key)
            pending += graph[key].dependencies - opened
        elif pending.pop() not in ordered:
            ordered[key] = graph[key] if key in graph else DataNode(key, TaskRef(key))
    return ordered
