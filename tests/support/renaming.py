"""An array's graph as a later Dask might make it: the same work under other names."""

import functools
import hashlib

import dask.array as da
from dask._task_spec import convert_legacy_graph
from dask.task_spec import Alias, DataNode, GraphNode, Task, TaskRef


def with_other_names(array, names):
    """`names` holds "tasks", "functions" or both."""

    def key(old):
        if "tasks" not in names or old is None:
            return old
        head, *index = old if isinstance(old, tuple) else (old,)
        new = f"step-{hashlib.sha1(head.encode()).hexdigest()}"
        return (new, *index) if isinstance(old, tuple) else new

    def function(old):
        def renamed(*args, **kwargs):
            return old(*args, **kwargs)

        home = getattr(old.func if isinstance(old, functools.partial) else old, "__module__", None) or ""
        return renamed if "functions" in names and home.startswith("dask") else old

    def node(old):
        if isinstance(old, TaskRef):
            return TaskRef(key(old.key))
        if isinstance(old, Alias):
            return Alias(key(old.key), key(old.target))
        if isinstance(old, DataNode):
            return DataNode(key(old.key), old.value)
        if not isinstance(old, GraphNode):
            return old
        args = list(map(node, old.args))
        if old.has_subgraph():
            inner, last, inputs = args[:3]
            args[:3] = {key(k): node(step) for k, step in inner.items()}, key(last), tuple(map(key, inputs))
        return Task(key(old.key), function(old.func), *args, **{k: node(x) for k, x in old.kwargs.items()})

    graph = {key(k): node(task) for k, task in convert_legacy_graph(dict(array.dask)).items()}
    return da.Array(graph, key(array.name), array.chunks, meta=array._meta)
