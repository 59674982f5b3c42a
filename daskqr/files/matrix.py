"""Files as a matrix, for Python and for the command."""

import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from ..text import warn
from .columns import doubtful, find_numbers, left_out
from .errors import errors_name
from .format_names import format_name
from .opened_file import quoted
from .options import ReadOptions, decimal_mark, delimiter_mark, encoding_name
from .selection import Selection
from .stack import Stack


def open_matrix(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    columns: Iterable[str | int] | None = None,
    categories: str | int | Iterable[str | int] = (),
    dataset: str | None = None,
    drop_missing: bool = False,
    missing: str | float | Iterable[str | float] = (),
    format: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: bool | None = None,
    skip_lines: int = 0,
    encoding: str | None = None,
) -> "Matrix":
    """Open files as one matrix, which every function of both engines takes.

    Only the headers are read now. Later each worker or rank reads its own rows, a block at a
    time, so all must see the files under the same paths, and on MPI every rank opens them alike.
    What is left out, and any guess that could change the numbers, gets a warning.

    Parameters
    ----------
    paths : path or sequence of paths
        Files or folders, in any format that the `daskqr` command reads. Their rows are stacked.
    columns : sequence of str or int, optional
        Names, or positions in the file from 0. The default is every column of numbers.
    categories : sequence of str or int
        Columns of text or numbers whose values are levels or groups, for `regress`. They are
        added to the columns.
    dataset : str, optional
        The array in a container, such as an HDF5 file.
    drop_missing : bool
        Each call leaves out the rows that have a missing value in a column that it uses.
        Otherwise a missing value is an error.
    missing : str, number or sequence of these
        More words or numbers that mean missing, such as "?" or -999.
    format : str, optional
        For files whose names do not tell: "csv", "parquet", "hdf5" and so on.
    delimiter, decimal, header, skip_lines, encoding
        For text files, as the command's options. By default they are detected.

    Returns
    -------
    Matrix
        It has `names`. ``t[["u", "v"]]`` is a narrower matrix and ``t["y"]`` one column; neither
        reads anything. Selections that are passed to one call stay paired, and share one pass.
    """
    if not (files := [Path(each).expanduser() for each in _several(paths)]):
        raise ValueError("paths is empty; give at least one file or folder")
    if not isinstance(skip_lines, Integral) or skip_lines < 0:
        raise ValueError(f"skip_lines must be a whole number from 0, not {skip_lines!r}")
    if header is not None and header is not True and header is not False:
        raise TypeError(f"header must be True, False or None, not {header!r}; skip_lines passes over a title")
    if isinstance(missing, Mapping) or (isinstance(missing, str) and "," in missing):
        raise TypeError(f"missing must be one marker or a list of them, which serve in every column, not {missing!r}")
    options = ReadOptions(
        dataset,
        None if delimiter is None else delimiter_mark(delimiter),
        None if decimal is None else decimal_mark(decimal),
        header,
        int(skip_lines),
        None if encoding is None else encoding_name(encoding),
        None if format is None else format_name(format),
        tuple(map(str, _several(missing))),
        bool(drop_missing),
        tuple(_several(categories)),
        from_python=True,
    )
    matrix, notices = default_matrix(Stack(files, options), None if columns is None else _several(columns))
    for notice in notices:
        warn(options.worded(notice))
    return matrix


def _several(x: object) -> list[Any]:
    return [x] if isinstance(x, str | os.PathLike) or not isinstance(x, Iterable) else list(x)


