"""Finding out from a file's first lines how it is laid out."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice, pairwise

from ..table import Column, ReadOptions, numbered_names, quoted
from .cells import DATE, Notation, detect_notation, is_number, is_word
from .records import Record, is_comment, records

_DELIMITERS = "\t;|, "  # among equals, the first wins
_SAMPLE_RECORDS = 200
_INDEX_NAMES = ("", "Unnamed: 0", "__index_level_0__")


@dataclass(frozen=True)
class Dialect:
    """`fields` counts the empty one after a trailing separator; the columns do not."""

    delimiter: str
    notation: Notation
    columns: list[Column]
    named: bool
    fields: int
    first_line: int
    fortran: bool

    @property
    def comments(self) -> bool:
        """Where the first column is text, a line that starts with # may be data."""
        return self.columns[0].kind not in ("text", "date")


@dataclass
class _Sample:
    """The first records under one delimiter, and the shape that most of those with numbers have."""

    delimiter: str
    records: list[Record]

    def __post_init__(self) -> None:
        numeric = [record for record in self.records if any(map(is_number, record.cells))]
        widths = Counter(len(record.cells) for record in numeric or self.records[-1:])
        self.width = widths.most_common(1)[0][0] if widths else 0
        self.rows = [record for record in numeric if len(record.cells) == self.width]
        self.numeric = [i for i in range(self.width) if self.rows and _mostly_numbers(self.column(i))]

    def column(self, i: int) -> list[str]:
        return [row.cells[i] for row in self.rows]

    def merit(self) -> tuple[bool, bool, int]:
        # Splitting "1,5;2,5" at commas leaves numbers glued together by the true delimiter.
        pieces = [re.split(r"[\s;|]+", cell) for row in self.rows[:20] for cell in row.cells]
        glued = sum(len(each) > 1 and all(map(is_number, each)) for each in pieces) >= len(self.rows[:20]) / 2
        fitting = sum(len(record.cells) == self.width for record in self.records)
        # A title has spaces too, so fitting one more line is no reason to prefer them.
        return self.width > 1 and bool(self.numeric), not glued, fitting - 2 * (self.delimiter == " ")


def _mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= sum(map(is_word, cells))


def _best_sample(lines: list[str], options: ReadOptions) -> _Sample:
    def sample(delimiter: str) -> _Sample:
        return _Sample(delimiter, list(islice(records(lines, delimiter, comments=True), _SAMPLE_RECORDS)))

    if options.delimiter:
        return sample(options.delimiter)
    text = "".join(line for line in lines if not is_comment(line))
    samples = [sample(delimiter) for delimiter in _DELIMITERS if delimiter in text]
    best = max(samples, key=_Sample.merit, default=None)
    if best is None or not best.merit()[0]:
        only_names = [each for each in samples if len(each.records) == 1 and each.width > 1]
        return only_names[0] if only_names else sample("\t")
    if best.delimiter == "," and best.width <= 2 and (single := sample("\t")).numeric:
        if options.decimal == ",":
            return single
        if len(best.records[0].cells) == 1 and not any(len(r.cells) == 2 and r not in best.rows for r in best.records):
            raise ValueError(
                f"line {best.rows[0].line + 1} is ambiguous: {quoted([','.join(best.rows[0].cells)])} may be one "
                "number or two; settle it with --decimal comma or --delimiter comma"
            )
    return best


def detect_dialect(lines: list[str], options: ReadOptions, notices: list[str]) -> Dialect:
    lines = ["\n"] * min(options.skip_lines, len(lines)) + lines[options.skip_lines :]
    sample = _best_sample(lines, options)
    if not sample.records:
        raise ValueError("it is empty")
    header, first_line = _find_header(sample, lines, options, notices)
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
        Column(name or default, _kind(cells))
        for name, default, cells in zip(names or [""] * count, numbered_names(count), by_column, strict=False)
    ]
    for i, name in enumerate(names[: count - 1]):
        if name in _INDEX_NAMES and all(column.kind == "index" for column in columns[:i]):
            columns[i] = Column(name or f"unnamed column {i}", "index")

    numbers = [
        cell for column, cells in zip(columns, by_column, strict=True) if column.kind == "number" for cell in cells
    ]
    notation = Notation(options.decimal, True) if options.decimal else detect_notation(numbers, sample.delimiter)
    fortran = any("d" in cell.lower() for cell in numbers)
    return Dialect(sample.delimiter, notation, columns, bool(header), sample.width, first_line, fortran)


def _kind(cells: list[str]) -> str:
    if not cells:
        return "empty"
    if _mostly_numbers(cells):
        return "number"
    return "date" if all(DATE.fullmatch(cell) for cell in cells if is_word(cell)) else "text"


