"""What a method asks of an engine, and what the engine learns of the rows besides their R."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ..hints import Input, Names
from ..kernel import KEY_OPERANDS, BlockOptions
from .limits import check_width, max_r_gib
from .names import Columns
from .operand import Operand

Beside = Mapping[str, Input | None]


@dataclass(frozen=True)
class Layout:
    """What all blocks and ranks must have in common. None is "not said here"; NaN is a width not known yet."""

    width: Any = field(metadata={"what": "the column count"})
    dtype: np.dtype = field(metadata={"what": "the dtype"})
    names: Names = field(metadata={"what": "the column names"})
    dim: Hashable = field(metadata={"what": "the dimension of the columns"})
    column_dtypes: str | None = field(metadata={"what": "the columns' dtypes"})
    input_dtype: np.dtype = field(metadata={"what": "the dtype of a and {b}"})
    b_row: tuple[Any, ...] | None = field(metadata={"what": "the shape of a row of {b}"})
    b_names: Names = field(metadata={"what": "the column names of {b}"})

    @classmethod
    def of(cls, a: Operand, b: Operand | None = None, *, width: int | None = None) -> "Layout":
        """`width` is for one that only a block shows."""
        both = a.dtype if b is None else np.promote_types(a.dtype, b.dtype)
        b_row, b_names = (None, None) if b is None else (b.shape[1:], b.names if b.width > 1 else None)
        width = a.width if width is None else width
        return cls(width, a.dtype, a.names, Columns.of(a).dim, a.column_dtypes, both, b_row, b_names)

    @property
    def n_targets(self) -> Any:
        return 0 if self.b_row is None else self.b_row[0] if self.b_row else 1


@dataclass(frozen=True)
class Request:
    """The rows of [1 a b], from the arguments as the user passed them."""

    a: Input
    b: Input | None = None
    weights: Input | None = None
    intercept: bool = False
    precision: Literal["input", "double", "extended"] = "input"  # the last is long double, where that is cheap
    columns: Columns = field(default_factory=Columns)  # what is known of a's beforehand; they are picked by name
    gives_rows: bool = False  # whether the result has a row for each of a's
    factored: bool = True  # if a is only multiplied, it may be of any width, and be read in short blocks
    r_in_tiles: bool = False  # whether the method can work with an R that is over the limit; see `Reduction`
    # More operands, by name. Any but the KEY_OPERANDS takes b's place, but is factored like a.
    beside: Beside = field(default_factory=dict)
    check: Callable[[Layout], None] = lambda layout: None  # which may refuse the layout, before the long pass

    @property
    def arguments(self) -> dict[str, Input]:
        others = {"b": self.b, "weights": self.weights, **self.beside}
        return {"a": self.a, **{name: x for name, x in others.items() if x is not None}}

    @property
    def b_name(self) -> str:
        return next((name for name in self.beside if name not in KEY_OPERANDS), "b")

    @property
    def key_names(self) -> tuple[str, ...]:
        return tuple(name for name in KEY_OPERANDS if self.beside.get(name) is not None)

    def width(self, layout: Layout) -> float:
        return self.intercept + layout.width + self.columns.n_added + layout.n_targets

    def dtype(self, layout: Layout) -> np.dtype:
        return layout.input_dtype if self.precision == "input" else np.promote_types(layout.input_dtype, np.float64)

    @property
    def block_options(self) -> BlockOptions:
        extended, counts = self.precision == "extended", self.columns.level_counts
        return {"intercept": self.intercept, "extended": extended, "b_name": self.b_name, "level_counts": counts}

    def n_targets(self, layout: Layout) -> int:
        return layout.n_targets if self.b_name == "b" else 0

    def check_size(self, m: float, layout: Layout) -> None:
        if self.factored:
            check_width(m, self.width(layout), self.dtype(layout), max_r_gib(), self.n_targets(layout))


def check_response(b: Input | None) -> None:
    if b is None:
        raise TypeError("b is None, not an array; pass the right-hand side")
