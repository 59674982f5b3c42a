"""Arrow IPC files, Feather among them, where a shard is a run of record batches; and streams, which are one shard."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING

from ...text import library
from ..arrow_columns import ArrowColumns
from ..limits import check_claim, check_read_whole
from ..opened_file import READ_BYTES, EmptyFile, FileBlock, OpenedFile, Positions, rows_per_block
from ..options import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa

_SAMPLE_ROWS = 1000


def _arrow() -> ModuleType:
    return library("pyarrow", "parquet", "reading Arrow IPC and Feather")


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    with path.open("rb") as file:
        start = file.read(6)
    if start.startswith(b"FEA1"):
        raise ValueError("it is Feather version 1; read it with pyarrow.feather, and save it again")
    path, is_file, size = path.absolute(), start == b"ARROW1", path.stat().st_size
    reader = _reader(path, is_file)
    runs: list[range | None] = [None]
    if is_file:
        # A compressed batch is decoded whole, so the sizes are checked before any is.
        batches, n_rows = reader.num_record_batches, _count_rows(reader, path)
        if n_rows == 0:
            raise EmptyFile
        row_bytes = sum(map(_fixed_bytes, reader.schema.types))
        check_claim((n_rows, len(reader.schema)), n_rows * row_bytes, lambda: size)
        if n_rows * row_bytes > size:
            check_read_whole(n_rows * row_bytes // batches, "each of its compressed batches")
        step = max(1, batches * 4 * READ_BYTES // max(n_rows * row_bytes, 1))
        runs = [range(first, min(first + step, batches)) for first in range(0, batches, step)]

    def first_rows(name: str) -> "pa.Array | None":
        every = range(reader.num_record_batches) if is_file else None
        return next((batch[name][:_SAMPLE_ROWS] for _, batch in _batches(path, every, [name]) if len(batch)), None)

    columns = ArrowColumns(reader.schema, first_rows)
    return OpenedFile(path, columns.columns, True, [partial(_read, path, columns, run) for run in runs])


def _count_rows(reader: "pa.RecordBatchFileReader", path: Path) -> int:
    """From the batches' headers, so that none is decompressed."""
    if hasattr(reader, "count_rows"):
        return int(reader.count_rows())
    # Before pyarrow 26 only a dataset can do that, and it is slow to import.
    from pyarrow.dataset import IpcFileFormat

    return int(IpcFileFormat().make_fragment(_arrow().memory_map(str(path))).count_rows())


def _fixed_bytes(arrow_type: "pa.DataType") -> int:
    if hasattr(arrow_type, "list_size"):
        return int(arrow_type.list_size * _fixed_bytes(arrow_type.value_type))
    try:
        return int(arrow_type.bit_width // 8)
    except ValueError:  # its values differ in length
        return 0


def _reader(path: Path, is_file: bool, fields: Sequence[str] = ()) -> "pa.RecordBatchFileReader":
    arrow = _arrow()
    open_reader, source = (arrow.ipc.open_file, arrow.memory_map) if is_file else (arrow.ipc.open_stream, arrow.OSFile)
    reader = open_reader(source(str(path)))
    if not fields:
        return reader
    wanted = sorted(map(reader.schema.get_field_index, fields))
    return open_reader(source(str(path)), options=arrow.ipc.IpcReadOptions(included_fields=wanted, use_threads=False))


def _batches(path: Path, run: range | None, fields: Sequence[str]) -> Iterator[tuple[int, "pa.RecordBatch"]]:
    if run is None:
        yield from enumerate(_reader(path, False, fields))
        return
    # Asked for some fields, Arrow copies them. That pays only where it saves decompressing the others.
    reader, compressed = _reader(path, True), False
    for i in run:
        batch = reader.get_batch(i)
        if not compressed and (compressed := not _is_mapped(batch)):
            reader = _reader(path, True, fields)
        yield i, batch


def _read(
    path: Path, columns: ArrowColumns, run: range | None, wanted: Positions, labelled: Positions
) -> Iterator[FileBlock]:
    fields = columns.fields([*wanted, *labelled])
    step = rows_per_block(columns.width(fields))
    for i, batch in _batches(path, run, fields):
        batch.validate()  # that the buffers are as long as the header says; it reads no values
        # What a map has touched stays resident, so a tall batch is mapped anew for each block.
        remap = run is not None and len(batch) > step and _is_mapped(batch)
        for start in range(0, len(batch), step):
            rows = _reader(path, True).get_batch(i) if remap else batch
            yield columns.rows(rows.slice(start, step), wanted, partial(_row_name, i, start))


def _is_mapped(batch: "pa.RecordBatch") -> bool:
    """Buffers that were decompressed are Arrow's own, and can be written to."""
    return not any(buffer.is_mutable for array in batch.columns for buffer in array.buffers() if buffer)


def _row_name(batch: int, start: int, row: int) -> str:
    return f"batch {batch}, row {start + row}"