def _find_header(
    sample: _Sample, lines: list[str], options: ReadOptions, notices: list[str]
) -> tuple[Record | None, int]:
    """The header, if any, and the first line of data."""
    if not sample.rows:  # no number anywhere
        return (None, 0) if options.header is False else (sample.records[0], sample.records[0].end)
    judged = sample.numeric or range(sample.width)
    numbered = [row for row in sample.rows if any(is_number(row.cells[i]) for i in judged)]
    clean = next((row for row in numbered if not any(is_word(row.cells[i]) for i in judged)), numbered[0])
    # A row of both words and numbers is a title if a header follows it, and otherwise data.
    headings = [each for each in sample.records if each.line < clean.line and each not in numbered]
    headings = [each for each in headings if _could_head(each, sample)]
    first = numbered[0]
    above = [record for record in sample.records if record.line < first.line]
    if options.header is False:
        return None, (headings or [first])[-1].line
    if headings:
        return _among_headings(headings, sample, notices)
    if options.header or _is_numbered_header(first, sample, notices):
        return first, first.end
    if words := [i for i in sample.numeric if is_word(first.cells[i])]:
        raise ValueError(
            f"line {first.line + 1}, column {words[0]}: {quoted([first.cells[words[0]]])} is not a number; "
            "correct it, or pass --header if the line holds the column names, or --skip-lines if it is a title"
        )
    # A row of numbers that is too short is an error in the data, not a title.
    start = next((record for record in above if not any(map(is_word, record.cells))), first).line
    comment = lines[start - 1] if start and is_comment(lines[start - 1]) else ""
    for record in records([comment.lstrip("#%/ \t")], sample.delimiter, comments=False):
        if len(record.cells) == sample.width > 1 and _could_head(record, sample):  # as numpy.savetxt writes it
            return record, start
    if len(sample.numeric) < sample.width and any(map(is_word, first.cells)):
        notices.append(f"line {first.line + 1} is read as data; pass --header if it holds the column names")
    return None, start


def _among_headings(headings: list[Record], sample: _Sample, notices: list[str]) -> tuple[Record, int]:
    """Of two rows of words, the first may be a title, or the second may be units or a stray word."""
    last = headings[-1]
    full = [each for each in headings[:-1] if len(each.cells) == sample.width and all(each.cells[1:])]
    if not full or (sample.width == 1 and " " in full[-1].cells[0]):
        return last, last.end
    upper, words = full[-1], [i for i in sample.numeric if i < len(last.cells) and is_word(last.cells[i])]
    if len(words) == 1:
        raise ValueError(
            f"line {last.line + 1}, column {quoted([upper.cells[words[0]]])}: {quoted([last.cells[words[0]]])} is "
            f"not a number; correct it, or pass --skip-lines {last.line} if that line is the header"
        )
    if sample.width == 2 or sample.delimiter == " ":  # a title easily splits like that
        return last, last.end
    notices.append(f"line {upper.line + 1} is read as the header; pass --skip-lines {upper.end} if it is a title")
    return upper, last.end


def _could_head(record: Record, sample: _Sample) -> bool:
    cells, first_column = record.cells, sample.column(0)
    if len(cells) == sample.width - 1 and any(row.cells[-1] for row in sample.rows):
        has_row_names = 0 not in sample.numeric or _counts_up(first_column)
        return has_row_names and len(cells) > 1 and all(map(is_word, cells))
    if len(cells) < sample.width - 1 or any(cells[sample.width :]):
        return False
    filled = [cell for cell in cells if cell]
    padded_title = len(filled) == 1 < len([i for i in sample.numeric if any(sample.column(i))]) and bool(cells[0])
    return not padded_title and any(is_word(cells[i]) for i in sample.numeric or range(len(cells)) if i < len(cells))


def _counts_up(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def _is_numbered_header(first: Record, sample: _Sample, notices: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2; people head them with years."""
    labelled = [i for i in sample.numeric if first.cells[i]]
    labels = [first.cells[i] for i in labelled]
    if not labels or not _counts_up(labels):
        return False
    if first.cells[0] == "" and labels[0] == "0":  # over a saved index
        return True
    if len(labels) < 2 or not (labels[0] == "0" or 1000 < int(labels[0]) < 3000):
        return False
    below = [row.cells[i] for row in sample.rows[1:] for i in labelled]
    is_header = bool(below) and not any(cell.lstrip("-").isdecimal() for cell in below)
    reading, option = ("column names", "--no-header") if is_header else ("data", "--header")
    notices.append(f"line {first.line + 1} is read as {reading}; pass {option} if that is wrong")
    return is_header
