"""A call's categories and groups as numbers, which all processes choose alike."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..rows.encodings import Codes, Encoding, Keys
from ..rows.levels import Levels
from ..rows.limits import max_r_gib
from ..rows.names import Columns, as_fitted, column_name
from ..rows.notices import warn
from ..rows.operand import Operand
from ..rows.others import listed_files_error
from ..rows.recognition import recognise
from ..rows.sharded import Sharded
from ..rows.spelling import look_alikes
from ..rows.streams import is_stream, mapped, peeked
from .engine import Engine, Summoned
from .survey import Survey

T = TypeVar("T")
LevelsByColumn = dict[int, tuple[str, ...]]

_NEW_IN_ITERATOR = (
    "which the first block does not declare; give all blocks the same categories, pass a list of them, or use update"
)
_NEW_IN_PASS = "which it does not declare; call .cat.as_unknown() on it, or persist rows that differ at each read"


def with_codes(
    engine: Engine, a: Any, fitted: Columns | None, earlier: LevelsByColumn | None, then: Callable[[Any, Any], T]
) -> T:
    """`then(a, levels)`, where a has codes in the columns that have levels.

    The rows of an `update` have the `fitted` columns, and get the `earlier` levels too.
    """
    if fitted is not None and not earlier:
        return then(a, {})
    a, first = _with_first_table(engine, a, fitted)
    own = None if first is None else _Outline(first.names, tuple(earlier or first.categorical), first.shape[:1] != (0,))
    if earlier or (own and own.categorical):
        engine.summon()
    else:
        first = None  # or it would be held throughout
        with contextlib.suppress(Summoned):
            return then(a, {})

    outlines = [each for each in engine.gathered(own) if each is not None]
    columns = sorted(earlier or {column for each in outlines for column in each.categorical})
    names = next((each.names for each in outlines if each.names is not None), None if fitted is None else fitted.names)
    _check_alike(outlines, names, tuple(columns))
    survey = Survey(tuple(columns), names, math.isqrt(int(max_r_gib() * 2**30) // 8))
    tables = _tables(engine, a, fitted or Columns(names), lambda table: table)
    found = engine.agreed(lambda: survey.of_input(engine, tables, first))
    old = {column: Levels(each, frozenset(each)) for column, each in (earlier or {}).items()}
    found = reduce(survey.merged, engine.gathered(found), old)
    # A column without levels still needs an indicator, to show its missing values.
    levels = {column: found.get(column, Levels()).found or ("",) for column in columns}
    for notice in dict.fromkeys(each.notice for each in found.values() if each.notice):
        warn(notice)
    for column, each in levels.items():
        if pair := look_alikes(each):
            name = column_name(names, column)
            warn(f"column {name!r} has the levels {pair[0]!r} and {pair[1]!r}; if they are one, spell them alike")
    codes = Codes(levels, names, _NEW_IN_ITERATOR if isinstance(a, Iterator) else _NEW_IN_PASS)
    return then(encoded(engine, a, fitted or Columns(names), codes), levels)


class _Outline(NamedTuple):
    names: tuple[str, ...] | None
    categorical: tuple[int, ...]
    has_rows: bool


def _check_alike(outlines: list[_Outline], names: tuple[str, ...] | None, columns: tuple[int, ...]) -> None:
    if any(each.names not in (None, names) for each in outlines):
        raise ValueError("the ranks disagree on the column names. They must be the same on every rank, in one order")
    if any(each.has_rows and each.categorical != columns for each in outlines):
        raise ValueError("the ranks disagree on which columns are categories; convert the same ones on every rank")


def encoded(engine: Engine, a: Any, fitted: Columns, encoding: Encoding) -> Any:
    return _tables(engine, a, fitted, lambda table: table.encoded(encoding))


def keyed(engine: Engine, groups: Any) -> Any:
    """The groups as keys."""
    if isinstance(groups, str):
        raise TypeError(f"groups must be the column itself, as in t[{groups!r}], and not its name")
    return None if groups is None else of_groups(engine, groups, lambda vector: vector.encoded(Keys()))


def of_groups(engine: Engine, groups: object, function: Callable[[Operand], Operand]) -> Operand | Iterable[Operand]:
    """`function` of the groups, or a stream of it of their blocks."""

    def of_vector(x: object) -> Operand:
        is_text = isinstance(x, list | tuple) and any(isinstance(each, str) for each in x)  # NumPy would spell NaN
        if (vector := recognise(np.array(x, object) if is_text else x, "groups")).ndim != 1:
            raise ValueError(f"groups must be 1-D, with a group for each row, but it has {vector.ndim} dimension(s)")
        return function(vector)

    return mapped(of_vector, groups) if engine.reads_streams and is_stream(groups, 1) else of_vector(groups)


def level_counts(levels: LevelsByColumn | None) -> dict[int, int] | None:
    return {column: len(each) for column, each in levels.items()} if levels else None


def _with_first_table(engine: Engine, a: Any, fitted: Columns | None) -> tuple[Any, Operand | None]:
    """What takes a's place once it has been looked at, and its first block."""
    a, firsts = peeked(a) if engine.reads_streams and is_stream(a) else (a := recognise(a, "a"), [a])
    return a, next((as_fitted(recognise(x, "a"), fitted or Columns()) for x in firsts), None)


def _tables(engine: Engine, a: Any, columns: Columns, function: Callable[[Operand], Any]) -> Any:
    """`function` of a, or a stream of it of a's blocks."""

    def of_table(x: Any) -> Any:
        if (table := as_fitted(recognise(x, "a"), columns)).ndim != 2:
            raise ValueError(f"a must be 2-D, but it has {table.ndim} dimension(s); pass a table")
        return function(table)

    def of_block(x: Any) -> Any:
        if isinstance(recognise(x, "a"), Sharded):
            raise listed_files_error("a")
        return of_table(x)

    return mapped(of_block, a) if engine.reads_streams and is_stream(a) else of_table(a)
