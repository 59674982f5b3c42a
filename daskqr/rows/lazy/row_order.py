"""Whether operands that were converted apart have their rows in one order.

Each `.values` or `compute()` optimizes its own copy of a table's graph, for the columns that it needs. The copies
may be cut into other partitions, and each runs its own shuffles. So we follow the rows from the tasks that all
operands share, or else from their sources, and note every condition on which their order comes to depend. They
are paired if all have the same conditions, and none is left to chance. A step that we do not know is left to
chance, unless it has one input, which is a partition as it was read. Last, `past` compares the steps themselves.
"""

from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass, replace
from functools import cached_property

import dask.array as da
from dask.task_spec import DataNode, GraphNode, Task
from dask.typing import Key

from .dask_internals import Effect, is_users_source
from .key_values import SortedPartitions, inspect_sort, keeps_left_order
from .past import Past, past_of, with_another_past, with_other_labels
from .steps import Steps, effect, function_name, is_future, is_partition, stage_of

_CURE = (
    "Pass dataframes taken from one dataframe t, as in t[columns] and t.y, without .values or to_dask_array(); "
    "or put any new column into t with assign, and call t = t.persist() before taking anything from it"
)


@dataclass(frozen=True)
class _Condition:
    """Something that may differ between two conversions of one table. With a `value`, they can be compared."""

    what: str
    value: object = None


_Conditions = frozenset[_Condition]

_CHANCE = _Condition("chance")
_RECUT = _Condition("a new cut that all conversions make alike")
_SAMPLED_BOUNDS = _Condition("the sample of keys from which a sort takes its bounds")
_TIES = _Condition("ties that a sort may have")
_UNKNOWN_STEP = _Condition("an unknown step, which may say where a shuffle sends each row")
_PARQUET = "the number of partitions that Parquet files are read into"
_HEIGHTS = "the heights of a sort's partitions"


@dataclass(frozen=True)
class _Lineage:
    """The conditions of a partition: on where it is `cut`, on its `order`, and on its `contents`.

    A sort can put the order right, but not the contents, such as which of two duplicates was kept.
    """

    is_table: bool = False
    cut: _Conditions = frozenset()
    order: _Conditions = frozenset()
    contents: _Conditions = frozenset()

    @staticmethod
    def joined(inputs: Iterable["_Lineage"]) -> "_Lineage":
        result, *others = set(inputs) or {_Lineage()}
        for other in others:
            conditions = result.cut | other.cut, result.order | other.order, result.contents | other.contents
            result = _Lineage(result.is_table or other.is_table, *conditions)
        return result

    def cut_on(self, condition: _Condition) -> "_Lineage":
        return replace(self, cut=self.cut | {condition})

    def ordered_on(self, condition: _Condition) -> "_Lineage":
        return replace(self, order=self.order | {condition})

    def reordered(self) -> "_Lineage":
        """After a step whose order depends on which rows share a partition."""
        return replace(self, cut=self.cut | {_RECUT}, order=self.order | (self.cut - {_RECUT}))

    def order_read(self) -> "_Lineage":
        return replace(self, contents=self.contents | self.order)

    def after_sort(self, found: SortedPartitions | None) -> "_Lineage":
        """`found` is None if the partitions were not inspected."""
        # Partitions of sorted rows hold the same rows if they are equally high, whatever their bounds were.
        heights = _TIES if found is None else _Condition(_HEIGHTS, found.heights)
        has_ties = found is None or found.has_ties
        order = (self.order - {_SAMPLED_BOUNDS}) | {heights} if has_ties else frozenset()
        return replace(self, cut=frozenset({_RECUT, heights}), order=order)


