"""Finding the levels that one process's rows have: from what a table declares, or in a pass over its columns."""

from collections.abc import Iterable, Iterator
from functools import reduce
from typing import NamedTuple

from ..engine import Team
from ..rows import Operand, Sharded, column_name
from .levels import Levels
from .scan import LabelledBlocks, scan

_Found = dict[int, Levels]

# Beyond this, a pass to learn which of the declared levels have rows may save more than it costs.
_MOST_LEVELS_ON_TRUST = 256


class LevelSearch(NamedTuple):
    """Of a's `columns`. It stops once they have over `most_levels` together."""

    columns: tuple[int, ...]
    names: tuple[str, ...] | None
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
