"""Parquet: a shard is a run of row groups."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from ...text import library
from ..arrow_columns import ArrowColumns
from ..opened_file import EmptyFile, FileBlock, OpenedFile, Positions, row_name, rows_per_block
from ..options import ReadOptions

_SAMPLE_ROWS = 1000


def _parquet() -> ModuleType:
    return library("pyarrow.parquet", "parquet", "reading Parquet")


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    with _parquet().ParquetFile(path, pre_buffer=False, buffer_size=1 << 16) as file:
        if (metadata := file.metadata).num_rows == 0:
            raise EmptyFile
        columns = ArrowColumns(file.schema_arrow, partial(_first_rows, file))
    step = rows_per_block(len(columns.columns))
    readers, heights, groups, first_row, rows = [], [], [], 0, 0
    for group in range(metadata.num_row_groups):
        groups.append(group)
        rows += metadata.row_group(group).num_rows
        if rows >= step or group == metadata.num_row_groups - 1:
            readers.append(partial(_read, path.absolute(), columns, groups, first_row, rows <= 8 * step))
            heights.append(rows)
            groups, first_row, rows = [], first_row + rows, 0
    if first_row != metadata.num_rows:
        raise ValueError(
            f"its footer claims {metadata.num_rows:,} rows, but its row groups {first_row:,}; it is damaged"
        )
    return OpenedFile(path, columns.columns, True, readers, heights=heights)


def _first_rows(file: Any, name: str) -> Any:
    """None if the footer shows that later lists are unlike them."""
    first = next(file.iter_batches(_SAMPLE_ROWS, columns=[name], use_threads=False))[name]
    leaf = next(i for i in range(len(file.schema)) if file.schema.column(i).path.startswith(f"{name}."))
    chunks = [file.metadata.row_group(i).column(leaf) for i in range(file.metadata.num_row_groups)]
    complete = all(chunk.is_stats_set and chunk.statistics.null_count == 0 for chunk in chunks)
    uneven = complete and sum(chunk.num_values for chunk in chunks) != len(first[0]) * file.metadata.num_rows
    return None if uneven else first


def _read(
    path: Path,
    columns: ArrowColumns,
    groups: list[int],
    first_row: int,
    small: bool,
    wanted: Positions,
    labelled: Positions,
) -> Iterator[FileBlock]:
    # Mapping saves a copy, but all that it touches stays resident, so a huge row group is streamed.
    access = {"memory_map": True} if small else {"buffer_size": 1 << 16}
    fields = columns.fields([*wanted, *labelled])
    with _parquet().ParquetFile(path, pre_buffer=False, page_checksum_verification=True, **access) as file:
        for batch in file.iter_batches(rows_per_block(columns.width(fields)), groups, fields, use_threads=False):
            yield columns.rows(batch, wanted, partial(row_name, first_row))
            first_row += len(batch)
