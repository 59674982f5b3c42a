"""What one task or rank reads: a part of one file."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..kernel.block import Block
from ..version import __version__, check_version
from .formats import errors_name
from .options import ReadOptions
from .packing import unmarked
from .table import Part, Rows, quoted

_CURE_FOR_MISSING = "fill it, pass --drop-missing, or leave the column out with --columns"


@dataclass(frozen=True)
class Stamp:
    """Notices a file that is no longer the one whose header was read. A copy on another host has another time."""

    path: Path
    size: int | None
    host: str
    modified: int

    @classmethod
    def of(cls, path: Path) -> "Stamp":
        status = path.stat()
        return cls(
            path.absolute(), status.st_size if path.is_file() else None, socket.gethostname(), status.st_mtime_ns
        )

    def check(self) -> None:
        now = Stamp.of(self.path)
        if self.size is not None and (now.size != self.size or (now.host == self.host and now != self)):
            raise ValueError("it has changed since it was opened; open it again")


@dataclass(frozen=True)
class FileShard:
    """Iterating reads it, a Block at a time, and can be repeated. `operands` has the file's columns for each."""

    path: Path
    stamp: Stamp
    part: Part
    operands: dict[str, list[int]]
    names: dict[str, list[str]]
    dtype: np.dtype
    block_options: dict[str, Any]
    options: ReadOptions
    also_missing: str
    version: str = __version__

    def __iter__(self) -> Iterator[Block]:
        check_version(self.version)
        columns = sorted({column for each in self.operands.values() for column in each})
        count = 0
        with errors_name(self.path, self.options):
            self.stamp.check()
            for rows in self.part(columns):
                count += 1
                yield self._block(rows)
        if count == 0:  # the engines learn the width from a block
            yield self._block(Rows(lambda columns: [np.empty((0, len(columns)), self.dtype)], str))

    def _block(self, rows: Rows) -> Block:
        pieces = {operand: rows.pieces(columns) for operand, columns in self.operands.items()}
        if markers := self.options.missing_numbers:
            pieces = {operand: [unmarked(piece, markers) for piece in each] for operand, each in pieces.items()}
        kept, dropped = None, 0
        if self.options.drop_missing:
            missing = np.zeros(len(pieces["a"][0]), bool)
            for piece in (piece for each in pieces.values() for piece in each):
                missing |= np.isnan(piece) if piece.ndim == 1 else np.isnan(piece).any(axis=1)
            if dropped := int(missing.sum()):
                kept = np.flatnonzero(~missing)
                pieces = {operand: [piece[kept] for piece in each] for operand, each in pieces.items()}
        block = Block(
            pieces["a"],
            self.dtype,
            partial(self._place, rows, kept),
            b=pieces.get(self.block_options.get("b_name", "b"), ()),
            weights=pieces.get("weights", [None])[0],
            n_skipped=dropped,
            **self.block_options,
        )
        block.cure_for_missing = self.options.worded(_CURE_FOR_MISSING) + (
            self.also_missing and f" ({self.also_missing})"
        )
        return block

    def _place(self, rows: Rows, kept: np.ndarray | None, operand: str, row: int, column: int) -> str:
        where = rows.where(row if kept is None else int(kept[row]))
        return f"{self.path}, {where}, column {quoted([self.names[operand][column]])}"
