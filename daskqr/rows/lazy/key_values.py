"""What only the values of the keys can tell about the order after a sort or a merge."""

import uuid
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from dask.delayed import Delayed
from dask.task_spec import DataNode, GraphNode, List, Task, TaskRef
from dask.typing import Key

from .dask_internals import sort_keys
from .steps import Steps, stage_of

if TYPE_CHECKING:
    import pandas


class SortedPartitions(NamedTuple):
    heights: tuple[int, ...]
    has_ties: bool


def inspect_sort(steps: Steps, key: Key) -> SortedPartitions:
    """Takes a pass over the sort that made the key's partition."""
    by = sort_keys(steps.tasks[key].kwargs)
    partitions = sorted(each for each in steps.tasks if stage_of(each) == stage_of(key))
    name = f"ties-{uuid.uuid4().hex}"
    checks = {(name, i): Task((name, i), _height_and_ties, TaskRef(each), by) for i, each in enumerate(partitions)}
    graph = {**steps.runnable(partitions), **checks, name: Task(name, list, List(*map(TaskRef, checks)))}
    heights, ties = zip(*Delayed(name, graph).compute(), strict=True)
    return SortedPartitions(heights, any(ties))


def _height_and_ties(partition: "pandas.DataFrame", by: list[object] | None) -> tuple[int, bool]:
    if by == []:
        return len(partition), not partition.index.is_unique
    is_known = by is not None and set(by) <= set(partition.columns)
    return len(partition), not is_known or bool(partition.duplicated(by).any())


def keeps_left_order(options: Mapping[str, Any], right: GraphNode) -> bool:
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
