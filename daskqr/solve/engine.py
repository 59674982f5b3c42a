"""What a fitted result needs from the engine that made it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import Block
from ..kernel.local_r import Summary
from ..rows.names import Columns

_SLAB_ELEMENTS = 1 << 16


def check_response(b: Any) -> None:
    if b is None:
        raise TypeError("b is None, not an array; pass the right-hand side")


class Reduced(NamedTuple):
    """R of [1 a b] in double precision or more, with the column names and dtype of a.

    Users' pickles hold this class and `Affine`, so a new field goes last and has a default.
    """

    summary: Summary
    columns: tuple[str, ...] | None
    dtype: np.dtype
    column_dtypes: str | None = None  # where they may differ from `dtype`
    column_dim: Any = None


@dataclass(frozen=True)
class Affine:
    """The map (a - shift) @ matrix + offset. A 1-D matrix gives a 1-D result."""

    shift: np.ndarray
    matrix: np.ndarray
    offset: complex
    dtype: np.dtype
    columns: tuple[str, ...] | None
    column_dim: Any = None

    def check_width(self, width: float) -> None:
        if width != len(self.matrix) and not np.isnan(width):
            raise ValueError(f"a has {width} columns, but the fit was made with {len(self.matrix)}")

    def apply(self, block: Block) -> np.ndarray:
        self.check_width(block.width)
        out = np.empty((block.height, *self.matrix.shape[1:]), np.promote_types(self.dtype, block.dtype))
        rows = max(_SLAB_ELEMENTS // max(block.width, 1), 256)
        with one_blas_thread:
            for i, slab in enumerate(block.slabs(rows)):
                out[i * rows : (i + 1) * rows] = (slab - self.shift) @ self.matrix + self.offset
        return out


class Engine(Protocol):
    def reduce(self, a: Any, b: Any, weights: Any, *, intercept: bool, fitted: Columns | None) -> Reduced:
        """One pass over the rows. `fitted` picks a's columns by name."""

    def apply(self, affine: Affine, a: Any, *, lazy: bool) -> Any:
        """The map of a's rows. Without `lazy`, rows in memory give a NumPy array."""
