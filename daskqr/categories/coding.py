"""A call's categories and groups as numbers, which all processes choose alike."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from typing import NamedTuple, NoReturn

import numpy as np

from ..engine import Engine
from ..hints import Input, Names
from ..rows import Columns, Encoding, Operand, Sharded, as_fitted, column_name, max_r_gib, recognise
from ..rows.kinds.daskqr import listed_files_error
from ..rows.streams import is_stream, mapped, peeked
from ..text import warn
from .encodings import Codes
from .keys import Keys
from .levels import Levels, LevelSearch
from .look_alikes import look_alikes

LevelsByColumn = dict[int, tuple[str, ...]]

_NEW_IN_ITERATOR = (
    "which the first block does not declare; give all blocks the same categories, pass a list of them, or use update"
)
_NEW_IN_PASS = "which it does not declare; call .cat.as_unknown() on it, or persist rows that differ at each read"


def with_codes(
    engine: Engine, a: Input, fitted: Columns | None = None, earlier: LevelsByColumn | None = None
) -> tuple[Input, LevelsByColumn]:
    """`a` with codes in the columns that have levels, and those levels.

    The rows of an `update` have the `fitted` columns, and get the `earlier` levels too.
    """
    if fitted is not None and not earlier:
        return a, {}
    team, (a, first) = engine.team, _with_first_table(engine, a, fitted)
    own = _Declaration() if first is None else _Declaration(first.names, tuple(earlier or first.categorical))
    if not team.anyone(bool(earlier or own.categorical)):  # a process without rows cannot tell alone
        return a, {}
    declarations = team.gather(own)
    columns = tuple(sorted(earlier or {column for each in declarations for column in each.categorical}))
    names = _common_names(declarations, fitted or Columns())
    search = LevelSearch(columns, names, math.isqrt(int(max_r_gib() * 2**30) // 8))
    tables = _tables(engine, a, fitted or Columns(names), lambda table: table)
    if first is not None and first.shape[:1] != (0,) and own.categorical != columns:
        _refuse_other_categories(first)
    found = team.agreed(lambda: search.of_input(team, tables, first))
    old = {column: Levels(each, frozenset(each)) for column, each in (earlier or {}).items()}
    found = reduce(search.merged, team.gather(found), old)
    # A column without levels still needs an indicator, to show its missing values.
    levels = {column: found.get(column, Levels()).found or ("",) for column in columns}
    for notice in dict.fromkeys(each.notice for each in found.values() if each.notice):
        warn(notice)
    for column, each in levels.items():
        if pair := look_alikes(each):
            name = column_name(names, column)
            warn(f"column {name!r} has the levels {pair[0]!r} and {pair[1]!r}; if they are one, spell them alike")
    codes = Codes(levels, names, _NEW_IN_ITERATOR if isinstance(a, Iterator) else _NEW_IN_PASS)
    return encoded(engine, a, fitted or Columns(names), codes), levels


class _Declaration(NamedTuple):
    """What a process's first block shows."""

    names: Names = None
    categorical: tuple[int, ...] = ()


def _common_names(declarations: list[_Declaration], fitted: Columns) -> Names:
    if len(found := {each.names for each in declarations if each.names is not None}) > 1:
        raise ValueError("the ranks disagree on the column names. They must be the same on every rank, in one order")
    return found.pop() if found else fitted.names


def _refuse_other_categories(first: Operand) -> NoReturn:
    if not first.categorical:
        first.dtype  # noqa: B018  (text that was not converted is better refused as that)
    raise ValueError("the ranks disagree on which columns are categories; convert the same ones on every rank")


def encoded(engine: Engine, a: Input, fitted: Columns, encoding: Encoding) -> Input:
    return _tables(engine, a, fitted, lambda table: table.encoded(encoding))


def keyed(engine: Engine, groups: Input | None, name: str = "groups") -> Input | None:
    """The argument of that name as keys, or a stream of them."""

    def of_vector(x: object) -> Operand:
        # NumPy would spell a list's NaN, or round its integers.
        if (vector := recognise(np.array(x, object) if isinstance(x, list | tuple) else x, name)).ndim != 1:
            raise ValueError(
                f"{name} must be 1-D, with a key for each row, but it has {vector.ndim} dimension(s); for a key of "
                "several columns, pass a pandas Series of tuples"
            )
        return _as_keys(vector)

    if isinstance(groups, str):
        raise TypeError(f"{name} must be the column itself, as in t[{groups!r}], and not its name")
    if groups is None:
        return None
    return mapped(of_vector, groups) if engine.reads_streams and is_stream(groups, 1) else of_vector(groups)


def _as_keys(vector: Operand) -> Operand:
    """Python's objects in memory are read at once: threads cannot share that work, and each chunk would repeat it."""
    if vector.on_dask or vector.on_disk or isinstance(vector.labelled(0, 1).values, np.ndarray):
        return vector.encoded(Keys())
    whole = Operand(Keys().numbers(0, vector.labelled(0, vector.shape[0])), vector.name)
    whole.row_labels, whole.dims = vector.row_labels, vector.dims
    return whole


def coded_columns(columns: Columns, levels: LevelsByColumn) -> Columns:
    return columns._replace(level_counts={column: len(each) for column, each in levels.items()} or None)


def _with_first_table(engine: Engine, a: Input, fitted: Columns | None) -> tuple[Input, Operand | None]:
    """What takes a's place once it has been looked at, and its first block."""
    a, firsts = peeked(a) if engine.reads_streams and is_stream(a) else (a := recognise(a, "a"), [a])
    return a, next((as_fitted(recognise(x, "a"), fitted or Columns()) for x in firsts), None)


def _tables(
    engine: Engine, a: Input, columns: Columns, function: Callable[[Operand], Operand]
) -> Operand | Iterable[Operand]:
    """`function` of a, or a stream of it of a's blocks."""

    def of_table(x: object) -> Operand:
        if (table := as_fitted(recognise(x, "a"), columns)).ndim != 2:
            raise ValueError(f"a must be 2-D, but it has {table.ndim} dimension(s); pass a table")
        return function(table)

    def of_block(x: object) -> Operand:
        if isinstance(recognise(x, "a"), Sharded):
            raise listed_files_error("a")
        return of_table(x)

    return mapped(of_block, a) if engine.reads_streams and is_stream(a) else of_table(a)
