"""Finding operands that come from separate runs of a shuffle whose order does not repeat.

A shuffle through disk, the default without a cluster, orders rows as they happen to arrive. The
others repeat for the same partitions, but Dask joins more Parquet files into a partition the fewer
columns it needs, so `t[columns]` and `t.y` are shuffled into different partitions.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import dask
from dask._task_spec import convert_legacy_graph
from dask.base import tokenize
from dask.core import flatten
from dask.delayed import Delayed
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import Alias, Task

Graph = dict[Any, Any]

_DISK = "zpartd-"
_DISK_STORE = re.compile(r"(zpartd|barrier)-[0-9a-f]{32}")
_REPEATABLE = ("taskshuffle-", "simpleshuffle-", "p2pshuffle-", "hashjoinp2p-", "broadcastjoin-")
_CURE = (
    "Make one dataframe t that has all the columns, and pass dataframes taken from it, as in t[columns] and t.y; "
    "or call t = t.persist() before taking anything from it"
)


def runs_apart(arrays: Mapping[str, Any], scalars: set[str], *, try_sorts: bool) -> str | None:
    """An operand whose order the others cannot be trusted to have.

    `arrays` has None for an operand that Dask does not compute. What only feeds `scalars` orders no rows.
    A sort on keys that never tie puts any order right; `try_sorts` spends a pass to find that out.
    """
    if not any(name.startswith((_DISK, *_REPEATABLE)) for x in arrays.values() for name in _task_names(x)):
        return None
    lineages = {name: _Lineage(x) for name, x in arrays.items()}
    if (culprit := _conflict(lineages, scalars)) is None or not try_sorts:
        return culprit
    return _conflict(lineages, scalars | {name for each in lineages.values() for name in each.settled_shuffles()})


def unpaired_error(culprit: str, cure: str = _CURE) -> ValueError:
    return ValueError(
        f"the rows cannot be paired: {culprit} comes from its own run of a shuffle (sort_values, set_index, merge, "
        f"groupby or the like), whose order does not repeat. {cure}"
    )


def is_disk_store(key: Any) -> bool:
    """Whether the task opens the files of a disk shuffle, or waits until they are complete."""
    return bool(_DISK_STORE.fullmatch(_name(key)))


def _name(key: Any) -> str:
    return str(key[0] if isinstance(key, tuple) else key)


def _task_names(array: Any) -> set[str]:
    """A dataframe's tasks are always spelled out, so the layers that are not can stay as they are."""
    layers = [] if array is None else array.dask.layers.values()
    return {_name(key) for layer in layers if isinstance(layer, MaterializedLayer) for key in layer}


def _conflict(lineages: dict[str, "_Lineage"], harmless: set[str]) -> str | None:
    found = {name: lineage.shuffles(harmless) for name, lineage in lineages.items()}
    shared = set.intersection(*map(set, found.values()))
    own = {name: [keys for shuffle, keys in each.items() if shuffle not in shared] for name, each in found.items()}
    sizes = {tuple(sorted(map(len, shuffles))) for shuffles in own.values()}
    cuts = {lineages[name].sort_boundaries() for name, shuffles in own.items() if shuffles} - {frozenset()}
    for name, shuffles in own.items():
        cut_otherwise = len(cuts) > 1 or (lineages[name].reads_parquet and len(sizes) > 1)
        if any(cut_otherwise or lineages[name].is_from_disk(keys[0]) for keys in shuffles):
            return name
    return None


class _Lineage:
    """The tasks behind one operand."""

    def __init__(self, array: Any) -> None:
        self._graph: Graph = {} if array is None else convert_legacy_graph(dict(array.dask))
        self._outputs = [] if array is None else list(flatten(array.__dask_keys__()))
        self.reads_parquet = any(
            _name(key).startswith("read_parquet-") and isinstance(node, Task) for key, node in self._graph.items()
        )

    def _inputs(self, key: Any) -> Any:
        return getattr(self._graph.get(key), "dependencies", ())

    def is_from_disk(self, key: Any) -> bool:
        """Whether the task collects a partition of a disk shuffle."""
        return sum(map(is_disk_store, self._inputs(key))) == 2

    def shuffles(self, harmless: set[str]) -> dict[str, list[Any]]:
        """The output keys of each shuffle that the rows go through. One that was persisted has already run."""
        found, seen, pending = defaultdict(list), set(self._outputs), list(self._outputs)
        while pending:
            key = pending.pop()
            if _name(key) in harmless or not isinstance(self._graph.get(key), Task | Alias):
                continue
            if self.is_from_disk(key) or (_name(key).startswith(_REPEATABLE) and self._inputs(key)):
                found[_name(key)].append(key)
            pending += set(self._inputs(key)) - seen
            seen.update(self._inputs(key))
        return found

    def sort_boundaries(self) -> frozenset[str]:
        """Where its sorts cut the keys into partitions. Dask estimates that from a sample."""
        steps = (step for _, step in _steps(self._graph) if _function_name(step) == "set_partitions_pre")
        return frozenset(map(tokenize, {id(step.args[1]): step.args[1] for step in steps}.values()))

    def settled_shuffles(self) -> Iterator[str]:
        """Those whose partitions are then sorted on keys without ties."""
        readers = defaultdict(list)
        for key, step in _steps(self._graph):
            for each in step.dependencies:
                readers[each].append((key, step))
        for name, keys in self.shuffles(set()).items():
            if by := _sort_keys(keys[0], readers):
                ties = [dask.delayed(_has_ties)(Delayed(key, self._graph), by) for key in keys]
                if not any(dask.compute(*ties)):
                    yield name


def _function_name(node: Any) -> str:
    function = getattr(node, "func", None)
    return str(getattr(function, "method", None) or getattr(function, "__qualname__", ""))


def _steps(graph: Graph) -> Iterator[tuple[Any, Any]]:
    """The tasks, with those that Dask has fused taken apart."""
    for key, node in graph.items():
        if _function_name(node) == "_execute_subgraph":
            yield from _steps(node.args[0])
        else:
            yield key, node


def _sort_keys(key: Any, readers: Mapping[Any, list[tuple[Any, Any]]]) -> Any:
    """The columns that a shuffled partition is sorted on before anything else uses it, or None."""
    index = None
    while len(readers.get(key, ())) == 1:
        key, step = readers[key][0]
        what = _function_name(step)
        if what == "SortValuesBlockwise.operation":
            is_plain = getattr(step.kwargs["sort_function"], "method", None) == "sort_values"
            return step.kwargs["sort_kwargs"]["by"] if is_plain and "key" not in step.kwargs["sort_kwargs"] else None
        if what == "sort_index":
            return index
        if what == "_SetIndexPost.operation":
            index = [step.args[3]]
        elif what != "getitem":
            break
    return None


def _has_ties(partition: Any, by: Any) -> bool:
    return bool(partition.duplicated(by).any())
