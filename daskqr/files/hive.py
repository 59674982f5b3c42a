"""The columns that Hive partitioning keeps in the names of folders."""

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby

import numpy as np

from ..rows import Labelled
from .opened_file import Column, FileBlock, OpenedFile, Positions, ShardReader
from .text.cells import DATE, MISSING

_NUMBER = re.compile(r"[-+]?\d+(\.\d+)?([eE][-+]\d+)?", re.ASCII)
_WORDS = {"__HIVE_DEFAULT_PARTITION__": math.nan, "true": 1.0, "false": 0.0, "True": 1.0, "False": 0.0}


def add_partition_columns(tables: Sequence[OpenedFile], partitions: Sequence[Mapping[str, str]]) -> None:
    """After each file's own, unless it has one of that name."""
    keys = dict.fromkeys(key for partition in partitions for key in partition)
    kinds = {key: _kind([partition[key] for partition in partitions if key in partition]) for key in keys}
    for table, partition in zip(tables, partitions, strict=True):
        added = [key for key in partition if all(column.name != key for column in table.columns)]
        constants = {len(table.columns) + i: partition[key] for i, key in enumerate(added)}
        if constants:
            own = next((i for i, column in enumerate(table.columns) if column.kind in ("number", "empty")), 0)
            table.readers = [partial(_read, reader, constants, own) for reader in table.readers]
            table.columns = [*table.columns, *(Column(key, kinds[key]) for key in added)]
            table.labels = None


def _value(text: str) -> float | None:
    return float(text) if _NUMBER.fullmatch(text) else math.nan if text in MISSING else _WORDS.get(text)


def _kind(texts: list[str]) -> str:
    words = [text for text in texts if _value(text) is None]
    return "number" if not words else "date" if all(map(DATE.fullmatch, words)) else "text"


def _read(
    reader: ShardReader, constants: Mapping[int, str], any_own: int, columns: Positions, labelled: Positions
) -> Iterator[FileBlock]:
    numbers, labels = ([column for column in each if column not in constants] for each in (columns, labelled))
    numbers = numbers if numbers or labels else [any_own]
    for rows in reader(numbers, labels):
        height = len(rows.pieces(numbers[:1])[0] if numbers else rows.labels(labels[0]).codes)
        yield FileBlock(
            partial(_pieces, rows, constants, height), rows.where, partial(_labels, rows, constants, height)
        )


def _pieces(rows: FileBlock, constants: Mapping[int, str], height: int, columns: Positions) -> list[np.ndarray]:
    pieces: list[np.ndarray] = []
    for is_constant, group in groupby(columns, constants.__contains__):
        run = list(group)
        pieces += [np.full(height, _value(constants[i]), float) for i in run] if is_constant else rows.pieces(run)
    return pieces


def _labels(rows: FileBlock, constants: Mapping[int, str], height: int, column: int) -> Labelled:
    if column not in constants:
        return rows.labels(column)
    code = -1 if _value(constants[column]) is math.nan else 0
    return Labelled(np.full(height, code), [constants[column]], text_for="numbers")
