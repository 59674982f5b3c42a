"""A mislabelling by `dd.read_csv` that no later look at the partitions can find.

It cuts a large file into blocks, and heads all but the first with the header of the first *file*.
"""

import copy
import re
from collections.abc import Sequence
from typing import Any

_SAMPLE_BYTES = 1 << 16
_DECORATION = re.compile(rb"""[ \r\n"']|\xef\xbb\xbf""")


def check_headers(frames: Sequence[Any]) -> None:
    reads = {node._name: node for frame in frames for node in frame.expr.walk() if _is_read_csv(node)}
    for read in reads.values():
        header, options = (read.func.keywords.get(key) for key in ("header", "kwargs"))
        if not header or options.get("names") is not None:
            continue
        for block, (_, is_first, is_last) in list(zip(*read.iterables, strict=True))[1:]:
            if is_first and not is_last and not _has_line(block.args[0], header):
                raise ValueError(
                    f"{block.args[0].path} has another header than the first file, and dd.read_csv gives the first "
                    "file's column names to all of its blocks but one; pass blocksize=None, or read the files apart "
                    "and join them with dd.concat"
                )


def _is_read_csv(node: Any) -> bool:
    return "label" in node._parameters and node.operand("label") == "read-csv"


def _has_line(file: Any, line: bytes) -> bool:
    with copy.copy(file) as opened:
        start = opened.read(len(line) + _SAMPLE_BYTES)
    return _DECORATION.sub(b"", line) in (_DECORATION.sub(b"", each) for each in start.split(line[-1:]))
