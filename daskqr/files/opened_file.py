"""What every format provides: a file's columns, and a reader for each of its shards."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..hints import Names
from ..rows import Labelled
from ..text import printable

# Rows are read this many bytes at a time; a shard, which is one task, holds about four such blocks.
READ_BYTES = 16 << 20
MOST_COLUMNS = 1 << 20
COMMENT_MARKS = "#%/ \t"
Positions = Sequence[int]  # of some of a file's columns


class EmptyFile(Exception):
    """Among other files it is left out, since jobs write a file even where they have no rows."""


class Column(NamedTuple):
    """`kind` is "number", "category", "text", "date", "lists", "index", or "empty" in a text file without rows.

    `numbers_rows` is set for a column of numbers that may only be the rows' labels, and
    `list_name` for one element of a column of lists. `doubt` says why the name may be misread. `dtype` is what it
    is factored in, and `stored` what the file declares, if NumPy has its like.
    """

    name: str
    kind: str = "number"
    dtype: np.dtype = np.dtype(np.float64)
    numbers_rows: bool = False
    list_name: str | None = None
    doubt: str = ""
    stored: np.dtype | None = None


class FileBlock(NamedTuple):
    """Some rows. `pieces(columns)` gives those columns side by side; `where(row)` names a row.

    A format that can hold text has `labelled(column)`.
    """

    pieces: Callable[[Sequence[int]], list[np.ndarray]]
    where: Callable[[int], str]
    labelled: Callable[[int], Labelled] | None = None

    def labels(self, column: int) -> Labelled:
        return Labelled.of(self.pieces([column])[0].ravel()) if self.labelled is None else self.labelled(column)


class ShardReader(Protocol):
    def __call__(self, columns: Positions, labelled: Positions) -> Iterator[FileBlock]:
        """Reads at least those columns, with NaN for what is missing, and the `labelled` ones as labels."""


@dataclass
class OpenedFile:
    path: Path
    columns: list[Column]
    named: bool  # whether the file gives the columns' names
    readers: Sequence[ShardReader]
    notices: list[str] = field(default_factory=list)
    heights: Sequence[float] | None = None  # of the shards, where the header tells
    labels: Names = None  # an array's coordinate along its columns
    also_missing: str = ""  # what counts as missing, where it does not look it


def picked(values: Mapping[int, np.ndarray], columns: Positions) -> list[np.ndarray]:
    return [values[column] for column in columns]


def column_runs(values: np.ndarray, columns: Positions) -> list[np.ndarray]:
    """Views of neighbouring columns, where indexing by a list would copy."""
    runs = [[column for _, column in run] for _, run in groupby(enumerate(columns), lambda pair: pair[1] - pair[0])]
    return [values[:, run[0] : run[-1] + 1] for run in runs]


def row_name(start: int, row: int) -> str:
    return f"row {start + row}"


def rows_per_block(n: int, itemsize: int = 8, *, tall: bool = True) -> int:
    # A block not much taller than R would spend its time on merges.
    return max(READ_BYTES // max(n * itemsize, 1), 8 * n if tall else 64, 1)


def quoted(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(f"'{printable(name[:60])}'" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")
