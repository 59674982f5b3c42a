"""Finding the levels of a's categorical columns, so that all processes code them alike."""

import contextlib
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..rows.encodings import Codes, Encoding, Keys
from ..rows.levels import Levels
from ..rows.limits import max_r_gib
from ..rows.names import Columns, as_fitted
from ..rows.notices import warn
from ..rows.operand import Operand
from ..rows.others import listed_files_error
from ..rows.recognition import recognise
from ..rows.sharded import Sharded
from ..rows.spelling import look_alikes
from ..rows.streams import Mapped, is_stream, peeked
from .engine import Engine, Summoned

T = TypeVar("T")
LevelsByColumn = dict[int, tuple[str, ...]]
_Found = dict[int, Levels]

# Beyond this, a pass to learn which of the declared levels have rows may save more than it costs.
_MOST_LEVELS_ON_TRUST = 256
_SLICE_ROWS = 1 << 20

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
    survey = _Survey(tuple(columns), names, math.isqrt(int(max_r_gib() * 2**30) // 8))
    tables = _tables(engine, a, fitted or Columns(names), lambda table: table)
    found = engine.agreed(lambda: survey.of_input(engine, tables, first))
    old = {column: Levels(each, frozenset(each)) for column, each in (earlier or {}).items()}
    found = reduce(survey.merged, engine.gathered(found), old)
    # A column without levels still needs an indicator, to show its missing values.
    levels = {column: found.get(column, Levels()).found or ("",) for column in columns}
    for column, each in levels.items():
        if pair := look_alikes(each):
            name = survey.name(column)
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

    def of_vector(x: Any) -> Operand:
        is_text = isinstance(x, list | tuple) and any(isinstance(each, str) for each in x)  # NumPy would spell NaN
        if (vector := recognise(np.array(x, object) if is_text else x, "groups")).ndim != 1:
            raise ValueError(f"groups must be 1-D, with a group for each row, but it has {vector.ndim} dimension(s)")
        return vector.encoded(Keys())

    if isinstance(groups, str):
        raise TypeError(f"groups must be the column itself, as in t[{groups!r}], and not its name")
    if groups is None or not (engine.reads_streams and is_stream(groups, 1)):
        return groups if groups is None else of_vector(groups)
    return map(of_vector, groups) if isinstance(groups, Iterator) else Mapped(of_vector, groups)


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

    if not (engine.reads_streams and is_stream(a)):
        return of_table(a)
    return map(of_block, a) if isinstance(a, Iterator) else Mapped(of_block, a)


class _Survey(NamedTuple):
    columns: tuple[int, ...]
    names: tuple[str, ...] | None
    most_levels: int

    def of_input(self, engine: Engine, tables: Operand | Iterable[Operand], first: Operand | None) -> _Found:
        if isinstance(tables, Iterator):
            return {} if first is None else self.merged(self._declared(first), self.of_table(engine, first))
        each = [tables] if isinstance(tables, Operand) else tables
        return reduce(self.merged, (self.of_table(engine, table) for table in each), {})

    def of_table(self, engine: Engine, table: Operand) -> _Found:
        if max(self.columns) >= table.width:
            raise ValueError(f"a has {table.width} columns, which is fewer than it should; pass all of them")
        if isinstance(table, Sharded):
            return engine.folded(table.labelled_shards(self.columns), self._of_shard, self.merged) or {}
        if not table.on_dask:
            return self._of_rows(self.columns, table)
        table.column(0)  # which only a table has
        declared = self._declared(table)
        if unknown := tuple(column for column in self.columns if column not in declared):
            parts = table.columns(unknown).each_partition(partial(self._of_rows, unknown, is_picked=True))
            declared |= engine.folded(parts, None, self.merged) or {}
        return declared

    def _declared(self, table: Operand) -> _Found:
        """The columns whose levels are known without their rows."""
        found = {
            column: Levels.of(table.column(column).labelled(0, 0), all_used=True)
            for column in table.categorical
            if column in self.columns and not isinstance(table, Sharded)
        }
        most = _MOST_LEVELS_ON_TRUST if table.on_dask else self.most_levels
        return {
            column: levels
            for column, levels in found.items()
            if 0 < len(levels.order) <= most and "__UNKNOWN_CATEGORIES__" not in levels.order
        }

    def _of_rows(self, columns: tuple[int, ...], table: Operand, *, is_picked: bool = False) -> _Found:
        found: _Found = {}
        for i, column in enumerate(columns):
            vector, m = table.column(i if is_picked else column), table.shape[0]
            rows = (vector.labelled(start, min(start + _SLICE_ROWS, m)) for start in range(0, m, _SLICE_ROWS))
            found = self.merged(found, self._of_shard({column: each} for each in rows))
        return found

    def _of_shard(self, blocks: Iterable[Mapping[int, Any]]) -> _Found:
        found = ({i: Levels.of(each) for i, each in block.items()} for block in blocks)
        return reduce(self.merged, found, {})

    def merged(self, first: _Found, second: _Found) -> _Found:
        both = first | {i: first[i].merged(each) if i in first else each for i, each in second.items()}
        if sum(counts := [len(each.used) for each in both.values()]) > self.most_levels:
            raise ValueError(
                f"column {self.name(list(both)[counts.index(max(counts))])!r} has too many levels: at least "
                f"{max(counts):,}, where R can hold {self.most_levels:,} columns in all. Leave it out, or merge its "
                "rare levels, or raise DASKQR_MAX_R_GIB"
            )
        return both

    def name(self, column: int) -> str:
        return self.names[column] if self.names else f"x{column}"
