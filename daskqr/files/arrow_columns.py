"""What Parquet and Arrow IPC share: Arrow's fields as our columns. A list of one length is as many columns."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from ..rows import Labelled
from ..rows.kinds.pyarrow import arrow_labelled, column_values, exact_dtype, in_numpy
from .columns import is_saved_index, may_label_rows
from .opened_file import MOST_COLUMNS, Column, FileBlock, Positions, column_runs, quoted

if TYPE_CHECKING:
    import pyarrow as pa


class ArrowColumns:
    """`first_rows(name)` gives some of a field's first values, which show the length of its lists."""

    def __init__(self, schema: "pa.Schema", first_rows: Callable[[str], "pa.Array | None"]) -> None:
        if repeated := [name for name in dict.fromkeys(schema.names) if len(schema.get_all_field_indices(name)) > 1]:
            raise ValueError(f"several columns are called {quoted(repeated)}; rename them")
        index = (schema.pandas_metadata or {}).get("index_columns", [])
        self.columns: list[Column] = []
        self._firsts: dict[str, int] = {}
        self._lengths: dict[str, int] = {}
        for field in schema:
            self._firsts[field.name] = len(self.columns)
            is_index = field.name in index or (len(schema) > 1 and is_saved_index(field.name))
            if not is_index and (length := _list_length(field, first_rows)):
                if len(self.columns) + length > MOST_COLUMNS:
                    raise ValueError(f"its lists of {length:,} numbers make over {MOST_COLUMNS:,} columns")
                self._lengths[field.name], dtype = length, np.dtype(in_numpy(field.type.value_type))
                self.columns += [
                    Column(f"{field.name}[{i}]", "number", dtype, list_name=field.name) for i in range(length)
                ]
            else:
                self.columns.append(Column(field.name, "index") if is_index else _column(field))

    def fields(self, columns: Positions) -> list[str]:
        return list(dict.fromkeys(map(self._field, columns)))

    def width(self, fields: Sequence[str]) -> int:
        return sum(self._lengths.get(name, 1) for name in fields)

    def rows(self, batch: "pa.RecordBatch", numbers: Positions, where: Callable[[int], str]) -> FileBlock:
        values = {name: self._values(batch[name], name, where) for name in self.fields(numbers)}
        return FileBlock(partial(self._pieces, values), where, partial(self._labels, batch))

    def _labels(self, batch: "pa.RecordBatch", column: int) -> Labelled:
        name = self._field(column)
        return arrow_labelled(batch[name], batch.schema.field(name).metadata)

    def _field(self, column: int) -> str:
        return self.columns[column].list_name or self.columns[column].name

    def _values(self, array: "pa.Array", name: str, where: Callable[[int], str]) -> np.ndarray:
        if (length := self._lengths.get(name)) is None:
            return column_values(array)
        lengths = column_values(array.value_lengths())
        if (odd := (lengths != length) & ~np.isnan(lengths)).any():
            raise ValueError(
                f"{where(int(odd.argmax()))}: the list in {quoted([name])} has {lengths[odd][0]:.0f} numbers, where "
                f"the first have {length}; correct it, or leave the column out with --columns"
            )
        present = column_values(array.flatten()).reshape(-1, length)
        if not array.null_count:
            return present
        values = np.full((len(array), length), np.nan, np.promote_types(present.dtype, np.float32))
        values[~np.isnan(lengths)] = present
        return values

    def _pieces(self, values: dict[str, np.ndarray], columns: Positions) -> list[np.ndarray]:
        pieces = []
        for name, run in groupby(columns, self._field):
            inner = [column - self._firsts[name] for column in run]
            pieces += column_runs(values[name], inner) if name in self._lengths else [values[name]] * len(inner)
        return pieces


def _is_list_of_numbers(arrow_type: "pa.DataType") -> bool:
    from pyarrow import types

    is_list = types.is_list(arrow_type) or types.is_large_list(arrow_type) or types.is_fixed_size_list(arrow_type)
    return is_list and in_numpy(arrow_type.value_type) is not None


def _list_length(field: "pa.Field", first_rows: Callable[[str], "pa.Array | None"]) -> int:
    """0 unless it holds lists of numbers, all of one length. pandas saves embeddings as lists of any length."""
    if not _is_list_of_numbers(field.type):
        return 0
    if hasattr(field.type, "list_size"):
        return int(field.type.list_size)
    array = first_rows(field.name)
    lengths = set() if array is None else set(array.value_lengths().to_pylist()) - {None}
    return int(lengths.pop()) if len(lengths) == 1 else 0


def _column(field: "pa.Field") -> Column:
    from pyarrow import types

    if (dtype := in_numpy(field.type)) is not None:
        numbers_rows = types.is_integer(field.type) and may_label_rows(field.name)
        return Column(field.name, "number", dtype, numbers_rows, stored=exact_dtype(field.type))
    if _is_list_of_numbers(field.type):
        return Column(field.name, "lists")
    return Column(field.name, "date" if types.is_temporal(field.type) else "text")
