"""NumPy's .npy, mapped a block at a time so that the resident size stays small."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
from numpy.lib import format as npy_format

from ..arrays import array_file
from ..errors import damage_means
from ..opened_file import OpenedFile
from ..options import ReadOptions


class Header(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    size: int

    @classmethod
    def of(cls, file: IO[bytes]) -> "Header":
        with damage_means("it has no valid .npy header; it is truncated, damaged or of another format"):
            version = npy_format.read_magic(file)
            read_header = npy_format.read_array_header_1_0 if version == (1, 0) else npy_format.read_array_header_2_0
            return cls(*read_header(file), file.tell())

    def check(self, file_size: int) -> None:
        if self.dtype.hasobject:
            raise ValueError("it holds pickled Python objects, which are never loaded; save an array of numbers")
        claimed, stored = math.prod(self.shape) * self.dtype.itemsize, file_size - self.size
        if claimed != stored or min(self.shape, default=0) < 0:
            cause = "several arrays were saved to it" if 0 <= claimed < stored else "it is truncated or damaged"
            raise ValueError(
                f"the header claims the shape {self.shape}, or {claimed:,} bytes, but {stored:,} follow; {cause}"
            )


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    with path.open("rb") as file:
        header = Header.of(file)
    header.check(size := path.stat().st_size)
    return array_file(path, partial(mapped, path.absolute(), header), header.shape, header.dtype, lambda: size)


@contextlib.contextmanager
def mapped(path: Path, header: Header, start: int = 0) -> Iterator[np.ndarray]:
    yield np.memmap(path, header.dtype, "r", start + header.size, header.shape, "F" if header.fortran else "C")
