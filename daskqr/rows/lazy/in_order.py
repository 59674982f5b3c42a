"""Dask arrays a row chunk at a time, on the calling thread, from one run of their graph."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dask.array as da
from dask.core import flatten
from dask.highlevelgraph import HighLevelGraph
from dask.typing import Key

from .dask_internals import as_tasks


def row_chunks(arrays: Sequence[da.Array]) -> list[Iterator[list[Any]]]:
    """For each array, its row chunks, each as its column chunks. The iterators may be advanced in any order."""
    keys = [[list(flatten([row])) for row in array.__dask_keys__()] for array in arrays]
    wanted = list(flatten(keys))
    run = _GraphRun(da.optimize(HighLevelGraph.merge(*(array.dask for array in arrays)), wanted), wanted)
    return [([run.take(key) for key in row] for row in rows) for rows in keys]


class _GraphRun:
    """Runs each task when it is first needed, and keeps its result until its last reader has had it.

    Dask's schedulers return only when all is done, and a call per chunk would repeat every shuffle.
    """

    def __init__(self, graph: Mapping[Key, object], wanted: list[Key]) -> None:
        self._graph = as_tasks(graph, "read a Dask collection a chunk at a time")
        self._readers = Counter([*wanted, *(key for node in self._graph.values() for key in node.dependencies)])
        self._results: dict[Key, object] = {}

    def take(self, key: Key) -> object:
        pending = [key]
        while pending:
            if (top := pending[-1]) in self._results:
                pending.pop()
            elif absent := [each for each in self._graph[top].dependencies if each not in self._results]:
                pending += sorted(absent, key=str, reverse=True)  # so that a second run shuffles alike
            else:
                self._results[pending.pop()] = self._graph[top](self._results)
                for each in self._graph[top].dependencies:
                    self._release(each)
        return self._release(key)

    def _release(self, key: Key) -> object:
        self._readers[key] -= 1
        return self._results[key] if self._readers[key] else self._results.pop(key)
