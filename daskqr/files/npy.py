"""NumPy's .npy, mapped a block at a time so that the resident size stays small."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from numpy.lib import format as npy_format

from .arrays import array_table
from .table import ReadOptions, Table


def open_table(path: Path, options: ReadOptions) -> Table:
    with path.open("rb") as file:
        try:
            version = npy_format.read_magic(file)
            read_header = npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
            shape, _, dtype = read_header(file)
        except Exception:
            raise ValueError("it has no valid .npy header; it is truncated, damaged or of another format") from None
        stored = path.stat().st_size - file.tell()
    if dtype.hasobject:
        raise ValueError("it holds pickled Python objects, which are never loaded; save an array of numbers")
    claimed = math.prod(shape) * dtype.itemsize
    if claimed != stored or min(shape, default=0) < 0:
        cause = "several arrays were saved to it" if 0 <= claimed < stored else "it is truncated or damaged"
        raise ValueError(f"the header claims the shape {shape}, or {claimed:,} bytes, but {stored:,} follow; {cause}")
    return array_table(path, partial(_mapped, path.absolute()), shape, dtype, lambda: stored)


@contextlib.contextmanager
def _mapped(path: Path) -> Iterator[np.ndarray]:
    yield np.load(path, mmap_mode="r", allow_pickle=False)
