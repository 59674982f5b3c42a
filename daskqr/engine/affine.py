"""The map that `predict` and `transform` apply to rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import accumulate, pairwise

import numpy as np

from ..hints import Input, SparseArray
from ..kernel import Block, is_sparse, one_blas_thread
from ..rows import Beside, Columns, Request

_SLAB_ELEMENTS, _FEWEST_SLAB_ROWS = 1 << 16, 256


@dataclass(frozen=True)
class Affine:
    """The map (a - shift) @ matrix + offset. A 1-D matrix gives a 1-D result."""

    shift: np.ndarray
    matrix: np.ndarray
    offset: complex | np.ndarray
    dtype: np.dtype
    columns: Columns = field(default_factory=Columns)

    def request(self, a: Input, beside: Beside | None = None) -> Request:
        request = Request(a, columns=self.columns, gives_rows=True, factored=False, beside=beside or {})
        return replace(request, check=lambda layout: self._check_width(layout.width + self.columns.n_added))

    def _check_width(self, width: float) -> None:
        if width != len(self.matrix) and not np.isnan(width):
            raise self.width_error(width)

    def width_error(self, width: float) -> ValueError:
        added = self.columns.n_added
        return ValueError(f"a has {width - added} columns, but the fit was made with {len(self.matrix) - added}")

    def apply(self, blocks: Iterable[Block]) -> np.ndarray:
        mapped = list(map(self.of_block, blocks))
        if len(mapped) == 1:
            return mapped[0]
        return np.concatenate([np.empty((0, *self.matrix.shape[1:]), self.dtype), *mapped])

    def of_block(self, block: Block) -> np.ndarray:
        self._check_width(block.width)
        dtype = np.promote_types(self.dtype, block.dtype)
        with one_blas_thread:
            if self._stays_sparse(block):
                return self._of_sparse(block.pieces).astype(dtype, copy=False)
            out = np.empty((block.height, *self.matrix.shape[1:]), dtype)
            rows = max(_SLAB_ELEMENTS // max(block.width, 1), _FEWEST_SLAB_ROWS)
            for i, slab in enumerate(block.slabs(rows)):
                out[i * rows : (i + 1) * rows] = self._shifted(slab) @ self.matrix + self.offset
        return out

    def _shifted(self, slab: np.ndarray) -> np.ndarray:
        return np.asarray(slab - self.shift)

    def _stays_sparse(self, block: Block) -> bool:
        return bool(block.pieces) and all(map(is_sparse, block.pieces))

    def _of_sparse(self, pieces: Sequence[SparseArray]) -> np.ndarray:
        """The shift would fill the rows, so its product is taken off afterwards. That cancels, so it is in double."""
        matrix = self.matrix.astype(np.promote_types(self.matrix.dtype, float), copy=False)
        ends = pairwise(accumulate((piece.shape[1] for piece in pieces), initial=0))
        products = (piece @ matrix[start:stop] for piece, (start, stop) in zip(pieces, ends, strict=True))
        product: np.ndarray = reduce(np.add, products)
        if self.shift.any() or np.any(self.offset):
            product += self.offset - self.shift @ matrix
        return product
