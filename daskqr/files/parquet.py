"""Parquet: a part is a run of row groups."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ..rows.kinds.pyarrow import column_values, in_numpy
from .row_labels import is_saved_index, may_label_rows
from .table import Column, ReadOptions, Rows, Table, library, picked, quoted, row_name, rows_per_block


def _parquet() -> Any:
    return library("pyarrow.parquet", "parquet", "reading Parquet")


def open_table(path: Path, options: ReadOptions) -> Table:
    with _parquet().ParquetFile(path) as file:
        schema, metadata = file.schema_arrow, file.metadata
    if repeated := [name for name in dict.fromkeys(schema.names) if len(schema.get_all_field_indices(name)) > 1]:
        raise ValueError(f"several columns are called {quoted(repeated)}; rename them")
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    columns = [
        _column(field, field.name in index or (len(schema) > 1 and is_saved_index(field.name))) for field in schema
    ]

    parts, groups, first_row, rows = [], [], 0, 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        rows += metadata.row_group(group).num_rows
        if rows >= rows_per_block(len(columns)) or group == metadata.num_row_groups - 1:
            parts.append(partial(_read, path.absolute(), groups, first_row, rows <= 8 * rows_per_block(len(columns))))
            groups, first_row, rows = [], first_row + rows, 0
    if first_row != metadata.num_rows:
        raise ValueError(
            f"its footer claims {metadata.num_rows:,} rows, but its row groups {first_row:,}; it is damaged"
        )
    return Table(path, columns, True, parts, n_rows=first_row)


def _column(field: Any, is_index: bool) -> Column:
    from pyarrow import types

    if is_index:
        return Column(field.name, "index")
    if (dtype := in_numpy(field.type)) is not None:
        return Column(field.name, "number", dtype, types.is_integer(field.type) and may_label_rows(field.name))
    return Column(field.name, "date" if types.is_temporal(field.type) else "text")


def _read(path: Path, groups: list[int], first_row: int, small: bool, columns: Sequence[int]) -> Iterator[Rows]:
    # Mapping saves a copy, but all that it touches stays resident, so a huge row group is streamed.
    access = {"memory_map": True} if small else {"buffer_size": 1 << 16}
    with _parquet().ParquetFile(path, pre_buffer=False, page_checksum_verification=True, **access) as file:
        all_names = file.schema_arrow.names
        names = [all_names[column] for column in columns]
        for batch in file.iter_batches(rows_per_block(len(names)), groups, names, use_threads=False):
            values = {column: column_values(batch[name]) for column, name in zip(columns, names, strict=True)}
            yield Rows(partial(picked, values), partial(row_name, first_row))
            first_row += len(batch)
