"""Whether the rows of several operands went through the same steps.

Dask leaves out of a conversion what its columns do not need, even if that step moves rows, as the alignment of a
new column does. And of two aggregates of one `groupby`, one may sort its keys while the other does not.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Set
from typing import NamedTuple

from dask.task_spec import GraphNode, Task
from dask.typing import Key

from ..labels import fingerprint, is_reordered
from .dask_internals import Effect, may_leave_keys_unsorted, orders_by_label
from .key_values import inspect_labels
from .steps import Steps, effect, function_name, stage_of


class Past(NamedTuple):
    """How many steps have moved the rows, and the last stages whose index shows their order.

    `has_unsorted_keys` is for an aggregate whose keys come in the order in which its input's partitions bring them.
    """

    moves: int = 0
    labelled_by: frozenset[str] = frozenset()
    has_unsorted_keys: bool = False


def past_of(steps: Steps, fresh_starts: Set[str]) -> Past:
    """What came before the stages in `fresh_starts` does not count."""
    pasts: dict[Key, Past] = {}
    for key, node in steps.tasks.items():
        before = _joined(pasts[each] for each in _bringing_rows(steps, node))
        pasts[key] = Past() if stage_of(key) in fresh_starts else _after(before, key, node)
    return _joined(pasts[key] for key in steps.outputs)


def with_another_past(pasts: Mapping[str, Past], steps: Mapping[str, Steps], *, inspects: bool) -> str | None:
    """The name of an operand whose past is not the first one's. `inspects` allows a pass, to compare labels."""
    if culprit := _odd_one({name: past.moves for name, past in pasts.items()}):
        return culprit
    stages = {name: past.labelled_by for name, past in pasts.items() if past.labelled_by}
    if not (culprit := _odd_one(stages)) or not inspects:
        return culprit
    labels = {name: {inspect_labels(steps[name], stage) for stage in own} for name, own in stages.items()}
    return culprit if any(None in each for each in labels.values()) else _odd_one(labels)


def with_other_labels(
    pasts: Mapping[str, Past], steps: Mapping[str, Steps], indexes: Collection[object], *, inspects: bool
) -> str | None:
    """The name of an operand that had the labels of one of these pandas indexes in another order."""
    for name, past in pasts.items():
        for stage in past.labelled_by if indexes else ():
            own = inspect_labels(steps[name], stage) if inspects else None
            if own is None or any(is_reordered(own, fingerprint(index)) for index in indexes):
                return name
    return None


def _odd_one(values: Mapping[str, object]) -> str | None:
    first = next(iter(values.values()), None)
    return next((name for name, own in values.items() if own != first), None)


def _joined(pasts: Iterable[Past]) -> Past:
    moves, stages, unsorted = zip(Past(), *pasts, strict=True)
    return Past(max(moves), frozenset().union(*stages), any(unsorted))


def _bringing_rows(steps: Steps, node: GraphNode) -> list[Key]:
    """The node's inputs, less a small table that is handed to every partition to look values up in."""
    if all(steps.width(key) == 1 for key in node.dependencies):
        return list(node.dependencies)
    first = getattr(node.args[0], "key", None) if isinstance(node, Task) and node.args else None
    return [key for key in node.dependencies if key == first or steps.width(key) > 1]


def _after(past: Past, key: Key, node: GraphNode) -> Past:
    for call in _calls(node):
        if orders_by_label(name := function_name(call), stage_of(call.key or key)):
            past = Past(past.moves, frozenset({stage_of(key)}), may_leave_keys_unsorted(name, call))
        elif effect(call, key) in (Effect.REORDERS, Effect.THROUGH_DISK):
            past = past._replace(moves=past.moves + 1)
    return past


def _calls(node: object) -> Iterator[Task]:
    """The tasks among its arguments, and then the node itself."""
    if isinstance(node, Task):
        for argument in node.args:
            yield from _calls(argument)
        yield node
