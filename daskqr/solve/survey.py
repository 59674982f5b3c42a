"""Finding the levels that one process's rows have: from what a table declares, or in a pass over its columns."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple

from ..rows.levels import Labelled, Levels
from ..rows.names import column_name
from ..rows.operand import Operand
from ..rows.sharded import Sharded
from .engine import Engine

_Found = dict[int, Levels]

# Beyond this, a pass to learn which of the declared levels have rows may save more than it costs.
_MOST_LEVELS_ON_TRUST = 256
_SLICE_ROWS = 1 << 20


class Survey(NamedTuple):
    """Of a's `columns`. It stops once they have over `most_levels` together."""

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
            rows = labelled_slices(table.column(i if is_picked else column))
            found = self.merged(found, self._of_shard({column: each} for each in rows))
        return found

    def _of_shard(self, blocks: Iterable[Mapping[int, Any]]) -> _Found:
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


def labelled_slices(vector: Operand) -> Iterator[Labelled]:
    m = vector.shape[0]
    return (vector.labelled(start, min(start + _SLICE_ROWS, m)) for start in range(0, m, _SLICE_ROWS))
