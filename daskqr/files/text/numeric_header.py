"""Whether a first row of numbers names the columns: years, wavelengths, stations, or pandas' 0, 1, 2."""

import numpy as np

from .cells import Notation, are_distinct_integers, counts_up, is_integer, is_number
from .records import Record
from .sample import Sample

# Below these counts, data would too often look like a header by chance.
_FEWEST_ROWS, _FEWEST_ROWS_FOR_RANGE, _FEWEST_SORTED_COLUMNS = 3, 10, 10


def is_numeric_header(first: Record, sample: Sample, notices: list[str]) -> bool:
    """Any guess gets a notice."""
    columns = [i for i in sample.numeric if first.cells[i]]
    labels, below = [first.cells[i] for i in columns], [row for row in sample.rows if row.line > first.line]
    if not labels or not all(map(is_number, labels)):
        return False
    if first.cells[0] == "" and labels[0] == "0" and counts_up(labels):  # pandas' own, over a saved index
        return True
    cells = [[row.cells[i] for i in columns] for row in below]
    clues = 2 * _is_marked(first, below, columns, sample) + _clues(labels, cells)
    if clues:
        reading, option = ("column names", "--no-header") if clues > 1 else ("data", "--header")
        notices.append(f"line {first.line + 1} is read as {reading}; pass {option} if that is wrong")
    return clues > 1


def is_second_header(names: Record, first: Record, sample: Sample, notices: list[str]) -> bool:
    """pandas gives each level of the columns a line, and repeats a name of the first for each label under it."""
    columns = [i for i in sample.numeric if i < len(names.cells) and names.cells[i]]
    distinct_pairs = len({(names.cells[i], first.cells[i]) for i in columns})
    if not len({names.cells[i] for i in columns}) < distinct_pairs == len(columns):
        return False
    below = [row.cells[i] for row in sample.rows if row.line > first.line for i in columns]
    whole = all(is_integer(first.cells[i]) for i in columns) and sum(map(is_integer, below)) < 0.1 * len(below)
    is_header = whole or is_numeric_header(first, sample, [])
    reading, option = ("column names", "--no-header") if is_header else ("data", "--header")
    notices.append(
        f"line {first.line + 1} is read as {reading}; pass --skip-lines {first.line} {option} if that is wrong"
    )
    return is_header


def _is_marked(first: Record, below: list[Record], columns: list[int], sample: Sample) -> bool:
    """A writer quotes names and not numbers, and leaves the corner over the row labels empty."""
    top, *others = (sample.quoted_cells(row).intersection(columns) for row in (first, *below[:_FEWEST_ROWS]))
    if below and len(top) == len(columns) and not any(others):
        return True
    corner = [row.cells[0] for row in below]
    labelled = len(set(corner)) == len(corner) > 1 and (0 not in sample.numeric or are_distinct_integers(corner))
    return first.cells[0] == "" and all(first.cells[1:]) and all(corner) and labelled


def _clues(labels: list[str], cells: list[list[str]]) -> int:
    """How many ways the labels are unlike the rows below."""
    integers = sum(is_integer(cell) for row in cells for cell in row)
    usual_numbering = len(labels) > 1 and counts_up(labels) and (labels[0] == "0" or 1000 < int(labels[0]) < 3000)
    if usual_numbering and cells and not integers:
        return 2
    if len(cells) < _FEWEST_ROWS or len(set(labels)) < len(labels):
        return usual_numbering
    top, *rows = (np.array([_value(cell) for cell in row]) for row in (labels, *cells))
    whole = len(labels) > 1 and all(map(is_integer, labels)) and integers < 0.1 * len(cells) * len(labels)
    graded = any(like(top) and sum(map(like, rows)) < len(rows) / 2 for like in (_is_sorted, _is_evenly_spaced))
    return max(
        usual_numbering or _is_faintly_unlike(labels, cells, top, rows), whole + graded + _is_far_from(top, rows)
    )


def _is_faintly_unlike(labels: list[str], cells: list[list[str]], top: np.ndarray, rows: list[np.ndarray]) -> bool:
    """Enough for a notice, and never for a guess: rising, or much shorter than the numbers below."""
    shorter = 2 * max(map(len, labels)) <= np.median([len(cell) for row in cells for cell in row])
    rising = [len(row) > 1 and (np.diff(row) > 0).all() for row in (top, *rows)]
    return bool(
        (rising[0] and sum(rising[1:]) < len(rows) / 2 and (shorter or len(top) > 4)) or (shorter and labels == ["0"])
    )


def _value(cell: str) -> float:
    values = (Notation(mark, True).value(cell) for mark in ".,")
    return next((value for value in values if value is not None and np.isfinite(value)), np.nan)


def _is_sorted(row: np.ndarray) -> bool:
    return len(row) >= _FEWEST_SORTED_COLUMNS and abs(np.sign(np.diff(row)).sum()) == len(row) - 1


def _is_evenly_spaced(row: np.ndarray) -> bool:
    return len(row) > 2 and row[0] != row[1] and np.allclose(np.diff(row), row[1] - row[0], rtol=1e-3, atol=0)


def _is_far_from(top: np.ndarray, rows: list[np.ndarray]) -> bool:
    if len(rows) < _FEWEST_ROWS_FOR_RANGE:
        return False
    lowest, highest = np.fmin.reduce(rows), np.fmax.reduce(rows)
    return bool((np.maximum(lowest - top, top - highest) > 2 * (highest - lowest)).all())
