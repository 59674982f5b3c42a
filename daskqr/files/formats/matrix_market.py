"""Matrix Market, dense or sparse, which SciPy reads whole."""

import codecs
import contextlib
import io
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.io

from ..arrays import SparseRows, array_file
from ..limits import check_read_whole
from ..opened_file import OpenedFile, quoted
from ..options import ReadOptions
from ..text.stream import MOST_LINE_BYTES, Stream, TextFile, decoded

_MOST_COMMENT_LINES = 100_000
_CHECKED_BYTES = 1 << 20
_REAL = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?|(?i:inf(?:inity)?|nan))"
_WHOLE = rb"[-+]?\d+(?:\.0*)?(?:[eE]\+?0+)?"
_VALUES = {"complex": [_REAL] * 2, "pattern": [], "integer": [_WHOLE], "unsigned-integer": [_WHOLE]}
_DTYPES = {"complex": complex, "integer": np.int64, "unsigned-integer": np.uint64}


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    file, size = TextFile.detect(path.absolute(), options.encoding), path.stat().st_size
    m, n, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(_head(file)))
    dtype = np.dtype(_DTYPES.get(field, float))
    entries, is_general = m * n if layout == "array" else entries, symmetry == "general"
    table = array_file(path, partial(_rows, file, layout, field), (m, n), dtype, lambda: size, one_reader=True)
    if file.seekable and entries > size * (1 if is_general else 2):
        raise ValueError(f"the header claims {entries:,} entries, more than the file has bytes; it is truncated")
    indexes = 0 if layout == "array" else 24  # of its row and column, and its place in their order
    check_read_whole(entries * (dtype.itemsize + indexes) * (1 if is_general or layout == "array" else 2))
    if layout == "array" and not is_general:  # SciPy takes what such a file lacks for zeros
        with _opened(file) as stream:
            found = sum(not line.lstrip().startswith(b"%") and not line.isspace() for line in stream) - 1
        if found < (expected := m * (m + (-1 if symmetry == "skew-symmetric" else 1)) // 2):
            raise ValueError(f"it has {found:,} of its {expected:,} entries; it is truncated")
    return table


def _opened(file: TextFile) -> Stream:
    stream = file.open()
    if stream.peek(3).startswith(codecs.BOM_UTF8):
        stream.read(3)
    return stream


def _head(file: TextFile) -> bytes:
    """The banner and the line of sizes."""
    with _opened(file) as stream:
        banner = stream.readline(MOST_LINE_BYTES)
        rest = islice(iter(partial(stream.readline, MOST_LINE_BYTES), b""), _MOST_COMMENT_LINES)
        sizes = next((line for line in rest if line.strip() and not line.lstrip().startswith(b"%")), b"")
    if not banner.lstrip(b"% ").lower().startswith(b"matrixmarket"):
        raise ValueError("it does not start with %%MatrixMarket; if it is a plain table, pass --format csv")
    return banner + sizes


def _checked_entries(file: TextFile, layout: str, field: str) -> Iterator[bytes]:
    """SciPy reads as much of a line as is a number, and drops the rest, so 1,5 and 1.5D+03 would pass for 1 and 1.5."""
    numbers = [rb"\d+"] * (2 if layout == "coordinate" else 0) + _VALUES.get(field, [_REAL])
    other_line = re.compile(rb"^(?![ \t]*(?:%s[ \t]*)?(?:%%.*|\r*)$).+" % rb"[ \t]+".join(numbers), re.MULTILINE)
    with _opened(file) as stream:
        line = 2 + next(i for i, text in enumerate(stream) if text.strip() and not text.lstrip().startswith(b"%"))
        while data := stream.read(_CHECKED_BYTES) + stream.readline():
            if found := other_line.search(data):
                line += data.count(b"\n", 0, found.start())
                raise ValueError(
                    f"line {line}: {quoted([decoded(found[0].strip())])} is not one {field} entry. Unless the file is "
                    "truncated, write one to a line, with a decimal point, E for an exponent, and no other marks"
                )
            line += data.count(b"\n")
            yield data


@contextlib.contextmanager
def _rows(file: TextFile, layout: str, field: str) -> Iterator[np.ndarray | SparseRows]:
    last = deque(_checked_entries(file, layout, field), maxlen=1)
    with _opened(file) as stream:
        is_open_ended = last and not last[0].endswith(b"\n")  # which can crash SciPy's reader
        values = scipy.io.mmread(io.BytesIO(stream.read() + b"\n") if is_open_ended else stream)
    yield values if isinstance(values, np.ndarray) else SparseRows(values)
