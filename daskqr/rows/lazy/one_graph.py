"""Several Dask dataframes as one graph, in which whatever they have in common runs once.

Optimized apart, `t[columns]` and `t.y` each push their projection below t's shuffle. That makes
two shuffles, whose partitions are equally long and differently ordered.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from dask.base import collections_to_expr
from dask.dataframe.dask_expr._expr import Blockwise, Fused, Projection, optimize_blockwise_fusion
from dask.dataframe.utils import is_dataframe_like, is_series_like


class Fence(Blockwise):
    """Hands on its frame. The optimizer has no rule that moves anything past it."""

    _parameters = ["frame"]  # noqa: RUF012

    @staticmethod
    def operation(partition: Any) -> Any:
        return partition

    @property
    def _meta(self) -> Any:
        return self.frame._meta


class Wall(Fence):
    """A fence that all columns pass through."""


# Pushing a projection below these, Dask drops the column that they rank by.
_RANKINGS = ("NLargest", "NSmallest", "NLargestSlow", "NSmallestSlow")


def optimized_together(frames: Sequence[Any]) -> Any:
    """An expression whose operands are the frames' own, ready to run."""
    sequence = collections_to_expr(list(frames))
    sequence = _rewritten(sequence, lambda _, node: Wall(node) if _is_ranking(node) else node)
    if forks := _forks(sequence):
        sequence = _rewritten(sequence, lambda name, node: Fence(node) if name in forks else node).simplify()
        wanted = _columns_wanted(sequence)
        sequence = _rewritten(sequence, lambda name, node: Fence(node.frame[wanted[name]]) if name in wanted else node)
    return optimize_blockwise_fusion(sequence.optimize(fuse=False))


def are_row_for_row(frames: Sequence[Any]) -> bool:
    """Whether all come from one table, a partition at a time. Dask's `are_co_aligned` would hash persisted data."""
    origins, seen, pending = set(), set(), [frame.expr for frame in frames]
    while pending:
        if (node := pending.pop())._name not in seen:
            seen.add(node._name)
            tables = list(filter(_is_table, node.dependencies())) if isinstance(node, Blockwise) else []
            pending += tables
            origins |= set() if tables else {node._name}
    return len(origins) == 1


def _is_ranking(node: Any) -> bool:
    kind = type(node).__name__
    return kind in _RANKINGS or (kind in ("Head", "Tail") and type(node.frame).__name__ in ("SortValues", "SetIndex"))


def _inputs(node: Any) -> list[Any]:
    # A fused node refers to its inputs by name, so they cannot be replaced.
    return [] if isinstance(node, Fused) else node.dependencies()


def _forks(sequence: Any) -> set[str]:
    """The names of the tables at which the frames part ways."""
    users: dict[str, set[int]] = defaultdict(set)
    for i, root in enumerate(sequence.operands):
        for node in root.walk():
            users[node._name].add(i)
    return {
        child._name
        for node in sequence.walk()
        for child in _inputs(node)
        if len(users[child._name]) > max(len(users[node._name]), 1) and _is_table(child)
    }


def _is_table(node: Any) -> bool:
    try:
        return bool(is_dataframe_like(node._meta) or is_series_like(node._meta))
    except (NotImplementedError, AttributeError):  # a delayed value
        return False


def _columns_wanted(sequence: Any) -> dict[str, list[Any]]:
    """For each fence that is only ever projected, the columns that need to be read and shuffled."""
    readers: dict[str, list[Any]] = defaultdict(list)
    for node in sequence.walk():
        for child in _inputs(node):
            readers[child._name].append(node)
    wanted = {}
    for fence in sequence.find_operations(Fence):
        flat = fence.ndim == 2 and fence._meta.columns.is_unique and fence._meta.columns.nlevels == 1
        if type(fence) is Fence and flat and all(isinstance(reader, Projection) for reader in readers[fence._name]):
            used = {column for reader in readers[fence._name] for column in reader.columns}
            wanted[fence._name] = [column for column in fence.columns if column in used]
    return wanted


def _rewritten(root: Any, change: Callable[[str, Any], Any]) -> Any:
    """Each node replaced, from the sources up, by `change` of its old name and itself on the new inputs."""
    done: dict[str, Any] = {}

    def visit(node: Any) -> Any:
        if node._name not in done:
            inputs = {id(child): new for child in _inputs(node) if (new := visit(child))._name != child._name}
            rebuilt = type(node)(*(inputs.get(id(each), each) for each in node.operands)) if inputs else node
            done[node._name] = change(node._name, rebuilt)
        return done[node._name]

    return visit(root)
