"""What only the values of the keys can tell about the order after a sort, a merge or an aggregate."""

import uuid
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from dask.delayed import Delayed
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key

from ...hints import T
from ..labels import Fingerprint, fingerprint, joined
from .dask_internals import sort_keys
from .steps import Steps, stage_of

if TYPE_CHECKING:
    import pandas


class SortedPartitions(NamedTuple):
    heights: tuple[int, ...]
    has_ties: bool


def inspect_sort(steps: Steps, key: Key) -> SortedPartitions | None:
    """Takes a pass over the sort that made the key's partition. None if the table cannot be shown to be sorted."""
    if (by := sort_keys(steps.tasks[key])) is None:
        return None
    found = _of_partitions(steps, stage_of(key), partial(_inspected, by=by))
    heights, ties, (first, *others) = zip(*found, strict=True)
    # After repartition(partition_size=...), Dask may take the partitions to be in order, and only sort each.
    ends = first.append(others)
    is_sorted = ends.is_unique and (ends.is_monotonic_increasing or ends.is_monotonic_decreasing)
    return SortedPartitions(heights, any(ties)) if is_sorted else None


def inspect_labels(steps: Steps, stage: str) -> Fingerprint | None:
    """Takes a pass over the stage. None if its partitions have no index."""
    found = _of_partitions(steps, stage, _labels)
    return None if None in found else joined(filter(None, found))


def _of_partitions(steps: Steps, stage: str, function: Callable[["pandas.DataFrame"], T]) -> list[T]:
    partitions = sorted(key for key, node in steps.tasks.items() if stage_of(key) == stage and isinstance(node, Task))
    name = f"inspect-{uuid.uuid4().hex}"
    checks = {(name, i): Task((name, i), function, TaskRef(each)) for i, each in enumerate(partitions)}
    graph = {**steps.runnable(partitions), **checks, name: Task(name, list, List(*map(TaskRef, checks)))}
    return list(Delayed(name, graph).compute())


def _labels(partition: "pandas.DataFrame") -> Fingerprint | None:
    return fingerprint(partition.index) if hasattr(type(partition), "iloc") else None


def _inspected(partition: "pandas.DataFrame", by: list[object]) -> tuple[int, bool, "pandas.Index"]:
    """Its height, whether it has ties, and the two ends of its first key."""
    keys = partition.reset_index(drop=set(by) <= set(partition.columns))[by] if by else partition.index.to_frame()
    first = keys.iloc[:, 0].dropna()
    ends = first.iloc[[0, -1]].drop_duplicates() if len(first) else first
    return len(partition), bool(keys.duplicated().any()), ends.set_axis(ends).index


def keeps_left_order(options: Mapping[str, object], right: GraphNode) -> bool:
    """Whether pandas, given these options of `merge`, leaves the left table's rows in their order."""
    if options.get("how") == "left":
        return True
    if options.get("how") != "inner" or not isinstance(right, DataNode) or not hasattr(right.value, "columns"):
        return False
    # An inner merge should too. But where keys repeat, pandas 2 reorders a result that is as long as the left table.
    table, on = right.value, options.get("right_on")
    if options.get("right_index"):
        return bool(table.index.is_unique)
    columns = list(on) if isinstance(on, list | tuple) else [on]
    return set(columns) <= set(table.columns) and not table.duplicated(columns).any()
