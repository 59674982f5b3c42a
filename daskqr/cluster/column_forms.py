"""The dtype in which a column of a file, or of a polars or Arrow table, reaches `on_ranks`: the same in all blocks."""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..categories.levels import Levels
from ..categories.spelling import text_of
from ..rows import LONG, ColumnTypes, ExactRows, Labelled, NumberType, integer_candidates, is_missing, long_columns
from ..text import warn

if TYPE_CHECKING:
    import pandas


class Categories(NamedTuple):
    """In the order that `regress` would give them. `values` has a value for each level's text."""

    levels: Levels
    values: dict[str, object]

    @classmethod
    def of(cls, column: Labelled) -> "Categories":
        return cls(Levels.of(column), {text_of(value): value for value in column.values if not is_missing(value)})

    def merged(self, later: "Categories") -> "Categories":
        return Categories(self.levels.merged(later.levels), later.values | self.values)

    def column(self, blocks: Iterable[Labelled]) -> "pandas.Categorical":
        import pandas

        texts = [text for text in self.levels.order if text in self.values]
        code, codes = {text: i for i, text in enumerate(texts)}, [np.empty(0, int)]
        for block in blocks:
            codes.append(np.array([*(code.get(text_of(value), -1) for value in block.values), -1])[block.codes])
        values = [self.values[text] for text in texts]
        # pandas would convert values of several types to one, and so could round them, or take two for one.
        are_alike = len(set(map(type, values))) == 1 and len(set(values)) == len(values)
        return pandas.Categorical.from_codes(np.concatenate(codes), values if are_alike else texts)


class Numbers(NamedTuple):
    """`is_long` integers would be rounded in float64. If some are missing, they need one of pandas' own dtypes."""

    dtype: np.dtype
    is_long: bool = False
    has_missing: bool = False


Form = Numbers | Categories


class _Extent(NamedTuple):
    """Of a column that may hold integers."""

    is_whole: bool = True
    has_missing: bool = False
    lowest: int = 0
    highest: int = 0

    def merged(self, other: "_Extent") -> "_Extent":
        return _Extent(
            self.is_whole and other.is_whole,
            self.has_missing or other.has_missing,
            min(self.lowest, other.lowest),
            max(self.highest, other.highest),
        )

    def fits(self, dtype: np.dtype) -> bool:
        lowest, highest = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        return lowest <= self.lowest and self.highest <= highest


class Findings(NamedTuple):
    """What some rows show of their columns. It is small enough to go to the client."""

    height: int
    extents: dict[int, _Extent]
    categories: dict[int, Categories]

    @classmethod
    def of(cls, blocks: Iterable[ExactRows], types: ColumnTypes) -> "Findings":
        return cls.of_all(
            cls(len(rows.numbers), _extents(rows, types), {i: Categories.of(x) for i, x in rows.categories.items()})
            for rows in blocks
        )

    @classmethod
    def of_all(cls, findings: Iterable["Findings"]) -> "Findings":
        return reduce(cls._merged, findings, cls(0, {}, {}))

    def _merged(self, later: "Findings") -> "Findings":
        return Findings(
            self.height + later.height,
            later.extents | {i: each.merged(later.extents.get(i, _Extent())) for i, each in self.extents.items()},
            later.categories
            | {
                i: each.merged(later.categories[i]) if later.categories else each for i, each in self.categories.items()
            },
        )

    def forms(self, types: ColumnTypes, name: str) -> list[Form]:
        """Once all rows are found."""
        return [
            self.categories.get(i, Categories(Levels(), {}))
            if column_type is None
            else _numbers(column_type, self.extents.get(i, _Extent()), name)
            for i, column_type in enumerate(types)
        ]


def _extents(rows: ExactRows, types: ColumnTypes) -> dict[int, _Extent]:
    long, found = long_columns(rows.numbers, types), {}
    for i in integer_candidates(types):
        missing = np.isnan(numbers := rows.numbers[:, i].real)
        present = rows.integers[i] if i in rows.integers else numbers[~missing]
        if i in rows.integers or (i not in long and (present == np.trunc(present)).all()):
            found[i] = _Extent(True, bool(missing.any()), int(present.min(initial=0)), int(present.max(initial=0)))
        else:
            found[i] = _Extent(is_whole=False)
    return found


def _numbers(column_type: NumberType, extent: _Extent, name: str) -> Numbers:
    """Integers with gaps are floats with NaN, as pandas reads them, unless that would round them."""
    working, stored = column_type
    if not (column_type.may_be_integer and extent.is_whole):
        return Numbers(working)
    if max(-extent.lowest, extent.highest) < LONG:
        return Numbers(stored if stored is not None and not extent.has_missing and extent.fits(stored) else working)
    for dtype in (stored, np.dtype(np.int64), np.dtype(np.uint64)):
        if dtype is not None and extent.fits(dtype):
            return Numbers(dtype, True, extent.has_missing)
    warn(
        f"{name} has integers of more than 64 bits, which on_ranks rounds to float64; if they are ids, "
        "convert them to text, or name their column in open_matrix's categories"
    )
    return Numbers(working)


def common_dtype(forms: Sequence[Form]) -> np.dtype | None:
    """That of one NumPy array that holds all those columns exactly, if there is any."""
    numbers = [form for form in forms if isinstance(form, Numbers) and not form.has_missing]
    dtypes = {form.dtype for form in numbers}
    if len(numbers) < len(forms) or (len(dtypes) > 1 and any(form.is_long for form in numbers)):
        return None
    return np.result_type(*dtypes)


def column_of(
    blocks: Sequence[ExactRows], position: int, form: Form
) -> "np.ndarray | pandas.api.extensions.ExtensionArray":
    if isinstance(form, Categories):
        return form.column(rows.categories[position] for rows in blocks)
    columns = [_numbers_of(rows, position, form) for rows in blocks]
    values = columns[0] if len(columns) == 1 else np.concatenate([np.empty(0, form.dtype), *columns])
    if not form.has_missing:
        return values
    import pandas

    missing = np.concatenate([np.empty(0, bool), *(np.isnan(rows.numbers[:, position]) for rows in blocks)])
    return pandas.arrays.IntegerArray(values, missing)


def _numbers_of(rows: ExactRows, position: int, form: Numbers) -> np.ndarray:
    values = rows.numbers[:, position] if form.dtype.kind == "c" else rows.numbers[:, position].real
    if form.is_long:
        values = rows.integers[position] if position in rows.integers else np.nan_to_num(values)
    return values.astype(form.dtype, copy=False)
