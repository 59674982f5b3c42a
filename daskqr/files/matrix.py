"""Several files as the stacked rows of one matrix [1 a b], cut into shards that workers read."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..kernel.block import Block
from ..rows.dtypes import in_double
from ..rows.limits import check_width, max_r_gib
from ..version import __version__, check_version
from .columns import doubtful, find_numbers, left_out, positions_in
from .formats import errors_name, files_in, open_table
from .table import Part, ReadOptions, Rows, Table, quoted

_CURE_FOR_MISSING = "fill it, pass --drop-missing, or leave the column out with --columns"


@dataclass(frozen=True)
class Request:
    """The columns wanted, by the names that the user typed, and how to treat their rows."""

    columns: Sequence[str] | None = None
    target: str | None = None
    weights: str | None = None
    intercept: bool = False
    double: bool = False
    drop_missing: bool = False


@dataclass(frozen=True)
class FileShard:
    """One part of one file. Iterating reads it, a Block at a time, and can be repeated."""

    path: Path
    part: Part
    operands: dict[str, list[int]]
    names: dict[str, list[str]]
    dtype: np.dtype
    request: Request
    also_missing: str
    version: str = __version__

    def __iter__(self) -> Iterator[Block]:
        check_version(self.version)
        columns = sorted({column for each in self.operands.values() for column in each})
        count = 0
        with errors_name(self.path):
            for rows in self.part(columns):
                count += 1
                yield self._block(rows)
        if count == 0:  # the engines learn the width from a block
            yield self._block(Rows(lambda columns: [np.empty((0, len(columns)), self.dtype)], str))

    def _block(self, rows: Rows) -> Block:
        pieces = {operand: rows.pieces(columns) for operand, columns in self.operands.items()}
        kept, dropped = None, 0
        if self.request.drop_missing:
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
            b=pieces.get("b", ()),
            weights=pieces.get("weights", [None])[0],
            intercept=self.request.intercept,
            extended="b" in pieces,
            n_skipped=dropped,
        )
        block.cure_for_missing = _CURE_FOR_MISSING + (self.also_missing and f" ({self.also_missing})")
        return block

    def _place(self, rows: Rows, kept: np.ndarray | None, operand: str, row: int, column: int) -> str:
        where = rows.where(row if kept is None else int(kept[row]))
        return f"{self.path}, {where}, column {quoted([self.names[operand][column]])}"


@dataclass(frozen=True)
class Matrix:
    """`names` and `input_dtype` are those of a; `width` and `dtype` those of [1 a b] as it is factored."""

    shards: list[FileShard]
    names: list[str]
    input_dtype: np.dtype
    column_dtypes: str
    width: int
    dtype: np.dtype
    notices: list[str]


def open_matrix(paths: Sequence[Path], options: ReadOptions, request: Request) -> Matrix:
    """Reads the files' headers, and no more."""
    notices: list[str] = []
    tables = [open_table(path, options) for path in files_in(paths, notices)]
    notices += _merged_notices(tables)
    first = next((table for table in tables if all(c.kind != "empty" for c in table.columns)), tables[0])
    if odd := [table for table in tables if first.labels and table.labels and set(table.labels) != set(first.labels)]:
        notices.append(f"{odd[0].path} has another coordinate along its columns than {first.path}; position decides")
    with errors_name(first.path):
        operands = _operands(first, request)
    if request.columns is None:
        used = {i for columns in operands.values() for i in columns}
        notices += left_out([column for i, column in enumerate(first.columns) if i not in used])
        notices += doubtful([first.columns[i] for i in operands["a"]])
    names = {operand: [first.columns[i].name for i in columns] for operand, columns in operands.items()}

    located = [(table, _located(table, first, operands, request)) for table in tables]
    a_dtype, b_dtype = (
        np.result_type(
            np.float32, *{table.columns[i].dtype for table, where in located for i in where.get(operand, ())}
        )
        for operand in "ab"
    )
    dtype = in_double(np.promote_types(a_dtype, b_dtype)) if request.double else a_dtype
    width = request.intercept + len(operands["a"]) + ("b" in operands)
    check_width(sum(table.n_rows for table in tables), width, dtype, max_r_gib())
    shards = [
        FileShard(table.path, part, where, names, dtype, replace(request, columns=None), table.also_missing)
        for table, where in located
        for part in table.parts or [_no_rows]
    ]
    return Matrix(
        shards, names["a"], a_dtype, "".join(first.columns[i].dtype.char for i in operands["a"]), width, dtype, notices
    )


def _no_rows(columns: Sequence[int]) -> Iterator[Rows]:
    return iter(())


def _merged_notices(tables: list[Table]) -> list[str]:
    paths: dict[str, list[Path]] = {}
    for table in tables:
        for notice in table.notices:
            paths.setdefault(notice, []).append(table.path)
    return [
        f"{first}{f' and {len(others)} more file(s)' if others else ''}: {notice}"
        for notice, (first, *others) in paths.items()
    ]


def _operands(table: Table, request: Request) -> dict[str, list[int]]:
    special = {"b": request.target, "weights": request.weights}
    operands = {operand: [find_numbers(table.columns, name)] for operand, name in special.items() if name is not None}
    if request.columns is not None:
        a = [find_numbers(table.columns, name) for name in request.columns]
        if set(a) & set(operands.get("b", ())):
            raise ValueError("the target is also in --columns, where it would explain itself; remove it there")
    else:
        usable = (i for i, column in enumerate(table.columns) if column.kind in ("number", "empty"))
        a = [i for i in usable if [i] not in operands.values()]
    if not a:
        raise ValueError("it has no column of numbers to use")
    return {"a": a, **operands}


def _located(table: Table, first: Table, operands: dict[str, list[int]], request: Request) -> dict[str, list[int]]:
    positions = positions_in(table, first)
    used = {i for columns in operands.values() for i in columns}
    if not used <= positions.keys():
        raise ValueError("a saved index can be used as a column of one file only")
    for i, position in positions.items():
        kinds = {first.columns[i].kind, table.columns[position].kind} - {"empty"}
        if "number" in kinds and len(kinds) > 1 and (i in used or request.columns is None):
            raise ValueError(
                f"the files' columns differ: {quoted([first.columns[i].name])} holds numbers in only one of "
                f"{first.path} and {table.path}; correct it, or leave it out with --columns"
            )
    return {operand: [positions[i] for i in columns] for operand, columns in operands.items()}
