"""Finding out from a file's first lines how it is laid out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..columns import is_saved_index, may_label_rows, numbered_names
from ..opened_file import Column, EmptyFile, quoted
from ..options import ReadOptions
from .cells import DATE, Notation, are_distinct_integers, counts_up, detect_notation, is_word
from .header import find_header
from .records import Record, records
from .sample import best_sample, mostly_numbers


@dataclass(frozen=True)
class Dialect:
    """`fields` counts the empty one after a trailing separator; the columns do not.

    `encoding_notice` is for labels whose encoding has to be guessed, which only their reader finds out.
    """

    delimiter: str
    notation: Notation
    columns: list[Column]
    named: bool
    fields: int
    first_line: int
    fortran: bool
    missing: tuple[str, ...]
    encoding_notice: str = ""

    @property
    def comments(self) -> bool:
        """Where the first column is text, a line that starts with # may be data."""
        return self.columns[0].kind not in ("text", "date")

    def records(self, lines: Iterable[str]) -> Iterator[Record]:
        return records(lines, self.delimiter, comments=self.comments, missing=self.missing)


def detect_dialect(lines: list[str], options: ReadOptions, notices: list[str]) -> Dialect:
    lines = ["\n"] * min(options.skip_lines, len(lines)) + lines[options.skip_lines :]
    sample = best_sample(lines, options)
    if not sample.records:
        raise EmptyFile
    header, first_line = find_header(sample, lines, options, notices)
    if above := [record for record in sample.records if record.end <= first_line and record is not header]:
        notices.append(f"skipped {len(above)} line(s) above the table, from {quoted([lines[above[0].line].strip()])}")
    rows = [record.cells for record in sample.records if record.line >= first_line]
    names = header.cells if header else []

    count = sample.width
    while count > 1 and not any(names[count - 1 :]) and not any(any(row[count - 1 :]) for row in rows):
        count -= 1  # a trailing separator
    if len(names) == count - 1 > 0:  # R leaves its row names without a heading
        names = ["", *names]
    by_column = [[row[i] for row in rows if i < len(row)] for i in range(count)]
    columns = [
        Column(name or default, _kind(cells), numbers_rows=_numbers_rows(name, cells))
        for name, default, cells in zip(names or [""] * count, numbered_names(count), by_column, strict=False)
    ]
    for i, name in enumerate(names[:count] if count > 1 else []):
        leading_blank = not name and i < count - 1 and all(column.kind == "index" for column in columns[:i])
        if leading_blank or (name and is_saved_index(name)):
            columns[i] = Column(name or f"unnamed column {i}", "index")

    numbers = [
        cell for column, cells in zip(columns, by_column, strict=True) if column.kind == "number" for cell in cells
    ]
    notation = Notation(options.decimal, True) if options.decimal else detect_notation(numbers, sample.delimiter)
    fortran = any("d" in cell.lower() for cell in numbers)
    return Dialect(
        sample.delimiter, notation, columns, bool(header), sample.width, first_line, fortran, options.missing_words
    )


def _numbers_rows(name: str, cells: list[str]) -> bool:
    if len(cells) < 5:
        return False
    return may_label_rows(name) and are_distinct_integers(cells) if name else counts_up(cells)


def _kind(cells: list[str]) -> str:
    if not cells:
        return "empty"
    if mostly_numbers(cells):
        return "number"
    return "date" if all(DATE.fullmatch(cell) for cell in cells if is_word(cell)) else "text"
