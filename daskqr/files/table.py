"""What every format provides: a file's columns, and parts of it that can be read independently."""

import importlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from types import ModuleType
from typing import NamedTuple, Protocol

import numpy as np

from ..rows.levels import Labelled
from ..text import printable

# Rows are read this many bytes at a time; a part, which is one task, holds about four reads.
READ_BYTES = 16 << 20
MOST_COLUMNS = 1 << 20
COMMENT_MARKS = "#%/ \t"


class EmptyFile(Exception):
    """Among other files it is left out, since jobs write a part even where they have no rows."""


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


class Rows(NamedTuple):
    """Some rows. `pieces(columns)` gives those columns side by side; `where(row)` names a row.

    A format that can hold text has `labelled(column)`.
    """

    pieces: Callable[[Sequence[int]], list[np.ndarray]]
    where: Callable[[int], str]
    labelled: Callable[[int], Labelled] | None = None

    def labels(self, column: int) -> Labelled:
        return Labelled.of(self.pieces([column])[0].ravel()) if self.labelled is None else self.labelled(column)


class Part(Protocol):
    def __call__(self, columns: Sequence[int], labelled: Sequence[int]) -> Iterator[Rows]:
        """Reads at least those columns, with NaN for what is missing, and the `labelled` ones as labels."""


@dataclass
class Table:
    path: Path
    columns: list[Column]
    named: bool
    parts: Sequence[Part]
    notices: list[str] = field(default_factory=list)
    heights: Sequence[float] | None = None  # of the parts, where the header tells
    labels: tuple[str, ...] | None = None  # an array's coordinate along its columns
    also_missing: str = ""  # what counts as missing, where it does not look it


def picked(values: Mapping[int, np.ndarray], columns: Sequence[int]) -> list[np.ndarray]:
    return [values[column] for column in columns]


def column_runs(values: np.ndarray, columns: Sequence[int]) -> list[np.ndarray]:
    """Views of neighbouring columns, where indexing by a list would copy."""
    runs = [[column for _, column in run] for _, run in groupby(enumerate(columns), lambda pair: pair[1] - pair[0])]
    return [values[:, run[0] : run[-1] + 1] for run in runs]


def numbered_names(count: int) -> list[str]:
    return [f"x{i}" for i in range(count)]


def row_name(start: int, row: int) -> str:
    return f"row {start + row}"


def rows_per_block(n: int, itemsize: int = 8, *, tall: bool = True) -> int:
    # A block not much taller than R would spend its time on merges.
    return max(READ_BYTES // max(n * itemsize, 1), 8 * n if tall else 64, 1)


def quoted(names: Sequence[str], most: int = 12) -> str:
    shown = ", ".join(f"'{printable(name[:60])}'" for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def library(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: pip install {package} (daskqr's [{extra}] extra)") from None
