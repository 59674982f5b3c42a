"""The one way in: the arguments of a call, recognised, checked and paired."""

from collections.abc import Mapping

from ..hints import Input
from ..kernel import KEY_OPERANDS
from .labels import warn_of_other_orders
from .names import Columns, as_fitted, turned, warn_of_saved_index
from .operand import Operand
from .recognition import recognise
from .sharded import check_can_pair

Operands = dict[str, Operand]

_DIMENSIONS = {"b": (1, 2), "against": (1, 2), "weights": (1,), **dict.fromkeys(KEY_OPERANDS, (1,))}


def paired(
    arguments: Mapping[str, Input | None],
    *,
    fitted: Columns | None = None,
    alone: bool = True,
    gives_rows: bool = False,
    again: bool = False,
    any_dimensions: bool = False,
    factored: bool = True,
) -> Operands:
    """Operands whose rows correspond by position. Any but "a" may be None, and is then left out.

    `fitted` picks a's columns by name. Unless `alone`, the rows also pair with those of operands
    that are not given here, such as a stream's. `gives_rows` says that the result has a row for each of a's.
    With `again`, the rows pair with those of another reading of a.
    """
    given = {name: recognise(x, name) for name, x in arguments.items() if x is not None or name == "a"}
    for name, x in given.items():
        _check_dimensions(x, (max(x.ndim, 1),) if any_dimensions else _DIMENSIONS.get(name, (2,)))
    if "a" in given:
        given = _along_the_same_rows(given, fitted)
        given["a"].factored = factored
    check_can_pair(given, again=again)
    for x in given.values():
        x.dtype  # noqa: B018  (refuses what is not numbers)
        warn_of_saved_index(x)
    if any(x.on_dask for x in given.values()):
        from .lazy.binding import bind  # the native path does without Dask until a user passes one of its collections

        bind(given, alone=alone, gives_rows=gives_rows, again=again)
    return given


def _check_dimensions(x: Operand, dimensions: tuple[int, ...]) -> None:
    if x.ndim not in dimensions:
        x.dtype  # noqa: B018  (a thing that is no array at all is better refused for its type)
        cure = "use [:, None] to make it one column" if x.ndim == 1 else "reshape it to rows by columns"
        cure = cure if 2 in dimensions else "pass one value for each row"
        wanted = " or ".join(f"{each}-D" for each in dimensions)
        raise ValueError(f"{x.name} must be {wanted}, but it has {x.ndim} dimension(s); {cure}")


def _along_the_same_rows(given: Operands, fitted: Columns | None) -> Operands:
    """Where dimensions have names, the rows are the one that the operands share."""
    a, others = given["a"], {name: x for name, x in given.items() if name != "a"}
    shared = set(a.dims or ()).intersection(*(x.dims for x in others.values() if x.dims and any(x.dims)))
    if len(shared) == 1:
        a = turned(a, rows=shared.pop())
    if fitted is not None:
        a = as_fitted(a, fitted)
    return {"a": a, **{name: turned(x, rows=a.dims[0] if a.dims else None) for name, x in others.items()}}


def warn_if_reordered(given: Operands) -> None:
    """For labels that are in memory, and all in this process."""
    warn_of_other_orders({name: x.row_labels for name, x in given.items() if x.row_labels is not None})
