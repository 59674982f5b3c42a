"""A shard of one file, read for `on_ranks`: with its integers unrounded, and its categories as they are."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from ..rows import ColumnTypes, ExactRead, ExactRows, integers_of, long_columns
from ..version import check_version
from .errors import errors_name
from .opened_file import FileBlock
from .packing import unmarked
from .shard import FileShard


@dataclass(frozen=True)
class ExactShard:
    """`types` has those of each operand's columns."""

    shard: FileShard
    types: dict[str, ColumnTypes]

    def __call__(self) -> ExactRead:
        check_version(self.shard.version)
        with errors_name(self.shard.path, self.shard.options):
            found = self._read(())
            rounded = {
                self.shard.operands[operand][i]
                for block in found.blocks
                for operand, rows in block.items()
                for i in long_columns(rows.numbers, self.types[operand])
                if i not in rows.integers
            }
            # Labels are exact, but slow to read, and few columns need them.
            return self._read(rounded) if rounded else found

    def _read(self, rounded: Collection[int]) -> ExactRead:
        numbers, labelled = set[int](), set(rounded)
        for operand, columns in self.shard.operands.items():
            for at, column_type in zip(columns, self.types[operand], strict=True):
                (labelled if column_type is None else numbers).add(at)
        blocks, n_dropped = [], 0
        for rows in self.shard.read(sorted(numbers), sorted(labelled)):
            block = {operand: self._of_operand(rows, operand, rounded) for operand in self.types}
            if self.shard.options.drop_missing:
                kept = ~np.logical_or.reduce([each.incomplete for each in block.values()])
                block = {operand: each.taken(kept) for operand, each in block.items()}
                n_dropped += int((~kept).sum())
            blocks.append(block)
        return ExactRead(blocks, n_dropped)

    def _of_operand(self, rows: FileBlock, operand: str, rounded: Collection[int]) -> ExactRows:
        columns, types = self.shard.operands[operand], self.types[operand]
        markers = self.shard.options.missing_numbers
        categories = {i: self.shard.labels(rows, at) for i, at in enumerate(columns) if types[i] is None}
        pieces = []
        for are_categories, run in groupby(range(len(columns)), categories.__contains__):
            if are_categories:
                pieces += [np.zeros(len(categories[i].codes), np.float32) for i in run]
            else:
                pieces += [unmarked(x, markers) if markers else x for x in rows.pieces([columns[i] for i in run])]
        dtype = np.result_type(np.float32, *{each.working for each in types if each is not None})
        numbers = np.concatenate([x[:, None] if x.ndim == 1 else x for x in pieces], axis=1, dtype=dtype)

        integers = {}
        for i in long_columns(numbers, types):
            if (piece := rows.pieces([columns[i]])[0]).dtype.kind in "iu":
                integers[i] = np.where(np.isnan(numbers[:, i]), 0, piece.ravel())
            elif columns[i] in rounded and (exact := integers_of(self.shard.labels(rows, columns[i]))) is not None:
                integers[i] = np.where(np.isnan(numbers[:, i]), 0, exact)
        return ExactRows(numbers, integers, categories)
