"""What every format provides: a file's columns, and a reader for each of its shards."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from ..rows import Labelled
from ..text import printable

# Rows are read this many bytes at a time; a shard, which is one task, holds about four such blocks.
READ_BYTES = 16 << 20
MOST_COLUMNS = 1 << 20
COMMENT_MARKS = "#%/ \t"
_MOST_BYTES_AT_ONCE = 4 << 30
# A header is absurd if it claims over 64 GiB and over 10,000 times what is stored.
_TRUSTED_BYTES, _MOST_COMPRESSION = 64 << 30, 10_000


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
    def __call__(self, columns: Sequence[int], labelled: Sequence[int]) -> Iterator[FileBlock]:
        """Reads at least those columns, with NaN for what is missing, and the `labelled` ones as labels."""


@dataclass
class OpenedFile:
    path: Path
    columns: list[Column]
    named: bool
    readers: Sequence[ShardReader]
    notices: list[str] = field(default_factory=list)
    heights: Sequence[float] | None = None  # of the shards, where the header tells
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


def check_claim(shape: tuple[int, ...], claimed_bytes: int, stored_bytes: Callable[[], int]) -> None:
    """Before any memory is allocated."""
    m, n = shape
    if n > MOST_COLUMNS or (claimed_bytes > _TRUSTED_BYTES and claimed_bytes > _MOST_COMPRESSION * stored_bytes()):
        raise ValueError(
            f"the header claims the shape {m:,} x {n:,}, which is over {MOST_COLUMNS:,} columns or far more than "
            "is stored; the file is damaged, or needs transposing"
        )


def check_read_whole(n_bytes: int, what: str = "it") -> None:
    if n_bytes > _MOST_BYTES_AT_ONCE:
        raise ValueError(
            f"{what} is read whole, and {n_bytes / 2**30:,.1f} GiB is over the limit of 4 GiB; "
            "save it in smaller chunks, or as .npy"
        )
