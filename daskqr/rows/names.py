"""Matching columns by their labels, and axes by their names."""

import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

from ..hints import Names
from ..text import warn
from .operand import Operand

_SAVED_INDEX = re.compile(r"__index_level_\d+__")


class Columns(NamedTuple):
    """What is known of a matrix's columns: their labels, and the name of their dimension.

    `level_counts` has the columns that hold codes, and how many indicators each stands for.
    """

    names: Names = None
    dim: Hashable = None
    level_counts: Mapping[int, int] | None = None

    @property
    def n_added(self) -> int:
        return sum(count - 1 for count in (self.level_counts or {}).values())

    @classmethod
    def of(cls, x: Operand) -> "Columns":
        return cls(x.names, x.dims[1] if x.dims and x.ndim == 2 else None)


def positions_of(wanted: Sequence[str], present: Sequence[str], what: str) -> list[int]:
    """Where each wanted label is. All of them must be present."""
    counts = Counter(present) | Counter(wanted)
    if repeated := [name for name in dict.fromkeys(wanted) if counts[name] > 1]:
        raise ValueError(
            f"{what} cannot be matched by name: several columns are called {listed(repeated)}; rename them"
        )
    position = {name: i for i, name in enumerate(present)}
    return [position[name] for name in wanted]


def column_name(names: Sequence[str] | None, position: int) -> str:
    return names[position] if names else f"x{position}"


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(map(repr, names[:most])) + (f" and {len(names) - most} more" if len(names) > most else "")


def turned(x: Operand, *, rows: Hashable = None, columns: Hashable = None) -> Operand:
    """`x`, transposed if it has the dimension of those rows, or of those columns, on its other axis."""
    if x.dims is None or x.ndim != 2 or x.dims[0] == x.dims[1]:
        return x
    swapped = (rows is not None and x.dims[1] == rows) or (columns is not None and x.dims[0] == columns)
    return x.transposed() if swapped else x


def as_fitted(x: Operand, fitted: Columns) -> Operand:
    """The columns of `x` that a fit was made with, in its order. Without labels on both sides, position decides."""
    x = turned(x, columns=fitted.dim)
    if fitted.names is None or x.names is None or x.names == fitted.names:
        return x
    present = set(x.names)
    if missing := [name for name in fitted.names if name not in present]:
        made_up = x.made_up_names or _are_polars_defaults(x.names) or _are_polars_defaults(fitted.names)
        if made_up and len(missing) == len(fitted.names):
            return x
        raise ValueError(
            f"{x.name} lacks columns that the fit was made with: {listed(missing)}; add or rename them, "
            "or pass its values to match the columns by position"
        )
    return x.columns(positions_of(fitted.names, x.names, x.name))


def _are_polars_defaults(names: Sequence[str]) -> bool:
    return all(name == f"column_{i}" for i, name in enumerate(names))


def like_first(x: Operand, first: Columns, what: str) -> Operand:
    """A later block of a matrix, with its columns in the order of the first."""
    x = turned(x, columns=first.dim)
    if first.names is None or x.names is None or x.names == first.names:
        return x
    expected, found = Counter(first.names), Counter(x.names)
    if expected != found:
        differences = (("lacks", list(expected - found)), ("adds", list(found - expected)))
        how = " and ".join(f"{verb} {listed(names)}" for verb, names in differences if names)
        raise ValueError(f"the column names change: {what} {how}; give every part the same columns")
    return x.columns(positions_of(first.names, x.names, what))


def warn_of_saved_index(x: Operand) -> None:
    if saved := [name for name in x.names or () if _SAVED_INDEX.fullmatch(name) or name in x.saved_index]:
        warn(f"column {listed(saved)} of {x.name} is a saved pandas index, but is used as a variable; drop it first")
