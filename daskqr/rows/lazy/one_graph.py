"""Several Dask dataframes as one graph, in which whatever they have in common runs once.

Optimized apart, `t[columns]` and `t.y` each push their projection below t's shuffle. That makes
two shuffles, whose partitions are equally long and differently ordered.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence

import dask.dataframe as dd
import numpy as np
from dask.base import collections_to_expr
from dask.dataframe.utils import is_dataframe_like, is_series_like

from . import dask_internals as internals
from .dask_internals import Expression, name_of


def _unchanged(partition: object) -> object:
    return partition


def _aligned(partition: object) -> object:
    """Its name tells `row_order` that the table was aligned by labels."""
    return partition


# All hand on their frame, and the optimizer has no rule that moves anything past them. We put a selection of the
# columns in use before a fence, while all columns pass through a wall.
Fence = internals.partitionwise_class("Fence", __name__, _unchanged)
Wall = internals.partitionwise_class("Wall", __name__, _unchanged)
AlignedWall = internals.partitionwise_class("AlignedWall", __name__, _aligned)


def optimized_together(frames: Sequence[dd.DataFrame | dd.Series]) -> Expression:
    """An expression whose operands are the frames' own, ready to run."""
    sequence = collections_to_expr(list(frames))
    sequence = _rewritten(sequence, lambda _, node: _walled(node))
    if forks := _forks(sequence) | _tables_of_series(sequence):
        sequence = _rewritten(sequence, lambda name, node: Fence(node) if name in forks else node).simplify()
        wanted = _columns_wanted(sequence)
        sequence = _rewritten(sequence, lambda name, node: Fence(node.frame[wanted[name]]) if name in wanted else node)
    if any(
        map(internals.may_see_partitions, sequence.walk())
    ):  # as `optimize`, which joins files of which it reads few columns
        tuned = sequence.simplify().rewrite(kind="tune", rewritten={})
        return internals.fused(
            _rewritten(tuned, lambda _, node: internals.with_files_apart(node)).lower_completely().simplify()
        )
    return internals.fused(sequence.optimize(fuse=False))


def are_row_for_row(expressions: Iterable[Expression]) -> bool:
    """Whether all come from one table, a partition at a time. Dask's `are_co_aligned` would hash persisted data."""
    origins, seen, pending = set(), set(), list(expressions)
    while pending:
        if name_of(node := pending.pop()) not in seen:
            seen.add(name_of(node))
            tables = list(filter(_is_table, node.dependencies())) if internals.is_partitionwise(node) else []
            pending += tables
            origins |= set() if tables else {name_of(node)}
    return len(origins) == 1


def is_scalar(node: Expression) -> bool:
    return np.isscalar(_meta_of(node)) and node.npartitions == 1


def _walled(node: Expression) -> Expression:
    """Behind a wall if Dask would change its rows or values by pushing a projection below it."""
    if not _is_table(node):
        return node
    tables = list(filter(_is_table, node.dependencies()))
    if internals.may_align_columns(node) and not are_row_for_row(tables):
        return Wall(node) if all(table.known_divisions for table in tables) else AlignedWall(node)
    return Wall(node) if internals.may_be_ranking(node) or internals.may_need_other_columns(node, tables) else node


def _inputs(node: Expression) -> list[Expression]:
    # A fused node refers to its inputs by name, so they cannot be replaced.
    return [] if internals.is_fused(node) else node.dependencies()


def _forks(sequence: Expression) -> set[str]:
    """The names of the tables at which the frames part ways."""
    users: dict[str, set[int]] = defaultdict(set)
    for i, root in enumerate(sequence.dependencies()):
        for node in root.walk():
            users[name_of(node)].add(i)
    return {
        name_of(child)
        for node in sequence.walk()
        for child in _inputs(node)
        if len(users[name_of(child)]) > max(len(users[name_of(node)]), 1) and _is_table(child)
    }


def _tables_of_series(sequence: Expression) -> set[str]:
    """Pushed below `fillna({...})` and the like, a series would take the names of columns for labels of its rows."""
    series = [root for root in sequence.dependencies() if internals.is_projection(root) and root.ndim == 1]
    return {name_of(each.frame) for each in series if each.frame.ndim == 2}


def _is_table(node: Expression) -> bool:
    meta = _meta_of(node)
    return bool(is_dataframe_like(meta) or is_series_like(meta))


def _meta_of(node: Expression) -> object:
    try:
        return node._meta
    except (NotImplementedError, AttributeError):  # a delayed value
        return None


def _columns_wanted(sequence: Expression) -> dict[str, list[Hashable]]:
    """For each fence that is only ever projected, the columns that need to be read and shuffled."""
    readers: dict[str, list[Expression]] = defaultdict(list)
    for node in sequence.walk():
        for child in _inputs(node):
            readers[name_of(child)].append(node)
    wanted = {}
    for fence in sequence.find_operations(Fence):
        flat = fence.ndim == 2 and fence._meta.columns.is_unique and fence._meta.columns.nlevels == 1
        if flat and all(map(internals.is_projection, readers[name_of(fence)])):
            used = {column for reader in readers[name_of(fence)] for column in reader.columns}
            wanted[name_of(fence)] = [column for column in fence.columns if column in used]
    return wanted


def _rewritten(root: Expression, change: Callable[[str, Expression], Expression]) -> Expression:
    """Each node replaced, from the sources up, by `change` of its old name and itself on the new inputs."""
    done: dict[str, Expression] = {}

    def visit(node: Expression) -> Expression:
        if name_of(node) not in done:
            inputs = {id(child): new for child in _inputs(node) if name_of(new := visit(child)) != name_of(child)}
            rebuilt = type(node)(*(inputs.get(id(each), each) for each in node.operands)) if inputs else node
            done[name_of(node)] = change(name_of(node), rebuilt)
        return done[name_of(node)]

    return visit(root)
