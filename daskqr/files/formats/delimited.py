"""Opening a text file, and cutting it between records."""

import codecs
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import count, islice
from pathlib import Path

from ..opened_file import FileBlock, OpenedFile, Positions, picked
from ..options import ReadOptions
from ..text.cells import is_word
from ..text.chunk import Chunk
from ..text.dialect import Dialect, detect_dialect
from ..text.other_formats import check_first_line, check_name
from ..text.records import is_comment
from ..text.stream import GUESSED_ENCODING, MOST_LINE_BYTES, Stream, TextFile, decoded, is_utf8

# A chunk is longer than the search for the end of a record, which reads up to two longest lines.
_CHUNK_BYTES, _MOST_CHUNK_BYTES = 3 << 20, 128 << 20
_CHUNKS_PER_SHARD = 4
_SAMPLE_LINES, _MOST_SAMPLE_BYTES = 300, 8 << 20


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    notices: list[str] = []
    if options.format is None:
        check_name(path, notices)
    file = TextFile.detect(path.absolute(), options.encoding)
    mark, lines = _first_lines(file, options.skip_lines)
    if any(b"\0" in line for line in lines):
        raise ValueError("it is not text: it holds zero bytes. If it is in an unusual encoding, pass --encoding")
    check_first_line(b"".join(lines[options.skip_lines :][:1]))
    dialect = detect_dialect(list(map(decoded, lines)), options, notices)
    dialect = replace(dialect, encoding_notice=f"{path}: {options.worded(GUESSED_ENCODING)}")
    names, head = "".join(column.name for column in dialect.columns), b"".join(lines[: dialect.first_line])
    if not names.isascii() and not is_utf8(head):
        notices.append(GUESSED_ENCODING)
        dialect = replace(dialect, columns=[each._replace(doubt=dialect.encoding_notice) for each in dialect.columns])

    start = len(mark) + sum(map(len, lines[: dialect.first_line]))
    # A wide table needs long chunks, for its blocks to be taller than R.
    step = min(max(_CHUNK_BYTES, 4 * len(dialect.columns) * len(lines[-1])), _MOST_CHUNK_BYTES)
    if not file.seekable:
        return OpenedFile(
            path, dialect.columns, dialect.named, [partial(_read, file, dialect, start, step, 0, None)], notices
        )
    size = path.stat().st_size
    with file.open() as stream:
        stream.seek(size - 1)
        if stream.read(1) not in b"\r\n":
            notices.append("the last line has no line end; if the file was cut short, its last number is wrong")
    chunks = len(range(start, size, step))
    readers = [
        partial(_read, file, dialect, start, step, first, min(first + _CHUNKS_PER_SHARD, chunks))
        for first in range(0, chunks, _CHUNKS_PER_SHARD)
    ]
    return OpenedFile(path, dialect.columns, dialect.named, readers, notices)


def _first_lines(file: TextFile, skipped: int) -> tuple[bytes, list[bytes]]:
    """The byte-order mark, if any, and the lines after it."""
    lines: list[bytes] = []
    size, wanted = 0, _SAMPLE_LINES + skipped
    with file.open() as stream:
        while wanted and size < _MOST_SAMPLE_BYTES and (line := stream.readline(MOST_LINE_BYTES + 1)):
            file.check_line_lengths(line, size)
            lines.append(line)
            size += len(line)
            wanted -= len(lines) <= skipped or not (line.isspace() or is_comment(decoded(line)))
    mark = codecs.BOM_UTF8 if lines and lines[0].startswith(codecs.BOM_UTF8) else b""
    return mark, [line.removeprefix(mark) for line in lines[:1]] + lines[1:]


def _read(
    file: TextFile,
    dialect: Dialect,
    start: int,
    step: int,
    first: int,
    last: int | None,
    columns: Positions,
    labelled: Positions,
) -> Iterator[FileBlock]:
    """Chunk i starts at the first sure end of a record after `start + i * step`, whoever reads it."""
    with file.open() as stream:
        offset = start + first * step
        stream.seek(offset) if file.seekable else stream.read(offset)
        if first > 0:
            offset += len(_to_record_end(stream, dialect))
        for i in count(first + 1) if last is None else range(first + 1, last + 1):
            data = stream.read(start + i * step - offset)
            if not data:
                return
            data += _to_record_end(stream, dialect)
            file.check_line_lengths(data, offset)
            chunk = Chunk(file, dialect, offset, data)
            if not stream.peek(1):
                chunk.check_last_row()
            values, labels = chunk.values(columns, labelled)
            yield FileBlock(partial(picked, values), chunk.where, labels.__getitem__)
            offset += len(data)


def _to_record_end(stream: Stream, dialect: Dialect) -> bytes:
    """Reads on to the end of a record that fits the table, since a line may end inside quotes.

    If that is not a record's end after all, the chunk before it has an open quote, and says so.
    """
    taken = [stream.readline(MOST_LINE_BYTES + 1)]

    def lines() -> Iterator[str]:
        size = len(taken[0])
        while size < MOST_LINE_BYTES and (line := stream.readline(MOST_LINE_BYTES + 1)):
            taken.append(line)
            size += len(line)
            yield decoded(line)

    numbers = [i for i, column in enumerate(dialect.columns) if column.kind == "number"]
    for record in islice(dialect.records(lines()), 20):
        if len(record.cells) == dialect.fields and not any(is_word(record.cells[i]) for i in numbers):
            break
    return b"".join(taken)
