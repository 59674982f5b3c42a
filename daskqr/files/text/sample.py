"""A file's first records, split at the delimiter that suits them best."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

from ..opened_file import quoted
from ..options import ReadOptions
from .cells import is_number, is_word
from .records import Record, is_comment, records

_DELIMITERS = "\t;|, "  # among equals, the first wins
_RECORDS = 200


@dataclass
class Sample:
    """The first records under one delimiter, and the shape that most of those with numbers have."""

    delimiter: str
    records: list[Record]
    lines: list[str]

    def __post_init__(self) -> None:
        numeric = [record for record in self.records if any(map(is_number, record.cells))]
        widths = Counter(len(record.cells) for record in numeric or self.records[-1:])
        self.width = widths.most_common(1)[0][0] if widths else 0
        self.rows = [record for record in numeric if len(record.cells) == self.width]
        self.numeric = [i for i in range(self.width) if self.rows and mostly_numbers(self.column(i))]

    def column(self, i: int) -> list[str]:
        return [row.cells[i] for row in self.rows]

    def quoted_cells(self, record: Record) -> set[int]:
        """None of them where a delimiter inside quotes makes it hard to tell."""
        raw = self.lines[record.line].split(None if self.delimiter == " " else self.delimiter)
        return {i for i, cell in enumerate(raw) if cell.lstrip().startswith('"') and len(raw) == len(record.cells)}

    def merit(self) -> tuple[bool, bool, int]:
        # Splitting "1,5;2,5" at commas leaves numbers glued together by the true delimiter.
        pieces = [re.split(r"[\s;|]+", cell) for row in self.rows[:20] for cell in row.cells]
        glued = sum(len(each) > 1 and all(map(is_number, each)) for each in pieces) >= len(self.rows[:20]) / 2
        fitting = sum(len(record.cells) == self.width for record in self.records)
        # A title has spaces too, so fitting one more line is no reason to prefer them.
        return self.width > 1 and bool(self.numeric), not glued, fitting - 2 * (self.delimiter == " ")


def mostly_numbers(cells: list[str]) -> bool:
    return sum(map(is_number, cells)) >= sum(map(is_word, cells))


def best_sample(lines: list[str], options: ReadOptions) -> Sample:
    def sample(delimiter: str) -> Sample:
        return Sample(
            delimiter,
            list(islice(records(lines, delimiter, comments=True, missing=options.missing_words), _RECORDS)),
            lines,
        )

    if options.delimiter:
        return sample(options.delimiter)
    text = "".join(line for line in lines if not is_comment(line))
    samples = [sample(delimiter) for delimiter in _DELIMITERS if delimiter in text]
    best = max(samples, key=Sample.merit, default=None)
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
