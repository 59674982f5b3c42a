"""The map that `predict` and `transform` apply to rows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import Block
from ..rows.names import Columns
from ..rows.request import Request, added_columns

_SLAB_ELEMENTS = 1 << 16


@dataclass(frozen=True)
class Affine:
    """The map (a - shift) @ matrix + offset. A 1-D matrix gives a 1-D result."""

    shift: np.ndarray
    matrix: np.ndarray
    offset: complex | np.ndarray
    dtype: np.dtype
    columns: tuple[str, ...] | None
    column_dim: Any = None
    level_counts: Mapping[int, int] | None = None

    def request(self, a: Any) -> Request:
        fitted, added = Columns(self.columns, self.column_dim), added_columns(self.level_counts)
        return Request(
            a,
            fitted=fitted,
            gives_rows=True,
            level_counts=self.level_counts,
            check=lambda layout: self._check_width(layout.width + added),
        )

    def _check_width(self, width: float) -> None:
        if width != len(self.matrix) and not np.isnan(width):
            raise self.width_error(width)

    def width_error(self, width: float) -> ValueError:
        added = added_columns(self.level_counts)
        return ValueError(f"a has {width - added} columns, but the fit was made with {len(self.matrix) - added}")

    def apply(self, blocks: Iterable[Block]) -> np.ndarray:
        mapped = list(map(self._of_block, blocks))
        if len(mapped) == 1:
            return mapped[0]
        return np.concatenate([np.empty((0, *self.matrix.shape[1:]), self.dtype), *mapped])

    def _of_block(self, block: Block) -> np.ndarray:
        self._check_width(block.width)
        out = np.empty((block.height, *self.matrix.shape[1:]), np.promote_types(self.dtype, block.dtype))
        rows = max(_SLAB_ELEMENTS // max(block.width, 1), 256)
        with one_blas_thread:
            for i, slab in enumerate(block.slabs(rows)):
                out[i * rows : (i + 1) * rows] = (slab - self.shift) @ self.matrix + self.offset
        return out
