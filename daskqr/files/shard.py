"""What one task or rank reads: some rows of one file."""

import socket
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial, reduce
from itertools import groupby
from pathlib import Path

import numpy as np

from ..categories.spelling import text_of
from ..hints import Piece
from ..kernel import KEY_OPERANDS, Block, BlockOptions
from ..rows import Encoding, Labelled
from ..version import __version__, check_version
from .errors import errors_name
from .opened_file import FileBlock, Positions, ShardReader, quoted
from .options import ReadOptions
from .packing import unmarked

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
    reader: ShardReader
    operands: dict[str, list[int]]
    names: dict[str, list[str]]
    encodings: dict[str, Encoding]
    dtype: np.dtype
    block_options: BlockOptions
    options: ReadOptions
    also_missing: str
    version: str = __version__

    def __iter__(self) -> Iterator[Block]:
        check_version(self.version)
        wanted = [(at, self._is_encoded(name, i)) for name, each in self.operands.items() for i, at in enumerate(each)]
        numbers, labelled = (sorted({at for at, is_encoded in wanted if is_encoded == kind}) for kind in (False, True))
        count = 0
        with errors_name(self.path, self.options):
            for rows in self.read(numbers, labelled):
                count += 1
                yield self._block(rows)
        if count == 0:  # the engines learn the width from a block
            yield self._block(FileBlock(lambda columns: [np.empty((0, len(columns)), self.dtype)], str))

    def read(self, numbers: Positions, labelled: Positions) -> Iterator[FileBlock]:
        self.stamp.check()
        return self.reader(numbers, labelled)

    def labels(self, rows: FileBlock, column: int) -> Labelled:
        found = rows.labels(column)
        return found.without(lambda value: self.options.is_marked(text_of(value))) if self.options.missing else found

    def _is_encoded(self, operand: str, position: int) -> bool:
        return operand in self.encodings and position in self.encodings[operand].columns

    def _pieces(self, rows: FileBlock, operand: str) -> list[Piece]:
        """An encoded column is still its position and its labels."""
        pieces: list[Piece] = []
        markers, columns = self.options.missing_numbers, enumerate(self.operands[operand])
        for is_encoded, run in groupby(columns, lambda pair: self._is_encoded(operand, pair[0])):
            if is_encoded:
                pieces += [_LabelledColumn(i, self.labels(rows, at)) for i, at in run]
            else:
                pieces += [unmarked(x, markers) if markers else x for x in rows.pieces([at for _, at in run])]
        return pieces

    def _block(self, rows: FileBlock) -> Block:
        pieces = {operand: self._pieces(rows, operand) for operand in self.operands}
        kept, dropped = None, 0
        if self.options.drop_missing:
            missing = reduce(np.logical_or, (_missing_rows(piece) for each in pieces.values() for piece in each))
            if dropped := int(missing.sum()):
                kept = np.flatnonzero(~missing)
                pieces = {operand: [piece[kept] for piece in each] for operand, each in pieces.items()}
        for operand, encoding in self.encodings.items():
            pieces[operand] = [
                encoding.numbers(x.position, x.labels) if isinstance(x, _LabelledColumn) else x for x in pieces[operand]
            ]
        keys = {name: pieces[name][0] for name in KEY_OPERANDS if name in pieces}
        return Block(
            pieces.get("a") or [np.empty((len(each), 0)) for each in keys.values()],
            self.dtype,
            partial(self._place, rows, kept),
            b=pieces.get(self.block_options.get("b_name", "b"), ()),
            weights=pieces.get("weights", [None])[0],
            keys=keys,
            n_skipped=dropped,
            cure_for_missing=self.options.worded(_CURE_FOR_MISSING) + (self.also_missing and f" ({self.also_missing})"),
            **self.block_options,
        )

    def _place(self, rows: FileBlock, kept: np.ndarray | None, operand: str, row: int, column: int) -> str:
        where = rows.where(row if kept is None else int(kept[row]))
        return f"{self.path}, {where}, column {quoted([self.names[operand][column]])}"


@dataclass(frozen=True)
class _LabelledColumn:
    position: int
    labels: Labelled

    def __getitem__(self, rows: np.ndarray) -> "_LabelledColumn":
        return _LabelledColumn(self.position, self.labels._replace(codes=self.labels.codes[rows]))


def _missing_rows(piece: Piece) -> np.ndarray:
    if isinstance(piece, _LabelledColumn):
        return piece.labels.codes < 0
    return np.asarray(np.isnan(piece) if piece.ndim == 1 else np.isnan(piece).any(axis=1))


@dataclass(frozen=True)
class LabelledShard:
    """Reads some columns as labels, and no others. `columns` has the file's for each of the operand's."""

    shard: FileShard
    columns: dict[int, int]

    def __iter__(self) -> Iterator[dict[int, Labelled]]:
        check_version(self.shard.version)
        with errors_name(self.shard.path, self.shard.options):
            for rows in self.shard.read([], sorted(set(self.columns.values()))):
                yield {i: self.shard.labels(rows, at) for i, at in self.columns.items()}
