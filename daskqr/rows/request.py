"""What a method asks of an engine, and what the engine learns of the rows besides their R."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .dtypes import in_double
from .limits import check_width, max_r_gib
from .names import Columns
from .operand import Operand


@dataclass(frozen=True)
class Layout:
    """What all blocks and ranks must have in common. None is "not said here"; NaN is a width not known yet."""

    width: Any = field(metadata={"what": "the column count"})
    dtype: np.dtype = field(metadata={"what": "the dtype"})
    names: tuple[str, ...] | None = field(metadata={"what": "the column names"})
    dim: Any = field(metadata={"what": "the dimension of the columns"})
    column_dtypes: str | None = field(metadata={"what": "the columns' dtypes"})
    input_dtype: np.dtype = field(metadata={"what": "the dtype of a and {b}"})
    b_row: tuple[Any, ...] | None = field(metadata={"what": "the shape of a row of {b}"})
    b_names: tuple[str, ...] | None = field(metadata={"what": "the column names of {b}"})

    @classmethod
    def of(cls, a: Operand, b: Operand | None = None, *, width: int | None = None) -> "Layout":
        """`width` is for one that only a block shows."""
        both = a.dtype if b is None else np.promote_types(a.dtype, b.dtype)
        b_row, b_names = (None, None) if b is None else (b.shape[1:], b.names if b.width > 1 else None)
        return cls(
            a.width if width is None else width,
            a.dtype,
            a.names,
            Columns.of(a).dim,
            a.column_dtypes,
            both,
            b_row,
            b_names,
        )

    @property
    def n_targets(self) -> Any:
        return 0 if self.b_row is None else self.b_row[0] if self.b_row else 1


@dataclass(frozen=True)
class Request:
    """The rows of [1 a b], from the arguments as the user passed them.

    Attributes
    ----------
    double, extended : bool
        Factor in double precision; and in long double, where that is cheap.
    fitted : Columns or None
        Picks a's columns by name.
    b_name : str
        What b is called. Under any other name it is not a right-hand side, but more columns to factor.
    gives_rows : bool
        The result has a row for each of a's.
    factored : bool
        False where a is only multiplied. It may then be of any width, and be read in short blocks.
    groups : Operand or None
        A key for each row; see `encodings.Keys`.
    level_counts : dict or None
        The columns of a that hold codes, and how many indicators each stands for.
    check : callable
        Gets the layout as soon as that is known, so as to refuse it before the long pass.
    """

    a: Any
    b: Any = None
    weights: Any = None
    intercept: bool = False
    double: bool = False
    extended: bool = False
    fitted: Columns | None = None
    b_name: str = "b"
    gives_rows: bool = False
    factored: bool = True
    groups: Any = None
    level_counts: Mapping[int, int] | None = None
    check: Callable[[Layout], None] = lambda layout: None

    @property
    def arguments(self) -> dict[str, Any]:
        others = {self.b_name: self.b, "weights": self.weights, "groups": self.groups}
        return {"a": self.a, **{name: x for name, x in others.items() if x is not None}}

    def width(self, layout: Layout) -> Any:
        return self.intercept + layout.width + added_columns(self.level_counts) + layout.n_targets

    def dtype(self, layout: Layout) -> np.dtype:
        return in_double(layout.input_dtype) if self.double else layout.input_dtype

    @property
    def block_options(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("intercept", "extended", "b_name", "level_counts")}

    def check_size(self, m: float, layout: Layout) -> None:
        n_targets = layout.n_targets if self.b_name == "b" else 0
        if self.factored:
            check_width(m, self.width(layout), self.dtype(layout), max_r_gib(), n_targets)


def added_columns(level_counts: Mapping[int, int] | None) -> int:
    return sum(count - 1 for count in (level_counts or {}).values())
