"""What a cell of text means: a number, a missing value or a word."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ..opened_file import quoted

MISSING = frozenset(
    ["", "NA", "N/A", "n/a", "NaN", "nan", "NAN", "-nan", "NULL", "null", "None", "#N/A", "<NA>", "\\N"]
)
DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([T ].*)?|\d{1,2}:\d\d\b.*")

_OTHER = {".": ",", ",": "."}
# Fortran writes 1.0D+03, and drops the letter from an exponent of three digits.
_PLAIN = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d+[{mark}]?\d*|[{mark}]\d+)(?:[ed][-+]?\d+)?|\d*[{mark}]\d+[-+]\d{{3}}|inf|infinity|nan)",
        re.IGNORECASE | re.ASCII,
    )
    for mark in _OTHER
}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{_OTHER[mark]}]\d{{3}})+(?:[{mark}]\d*)?", re.ASCII) for mark in _OTHER
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}(?:[\s']\d{3})+(?:[.,]\d*)?")
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+])")


def tidy(cell: str, delimiter: str) -> str:
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    # Split at commas, "1,500 234,5" would seem to hold the number 500 234.
    if (delimiter != "," or " " not in cell) and _SPACED.fullmatch(cell):
        return re.sub(r"[\s']", "", cell)
    return cell


class Notation(NamedTuple):
    """The decimal mark, or None while no cell has shown one, and whether the other marks thousands."""

    decimal: str | None = None
    grouped: bool = False

    def value(self, cell: str) -> float | None:
        """NaN if the cell is missing, and None if it is not a number in this notation."""
        mark = self.decimal or "."
        if cell in MISSING:
            return math.nan
        if self.grouped and _GROUPED[mark].fullmatch(cell):
            cell = cell.replace(_OTHER[mark], "")
        elif not _PLAIN[mark].fullmatch(cell):
            return None
        return float(_BARE_EXPONENT.sub("e", cell.lower().replace("d", "e").replace(",", ".")))

    def complaint(self, cell: str) -> str:
        if is_number(cell):
            return (
                f"{quoted([cell])} is ambiguous, or unlike the file's other numbers: its mark may be a decimal "
                "mark or a thousands separator; settle it with --decimal point or --decimal comma"
            )
        return f"{quoted([cell])} is not a number; correct it, pass it to --missing, or pick other --columns"


def _marks(cell: str) -> list[str]:
    """The decimal marks under which the cell is a number."""
    return [mark for mark in _OTHER if _PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell)]


def is_number(cell: str) -> bool:
    return cell not in MISSING and bool(_marks(cell))


def is_word(cell: str) -> bool:
    return cell not in MISSING and not _marks(cell)


def is_integer(cell: str) -> bool:
    return cell.removeprefix("-").isdecimal()


def are_distinct_integers(cells: Sequence[str]) -> bool:
    return all(map(is_integer, cells)) and len(set(cells)) == len(cells)


def counts_up(cells: Sequence[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def detect_notation(cells: Iterable[str], delimiter: str) -> Notation:
    """Goes by the cells that can be read one way only. `1,234` can be read both ways."""
    votes: Counter[str] = Counter()
    grouping, undecided = set(), ""
    for cell in cells:
        marks = _marks(cell)
        if len(marks) == 1:
            votes[marks[0]] += 1
            if not _PLAIN[marks[0]].fullmatch(cell):
                grouping.add(marks[0])
        elif marks:
            undecided += "." * ("." in cell) + "," * ("," in cell)
    if votes:
        ((mark, _),) = votes.most_common(1)
        return Notation(mark, mark in grouping)
    # Semicolons are the separator of countries where 1.234 may be a thousand and more.
    return Notation("." if "." in undecided and "," not in undecided and delimiter != ";" else None)