def unpaired_operand(
    arrays: Mapping[str, da.Array | None],
    scalars: Set[str],
    *,
    may_inspect: bool,
    apart: bool = False,
    indexes: Mapping[str, object] | None = None,
) -> str | None:
    """The name of an operand whose order the others cannot be shown to have.

    `arrays` has None for an operand that Dask does not compute. The stages in `scalars` order no rows.
    `may_inspect` allows a pass over each sort and aggregate, to look at its keys. With `apart`, the operands are not
    computed in one run, so they share no task. `indexes` has the named ones of operands that have been computed.
    """
    steps = {name: Steps(array) for name, array in arrays.items()}
    first, *others = steps.values()
    keys = indexes or {}
    shared = set() if apart else set(first.tasks).intersection(*map(first.shared_with, others))
    # What a table went through before it was computed cannot be seen, so it cannot be compared.
    trusts_unknown = all(each.tasks for each in steps.values())

    def culprit(*, inspects: bool) -> str | None:
        tracers = {name: _Tracer(each, shared, scalars, trusts_unknown, inspects) for name, each in steps.items()}
        found = {name: tracer.conditions() for name, tracer in tracers.items()}
        agreed = frozenset.intersection(*found.values())
        if name := next((name for name, own in found.items() if own != agreed or not _can_compare(own)), None):
            return name
        pasts = {name: past for name, tracer in tracers.items() if (past := tracer.past) is not None}
        all_have_keys = all(name in keys or pasts.get(name, Past()).labelled_by for name in steps)
        if not all_have_keys and (name := next((name for name in steps if tracers[name].has_loose_keys()), None)):
            return name
        name = with_another_past(pasts, steps, inspects=inspects)
        return name or with_other_labels(pasts, steps, keys.values(), inspects=inspects)

    name = culprit(inspects=False)
    return culprit(inspects=True) if name and may_inspect else name


def may_change_order(array: da.Array, scalars: Set[str]) -> bool:
    """Whether other columns of its table may come in another order. It takes no pass, and overlooks ties."""
    tracer = _Tracer(Steps(array), set(), scalars, trusts_unknown=True, inspects=False)
    return bool(tracer.conditions() - {_TIES}) or tracer.has_loose_keys()


def unpaired_error(culprit: str, cure: str = _CURE) -> ValueError:
    return ValueError(
        f"the rows cannot be paired: {culprit} comes from its own run of a shuffle (sort_values, set_index, merge, "
        f"groupby or the like) or of another step whose order is not known to repeat. {cure}"
    )


def _can_compare(conditions: _Conditions) -> bool:
    # Of two numbers of partitions, we cannot tell which belongs to which table.
    return all(each.value is not None for each in conditions) and sum(each.what == _PARQUET for each in conditions) < 2


