"""The levels of a categorical column, and finding them. A level is known by its text, so 7, 7.0 and "7" are one."""

from collections.abc import Collection, Iterable, Iterator
from functools import reduce
from typing import NamedTuple

from ..engine import Team
from ..hints import Names
from ..rows import Labelled, Operand, Sharded, column_name
from .scan import LabelledBlocks, scan
from .spelling import Spellings, text_of

_Found = dict[int, "Levels"]

# Beyond this, a pass to learn which of the declared levels have rows may save more than it costs.
_MOST_LEVELS_ON_TRUST = 256


class Levels(NamedTuple):
    """What some rows show of a categorical column: the order of its levels, and those that they may have."""

    order: tuple[str, ...] = ()
    used: frozenset[str] = frozenset()
    declared: bool = True
    notice: str = ""

    @classmethod
    def of(cls, column: Labelled, *, all_used: bool = False) -> "Levels":
        texts = list(map(text_of, column.values))
        in_use = texts if all_used else [texts[i] for i in column.used]
        first_equal = Spellings([*in_use, *texts] if column.declared else in_use).first_equal
        used = frozenset(map(first_equal, in_use))
        order = tuple(dict.fromkeys(map(first_equal, texts))) if column.declared else _ascending(used)
        return cls(order, used, column.declared, column.notice)

    def merged(self, later: "Levels") -> "Levels":
        if not set(later.order) <= set(self.order):
            later = later._respelled(Spellings(self.order))
        used, declared = self.used | later.used, self.declared or later.declared
        order = _merged_order(self.order, later.order) if declared else _ascending(used)
        return Levels(order, used, declared, self.notice or later.notice)

    def _respelled(self, known: Spellings) -> "Levels":
        spelling = {level: known.known_as(level) for level in self.order}
        order, used = tuple(dict.fromkeys(spelling.values())), frozenset(spelling[level] for level in self.used)
        return self._replace(order=order, used=used)

    @property
    def found(self) -> tuple[str, ...]:
        return tuple(str(level) for level in self.order if level in self.used)


def _merged_order(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    """An order that one of them gives to all levels; or else ascending, if both are; or else as they came."""
    known = set(first)
    if not (added := tuple(level for level in second if level not in known)):
        return first
    if first == tuple(level for level in second if level in known):
        return second
    if first == _ascending(first) and second == _ascending(second):
        return _ascending(first + added)
    as_text = list(first) == sorted(first) and list(second) == sorted(second)
    return tuple(sorted(first + added)) if as_text else first + added


def _ascending(levels: Collection[str]) -> tuple[str, ...]:
    """As numbers, if all are."""
    try:
        return tuple(sorted(levels, key=lambda level: (float(level), level)))
    except ValueError:
        return tuple(sorted(levels))


class LevelSearch(NamedTuple):
    """Finds those of a's `columns`: from what a table declares, or in a pass. It stops at `most_levels` in all."""

    columns: tuple[int, ...]
    names: Names
    most_levels: int

    def of_input(self, team: Team, tables: Operand | Iterable[Operand], first: Operand | None) -> _Found:
        if isinstance(tables, Iterator):
            return {} if first is None else self.merged(self._declared(first), self.of_table(team, first))
        each = [tables] if isinstance(tables, Operand) else tables
        return reduce(self.merged, (self.of_table(team, table) for table in each), {})

    def of_table(self, team: Team, table: Operand) -> _Found:
        if max(self.columns) >= table.width:
            raise ValueError(f"a has {table.width} columns, which is fewer than it should; pass all of them")
        declared: _Found = {}
        if table.on_dask:
            table.column(0)  # which only a table has
            declared = self._declared(table)
        if unknown := [column for column in self.columns if column not in declared]:
            declared |= scan(team, table, unknown, self._of_shard, self.merged) or {}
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

    def _of_shard(self, blocks: LabelledBlocks) -> _Found:
        found = ({i: Levels.of(each) for i, each in block.items()} for block in blocks)
        return reduce(self.merged, found, {})

    def merged(self, first: _Found, second: _Found) -> _Found:
        both = first | {i: first[i].merged(each) if i in first else each for i, each in second.items()}
        if sum(counts := [len(each.used) for each in both.values()]) > self.most_levels:
            name = column_name(self.names, list(both)[counts.index(max(counts))])
            raise ValueError(
                f"column {name!r} has too many levels: at least "
                f"{max(counts):,}, where R can hold {self.most_levels:,} columns in all. Leave it out, or merge its "
                "rare levels, or raise DASKQR_MAX_R_GIB"
            )
        return both
