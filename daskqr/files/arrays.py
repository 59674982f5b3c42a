"""What the formats that hold one typed matrix share: .npy, Zarr and HDF5."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from ..rows.dtypes import working_dtype
from ..rows.limits import check_width, max_r_gib
from .packing import Packing
from .table import Column, Rows, Table, numbered_names, row_name, rows_per_block

_MOST_COLUMNS = 1 << 20
_MOST_CHUNK_BYTES = 4 << 30
# A header is absurd if it claims over 64 GiB and over 10,000 times what is stored.
_TRUSTED_BYTES, _MOST_COMPRESSION = 64 << 30, 10_000
_UNPACKED = Packing()


def array_table(
    path: Path,
    opener: Callable[[], AbstractContextManager[Any]],
    shape: tuple[int, ...],
    stored_dtype: np.dtype,
    stored_bytes: Callable[[], int],
    chunks: tuple[int, ...] | None = None,
    packing: Packing = _UNPACKED,
) -> Table:
    """`opener` gives the array, on whichever worker calls it."""
    dtype = working_dtype(stored_dtype, "the array")
    if len(shape) != 2:
        raise ValueError(f"the array has shape {shape}, but a matrix has 2 dimensions; reshape it to rows by columns")
    m, n = shape
    claimed = m * n * stored_dtype.itemsize
    if n > _MOST_COLUMNS or (claimed > _TRUSTED_BYTES and claimed > _MOST_COMPRESSION * stored_bytes()):
        raise ValueError(
            f"the header claims the shape {m:,} x {n:,}, which is over {_MOST_COLUMNS:,} columns or far more than "
            "is stored; the file is damaged, or needs transposing"
        )
    if chunks and math.prod(chunks) * stored_dtype.itemsize > _MOST_CHUNK_BYTES:
        raise ValueError(f"its chunks of shape {chunks} are over the limit of 4 GiB; save it with smaller ones")
    check_width(m, n, dtype, max_r_gib())

    step = rows_per_block(n, dtype.itemsize)
    if chunks and chunks[0] <= 16 * step:  # a stored chunk is decoded whole, so read it once
        step = max(step // chunks[0], 1) * chunks[0]
    # Four reads to a part, but more parts for a small file, so that every rank has one.
    part_rows = step * max(1, min(4, m // (64 * step)), m // (100_000 * step))
    parts = [
        partial(_read, opener, range(start, min(start + part_rows, m), step), packing, dtype)
        for start in range(0, m, part_rows)
    ]
    columns = [Column(name, "number", dtype) for name in numbered_names(n)]
    invalid = f"values outside its valid range, {packing.valid_range}, count as missing" if packing.valid_range else ""
    notices = [f"{invalid}, once they are unpacked"] if packing.bounds_unpacked(stored_dtype) else []
    return Table(path, columns, False, parts, notices, m, also_missing=invalid)


def _read(
    opener: Callable[[], AbstractContextManager[Any]],
    starts: range,
    packing: Packing,
    dtype: np.dtype,
    columns: Sequence[int],
) -> Iterator[Rows]:
    for start in starts:
        with opener() as array:
            values = packing.unpacked(np.asarray(array[start : min(start + starts.step, starts.stop)]), dtype)
        yield Rows(partial(_column_runs, values), partial(row_name, start))


def _column_runs(values: np.ndarray, columns: Sequence[int]) -> list[np.ndarray]:
    """Views of neighbouring columns, where indexing by a list would copy."""
    runs = [[column for _, column in run] for _, run in groupby(enumerate(columns), lambda pair: pair[1] - pair[0])]
    return [values[:, run[0] : run[-1] + 1] for run in runs]
