"""A mislabelling by `dd.read_csv` that no later look at the partitions can find.

It cuts a large file into blocks, and heads all but the first with the header of the first *file*. We know such a
read by what it holds, which is a reader of pandas or blocks of files, and not by what Dask calls it.
"""

import copy
import functools
import re
from collections import Counter
from collections.abc import Iterator, Sequence

import dask.dataframe as dd
import pandas
from dask.task_spec import Task
from fsspec.core import OpenFile

from .dask_internals import Expression, csv_header, name_of

_SAMPLE_BYTES = 1 << 16
_DECORATION = re.compile(rb"""[ \r\n"']|\xef\xbb\xbf""")
_READERS = (pandas.read_csv, pandas.read_table, pandas.read_fwf)


def check_headers(frames: Sequence[dd.DataFrame | dd.Series]) -> None:
    nodes = {name_of(node): node for frame in frames for node in _nodes(frame.expr)}
    for source in nodes.values():
        functions = [each for each in source.operands if isinstance(each, functools.partial)]
        if files := _files_of_blocks(source):
            _check_files(files, functions)
        elif any(map(_reads_text, functions)) and source.npartitions > 1:
            raise _unchecked_error("call t = t.persist() on the dataframe once you know that they do")


def _nodes(expression: Expression) -> Iterator[Expression]:
    for node in expression.walk():
        # What `optimize()` has fused is a list among the operands.
        listed = [each for operand in node.operands if isinstance(operand, list) for each in operand]
        yield node
        yield from (each for each in listed if hasattr(type(each), "walk"))


def _files_of_blocks(source: Expression) -> list[OpenFile]:
    """The file that each partition is a block of."""
    columns = [column for operand in source.operands if isinstance(operand, list | tuple) for column in operand]
    blocks = [block for column in columns if isinstance(column, list | tuple) for block in column]
    return [each for block in blocks if isinstance(block, Task) for each in block.args if isinstance(each, OpenFile)]


def _reads_text(function: functools.partial[object]) -> bool:
    return any(each is reader for each in [*function.args, *function.keywords.values()] for reader in _READERS)


def _check_files(files: list[OpenFile], functions: list[functools.partial[object]]) -> None:
    counts = Counter(file.path for file in files)
    in_blocks = {file.path: file for file in files if counts[file.path] > 1 and file.path != files[0].path}
    if not in_blocks:
        return
    try:
        header = csv_header(functions[0])
    except LookupError:
        raise _unchecked_error("pass blocksize=None") from None
    for path, file in in_blocks.items():
        if header is not None and not _has_line(file, header):
            raise ValueError(
                f"{path} has another header than the first file, and dd.read_csv gives the first "
                "file's column names to all of its blocks but one; pass blocksize=None, or read the files apart "
                "and join them with dd.concat"
            )


def _unchecked_error(cure: str) -> ValueError:
    return ValueError(
        "dd.read_csv mislabels the columns of large files unless all have the same header, and with this version of "
        f"Dask daskqr cannot check that they do; read them with daskqr.open_matrix, or {cure}"
    )


def _has_line(file: OpenFile, line: bytes) -> bool:
    with copy.copy(file) as opened:
        start = opened.read(len(line) + _SAMPLE_BYTES)
    return _DECORATION.sub(b"", line) in (_DECORATION.sub(b"", each) for each in start.split(line[-1:]))
