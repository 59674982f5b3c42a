"""NumPy's .npz. A stored member is mapped like a .npy; a compressed one has one reader."""

import contextlib
import math
import struct
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from ..arrays import Opener, RowSource, array_file
from ..containers import Described, choose_dataset
from ..limits import check_read_whole
from ..opened_file import OpenedFile
from ..options import ReadOptions
from .npy import Header, mapped

_LOCAL_HEADER = struct.Struct("<26xHH")  # a member's own; it ends with the lengths of two fields that follow it


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    notices: list[str] = []
    with zipfile.ZipFile(path) as archive:
        members = {each.filename[:-4]: each for each in archive.infolist() if each.filename.endswith(".npy")}
        headers = {name: Header.of(archive.open(member)) for name, member in members.items()}
    if {"format", "shape", "data"} <= headers.keys():
        raise ValueError("it is a SciPy sparse matrix; save it with scipy.io.mmwrite, or load it in Python")
    name = choose_dataset(
        {name: Described(each.shape, each.dtype) for name, each in headers.items()}, options.dataset, notices
    )
    member, header, is_stored = members[name], headers[name], members[name].compress_type == zipfile.ZIP_STORED
    header.check(member.file_size)
    if is_stored:
        with path.open("rb") as file:
            file.seek(member.header_offset)
            start = member.header_offset + _LOCAL_HEADER.size + sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size)))
        opener: Opener = partial(mapped, path.absolute(), header, start)
    else:
        if header.fortran:
            check_read_whole(member.file_size, "a compressed array in Fortran order")
        opener = partial(_inflated, path.absolute(), member.filename)
    size = path.stat().st_size
    table = array_file(path, opener, header.shape, header.dtype, lambda: size, one_reader=not is_stored)
    table.notices += notices
    return table


@contextlib.contextmanager
def _inflated(path: Path, name: str) -> Iterator[RowSource]:
    with zipfile.ZipFile(path) as archive, archive.open(name) as file:
        header = Header.of(file)
        if header.fortran:
            yield np.frombuffer(file.read(), header.dtype).reshape(header.shape, order="F")
        else:
            yield _InOrder(file, header)


class _InOrder:
    def __init__(self, file: IO[bytes], header: Header) -> None:
        self._file, self._header = file, header

    def __getitem__(self, rows: slice) -> np.ndarray:
        shape, dtype = (rows.stop - rows.start, *self._header.shape[1:]), self._header.dtype
        return np.frombuffer(self._file.read(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)