class _Tracer:
    """Follows the rows through one operand's steps."""

    def __init__(self, steps: Steps, shared: Set[Key], scalars: Set[str], trusts_unknown: bool, inspects: bool) -> None:
        self._steps, self._shared, self._scalars = steps, shared, scalars
        self._trusts_unknown, self._inspects = trusts_unknown, inspects
        self._rows: dict[Key, _Lineage] = {}
        self._sorts: dict[str, SortedPartitions | None] = {}
        self._lookups: dict[str, bool] = {}

    def conditions(self) -> _Conditions:
        for key, node in self._steps.tasks.items():
            if stage_of(key) in self._scalars:
                self._rows[key] = _Lineage()
            elif key in self._shared:
                self._rows[key] = _Lineage(is_table=not _is_matrix_chunk(key))
            else:
                self._rows[key] = self._after(key, node)
        rows = _Lineage.joined(self._rows[key] for key in self._steps.outputs)
        return rows.order | rows.contents

    @cached_property
    def past(self) -> Past | None:
        """After `conditions`. None for an operand that was never a table, or has been computed."""
        if not any(self._rows[key].is_table for key in self._steps.outputs):
            return None
        without_ties = {stage for stage, found in self._sorts.items() if found and not found.has_ties}
        return past_of(self._steps, self._scalars | without_ties)

    def has_loose_keys(self) -> bool:
        """After `conditions`. Whether it is an aggregate whose order goes by a cut that other columns may not have."""
        cut = _Lineage.joined(self._rows[key] for key in self._steps.outputs).cut
        is_cut_by_columns = _CHANCE in cut or any(each.what == _PARQUET for each in cut)
        return is_cut_by_columns and (self.past or Past()).has_unsorted_keys

    def _after(self, key: Key, node: GraphNode) -> _Lineage:
        if isinstance(node, DataNode):
            return _Lineage(is_table=not _is_matrix_chunk(key) if is_future(node) else is_partition(node))
        inputs = [self._rows[each] for each in node.dependencies]
        if not isinstance(node, Task):
            return _Lineage.joined(inputs)
        nested = [self._after(key, each) for each in node.args if isinstance(each, Task)]
        rows = _Lineage.joined([*inputs, *nested])
        if not rows.is_table and function_name(node).startswith("dask.dataframe."):
            rows = replace(rows, is_table=True)
        return self._changed(rows, key, node)

    def _changed(self, rows: _Lineage, key: Key, task: Task) -> _Lineage:
        match effect(task, key):
            case Effect.KEEPS_ORDER | Effect.READS_FILES:
                return rows
            case Effect.READS_ORDER:
                return rows.order_read()
            case Effect.READS_PARQUET:
                return rows.cut_on(_Condition(_PARQUET, self._steps.width(key)))
            case Effect.RECUTS:
                return rows.cut_on(_RECUT)
            case Effect.RECUTS_BY_SIZE:
                return rows.cut_on(_CHANCE)
            case Effect.SAMPLES_BOUNDS:
                return rows.cut_on(_SAMPLED_BOUNDS)
            case Effect.SORTS:
                return self._sorted(rows, key)
            case Effect.MERGES:
                return rows if self._is_lookup(task) else rows.reordered()
            case Effect.REORDERS:
                return rows.reordered()
            case Effect.PICKS:
                return rows.reordered().order_read()
            case Effect.THROUGH_DISK:
                return rows.reordered().ordered_on(_CHANCE)
            case Effect.ALIGNED:
                return rows.ordered_on(_CHANCE)
            case _:
                return self._after_unknown(rows, key, task)

    def _after_unknown(self, rows: _Lineage, key: Key, task: Task) -> _Lineage:
        if not task.dependencies and not _is_matrix_chunk(key) and not isinstance(key, str):
            rows = replace(rows, is_table=True)
        if not rows.is_table or _is_users_own(key, task):
            return rows
        if not task.dependencies:
            return rows.cut_on(_CHANCE)
        if self._trusts_unknown and len(task.dependencies) == 1 and rows.cut <= {_UNKNOWN_STEP}:
            return rows.order_read().cut_on(_UNKNOWN_STEP)
        return rows.cut_on(_CHANCE).ordered_on(_CHANCE).order_read()

    def _sorted(self, rows: _Lineage, key: Key) -> _Lineage:
        if not self._inspects:
            return rows.after_sort(None)
        if (stage := stage_of(key)) not in self._sorts:
            self._sorts[stage] = inspect_sort(self._steps, key)
        found = self._sorts[stage]
        return rows.reordered().ordered_on(_CHANCE) if found is None else rows.after_sort(found)

    def _is_lookup(self, merge: Task) -> bool:
        """Whether the right table is the same single partition in every conversion, and leaves the left's order."""
        right = getattr(merge.args[1], "key", None) if len(merge.args) > 1 else None
        if right not in merge.dependencies or self._steps.width(right) > 1 or self._rows[right].cut - {_RECUT}:
            return False
        if (stage := stage_of(merge.key)) not in self._lookups:
            self._lookups[stage] = keeps_left_order(merge.kwargs, self._steps.tasks[right])
        return self._lookups[stage]


def _is_users_own(key: Key, task: Task) -> bool:
    """Whether it is a delayed call or a source of the user's, which Dask's optimizer leaves as it is."""
    if (name := function_name(task)).startswith(("dask.", "distributed.")):
        return False
    return isinstance(key, str) or (not task.dependencies and is_users_source(name, stage_of(task.key)))


def _is_matrix_chunk(key: Key) -> bool:
    """A partition has one number in its key."""
    return isinstance(key, tuple) and len(key) > 2
