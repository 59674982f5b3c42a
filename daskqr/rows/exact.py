"""Columns as their source has them, for a caller that hands them on and does not factor them.

Readers give floating-point numbers, which hold every integer below 2**53. Longer ones, such as ids, go beside them.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Integral
from typing import NamedTuple

import numpy as np

from .labelled import Labelled

LONG = 2**53  # from here on, float64 may have rounded an integer
_INTEGER = re.compile(r"[-+]?[0-9]+")


class NumberType(NamedTuple):
    """`stored` is None where only the values can tell, as in a text file."""

    working: np.dtype
    stored: np.dtype | None

    @property
    def may_be_integer(self) -> bool:
        return self.stored is None or self.stored.kind in "biu"


ColumnTypes = Sequence[NumberType | None]  # None stands for a column of categories


class ExactRows(NamedTuple):
    """Some rows of a table. The dicts go by the position of the column.

    `numbers` has every column, with NaN for what is missing, and zeros in the place of categories.
    `integers` has the columns of long integers again, unrounded, with zeros for what is missing.
    """

    numbers: np.ndarray
    integers: dict[int, np.ndarray]
    categories: dict[int, Labelled]

    def taken(self, rows: np.ndarray) -> "ExactRows":
        return ExactRows(
            self.numbers[rows],
            {i: each[rows] for i, each in self.integers.items()},
            {i: each._replace(codes=each.codes[rows]) for i, each in self.categories.items()},
        )

    @property
    def incomplete(self) -> np.ndarray:
        """Whether each row has a missing value."""
        lacks_a_level = (each.codes < 0 for each in self.categories.values())
        return np.asarray(np.logical_or.reduce([np.isnan(self.numbers).any(axis=1), *lacks_a_level]))


class ExactRead(NamedTuple):
    """Of one shard. Each block has the same rows of every operand."""

    blocks: list[dict[str, ExactRows]]
    n_dropped: int


def integer_candidates(types: ColumnTypes) -> list[int]:
    return [i for i, each in enumerate(types) if each is not None and each.may_be_integer]


def long_columns(numbers: np.ndarray, types: ColumnTypes) -> list[int]:
    """Those that may have been rounded."""
    candidates = integer_candidates(types)
    values = numbers[:, candidates].real
    return [candidates[i] for i in np.flatnonzero(((values >= LONG) | (values <= -LONG)).any(axis=0))]


def integers_of(column: Labelled) -> np.ndarray | None:
    """As Python's, which have any length. None unless all its values were written as integers."""
    integers = np.zeros(len(column.values) + 1, object)
    for i in column.used:
        value = column.values[i]
        if not _is_integer(value):
            return None
        integers[i] = int(value)
    return np.asarray(integers[column.codes])


def _is_integer(value: object) -> bool:
    if isinstance(value, Decimal):
        return value == value.to_integral_value()
    return bool(_INTEGER.fullmatch(value)) if isinstance(value, str) else isinstance(value, Integral)