def default_matrix(
    stack: Stack, wanted: Sequence[str | int] | None, beside: Sequence[int] = ()
) -> tuple["Matrix", list[str]]:
    """The wanted columns, or else all of numbers but those `beside` it; and the notices."""
    columns, notices = stack.first.columns, stack.notices
    if wanted is None:
        columns = [
            c._replace(kind="lists") if c.list_name and not stack.is_in_all(i) else c for i, c in enumerate(columns)
        ]
    with errors_name(stack.first.path, stack.options):
        if wanted is None:
            numbers = {i for i, column in enumerate(columns) if column.kind in ("number", "empty") and i not in beside}
            used = sorted(numbers.union(stack.categories))
        else:
            used = [i for name in wanted for i in find_numbers(columns, name)]
            used += [i for i in stack.categories if i not in used]
        if not used:
            raise ValueError("it has no column of numbers to use")
    if wanted is None:
        stack.check_alike([i for i in range(len(columns)) if i not in beside], used=False)
        others = [column for i, column in enumerate(columns) if i not in beside]
        notices = notices + left_out(others) + doubtful(others)
    return Matrix(stack, used, whole=wanted is None), notices


class Matrix:
    """Columns of numbers in files, as `open_matrix` returns them.

    Index it with a name for one column, or with a list of names for a matrix. Integers and slices
    count in `names`, and the name of a list column stands for all its elements.
    """

    __iter__ = None  # or Python would iterate by indexing

    def __init__(
        self, stack: Stack, positions: Sequence[int], *, vector: bool = False, whole: bool = False, labels: bool = False
    ) -> None:
        stack.check_alike(positions, as_labels=labels)
        self._stack, self._positions, self._vector, self._whole = stack, list(positions), vector, whole

    @property
    def names(self) -> list[str]:
        """The names of the columns: x0, x1, ... where the files have none."""
        return [self._stack.first.columns[i].name for i in self._positions]

    def __getitem__(self, key: str | int | slice | Iterable[str | int]) -> "Matrix":
        if isinstance(key, tuple) or self._vector:
            raise TypeError("only the columns of a matrix can be selected, as in t['y'] or t[['u', 'v']]")
        if isinstance(key, slice):
            if any(isinstance(end, str) for end in (key.start, key.stop)):
                raise TypeError("a slice counts in `names`; to select by name, give a list")
            positions = self._positions[key]
        else:
            positions = [i for each in _several(key) for i in self._found(each)]
        if not positions:
            raise ValueError("no column is selected")
        is_one = isinstance(key, str | Integral) and len(positions) == 1
        return Matrix(self._stack, positions, vector=is_one)

    def _found(self, key: object) -> list[int]:
        columns = self._stack.first.columns
        if isinstance(key, Integral) and not isinstance(key, bool):
            if not -len(self._positions) <= int(key) < len(self._positions):
                raise IndexError(f"there is no column {key}: the matrix has {len(self._positions)}")
            return [self._positions[key]]
        if not isinstance(key, str):
            raise TypeError(f"a column is selected by its name or position, not by {key!r}")
        among = range(len(columns)) if self._whole else self._positions
        try:
            return [among[i] for i in find_numbers([columns[i] for i in among], key, by_position=False)]
        except ValueError as error:
            raise ValueError(self._stack.options.worded(str(error))) from None

    def _operand(self, name: str) -> Selection:
        return Selection(self._stack, name, self._positions, vector=self._vector)

    def __repr__(self) -> str:
        what = "column" if self._vector else f"matrix of {len(self._positions)} column(s)"
        return f"<daskqr {what} in {len(self._stack.files)} file(s): {quoted(self.names)}>"


def always_missing(matrix: Matrix) -> list[str]:
    """The columns without any value, unless there are no rows. It stops reading once each has shown one."""
    selection = matrix._operand("a")
    if not (numbers := [i for i in range(len(matrix.names)) if i not in selection.categorical]):
        return []
    lacking, seen_rows = np.ones(len(numbers), bool), False
    for shard in selection.columns(numbers).undropped():
        for block in shard:
            lacking &= np.isnan(block.dense()).all(axis=0)
            seen_rows |= block.height > 0
            if not lacking.any():
                return []
    return [matrix.names[i] for i, lacks in zip(numbers, lacking, strict=True) if lacks and seen_rows]
