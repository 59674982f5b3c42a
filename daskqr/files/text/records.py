"""Lines split into cells by the csv module: slow, exact, and aware of line numbers."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

from .cells import tidy
from .stream import MOST_LINE_BYTES

_COMMENT = re.compile(r"\s*(?:#|%|//)")
# What only looks like one: an id such as #1000, a spreadsheet's #N/A or #NV, or a cell with numbers beside it.
_CELL = re.compile(r"""\s*(?:#\d|#[A-Z/0]{2,}[!?]?(?![^\s,;|])|[^\s,;|]+[,;\t|](?:.*[,;\t|])?[ "]*[-+.]?\d)""")


class Record(NamedTuple):
    """Lines count from 0. `end` is the first line after the record."""

    line: int
    end: int
    cells: list[str]


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line)) and not _CELL.match(line)


def records(lines: Iterable[str], delimiter: str, *, comments: bool, missing: Collection[str] = ()) -> Iterator[Record]:
    """Skips blank rows, and comment lines if `comments`. A space delimiter is any run of blanks.

    The words in `missing` come out as NA.
    """
    csv.field_size_limit(max(csv.field_size_limit(), 4 * MOST_LINE_BYTES))
    at_record_start = True

    def prepared() -> Iterator[str]:
        nonlocal at_record_start
        for line in lines:
            if at_record_start and (line.isspace() or (comments and is_comment(line))):
                line = ""
            at_record_start = False
            yield " ".join(line.split()) + "\n" if delimiter == " " else line

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    line = 0
    for row in reader:
        cells = [tidy(cell, delimiter) for cell in row]
        if missing:
            cells = ["NA" if cell and cell in missing else cell for cell in cells]
        if any(cells) or row == [""]:  # a lone "" is how one column's missing value is written
            yield Record(line, reader.line_num, cells)
        line, at_record_start = reader.line_num, True
