"""What the formats that hold one typed matrix share."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..hints import SparseArray
from ..rows import Labelled, max_r_gib, working_dtype
from .columns import numbered_names
from .containers import pointer_to_eof
from .limits import check_claim, check_read_whole
from .opened_file import Column, FileBlock, OpenedFile, Positions, column_runs, row_name, rows_per_block
from .packing import Packing


class RowSource(Protocol):
    def __getitem__(self, rows: slice, /) -> np.ndarray: ...


Opener = Callable[[], AbstractContextManager[RowSource]]

_UNPACKED = Packing()


def array_file(
    path: Path,
    opener: Opener,
    shape: tuple[int, ...],
    stored_dtype: np.dtype,
    stored_bytes: Callable[[], int],
    chunks: tuple[int, ...] | None = None,
    packing: Packing = _UNPACKED,
    *,
    one_reader: bool = False,
) -> OpenedFile:
    """For a format whose file has one array. `stored_bytes()` is its size on disk, to judge the header's claim by.

    `opener()` gives the array in a `with` block, on whichever worker calls it, so it must pickle. Only slices of its
    rows are taken. With `one_reader`, one worker opens it and reads them in order.
    """
    dtype = working_dtype(stored_dtype, "the array")
    if len(shape) == 1:  # such as a response, saved beside its matrix
        shape = (*shape, 1)
    if len(shape) != 2:
        raise ValueError(
            f"the array has shape {shape}, but a matrix has 2 dimensions; reshape it to rows by columns"
            + pointer_to_eof(shape)
        )
    m, n = shape
    check_claim(shape, m * n * stored_dtype.itemsize, stored_bytes)
    if chunks:
        check_read_whole(math.prod(chunks) * stored_dtype.itemsize, f"each of its chunks of shape {chunks}")

    # Over the limit it cannot be factored, but only multiplied, for which short blocks will do.
    can_be_factored = min(m, n) * n * dtype.itemsize / 2**30 <= max_r_gib()
    step = rows_per_block(n, dtype.itemsize, tall=can_be_factored)
    if chunks and chunks[0] <= 16 * step:  # a stored chunk is decoded whole, so read it once
        step = max(step // chunks[0], 1) * chunks[0]
    # Four blocks to a shard, but more shards for a small file, so that every rank has one.
    shard_rows = max(m, 1) if one_reader else step * max(1, min(4, m // (64 * step)), m // (100_000 * step))
    runs = [range(start, min(start + shard_rows, m), step) for start in range(0, m, shard_rows)]
    readers = [partial(_read if one_reader else _read_reopening, opener, run, packing, dtype) for run in runs]
    stored = stored_dtype.newbyteorder("=") if packing.keeps_integers(stored_dtype) else dtype
    columns = [Column(name, "number", dtype, stored=stored) for name in numbered_names(n)]
    invalid = f"values outside its valid range, {packing.valid_range}, count as missing" if packing.valid_range else ""
    notices = [f"{invalid}, once they are unpacked"] if packing.bounds_unpacked(stored_dtype) else []
    notices += packing.unreachable_marks(stored_dtype)
    heights = [run.stop - run.start for run in runs]
    return OpenedFile(path, columns, False, readers, notices, heights, also_missing=invalid)


def _read(
    opener: Opener, starts: range, packing: Packing, dtype: np.dtype, columns: Positions, labelled: Positions
) -> Iterator[FileBlock]:
    with opener() as array:
        for start in starts:
            stored = np.asarray(array[start : min(start + starts.step, starts.stop)])
            stored = stored.reshape(len(stored), -1)
            values = packing.unpacked(stored, dtype)
            labels = partial(_integer_labels, stored, values) if packing.keeps_integers(stored.dtype) else None
            yield FileBlock(partial(column_runs, values), partial(row_name, start), labels)


def _integer_labels(stored: np.ndarray, values: np.ndarray, column: int) -> Labelled:
    """To make room for NaN, the values may have become floats, which round long ids."""
    return Labelled.of(np.ma.masked_array(stored[:, column], np.isnan(values[:, column])))


def _read_reopening(opener: Opener, starts: range, *rest: Any) -> Iterator[FileBlock]:
    """What a memory map has touched stays resident until it is closed."""
    for start in starts:
        yield from list(_read(opener, range(start, min(start + starts.step, starts.stop), starts.step), *rest))


class SparseRows:
    """A sparse matrix whose row slices are dense. Unlike CSR, it takes no memory for empty rows."""

    def __init__(self, matrix: SparseArray) -> None:
        if matrix.format == "csc":
            matrix.check_format(full_check=True)  # converting trusts the indices, and damaged ones would crash it
        self._entries = matrix.tocoo()
        self._order = np.argsort(self._entries.row, kind="stable")
        self._rows = self._entries.row[self._order]

    def __getitem__(self, rows: slice) -> np.ndarray:
        entries = self._entries
        inside = self._order[slice(*np.searchsorted(self._rows, [rows.start, rows.stop]))]
        dense = np.zeros((rows.stop - rows.start, entries.shape[1]), entries.dtype)
        np.add.at(dense, (entries.row[inside] - rows.start, entries.col[inside]), entries.data[inside])
        return dense
