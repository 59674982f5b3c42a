"""pydata/sparse, in any of its formats and with any fill value."""

from typing import Any

import numpy as np

from ...hints import SparseArray
from ..operand import Operand
from .scipy import Sparse


def operand(x: Any, name: str) -> Operand:
    from scipy.sparse import csr_array

    if x.ndim != 2:
        return Operand(x.todense() if x.ndim == 1 else x, name)
    entries = x.asformat("coo")
    dtype = np.float32 if x.dtype == np.float16 else x.dtype  # SciPy has no half precision
    stored = csr_array((entries.data.astype(dtype, copy=False), tuple(entries.coords)), x.shape)
    return Sparse(stored if x.fill_value == 0 else _Filled(stored, x.fill_value), name)


class _Filled:
    """A CSR array whose other entries are `fill`."""

    def __init__(self, stored: SparseArray, fill: complex) -> None:
        self._stored, self._fill = stored, fill
        self.shape, self.dtype = stored.shape, stored.dtype

    def __getitem__(self, rows: slice) -> "_Filled":
        return _Filled(self._stored[rows], self._fill)

    def toarray(self) -> np.ndarray:
        entries, dense = self._stored.tocoo(), np.full(self.shape, self._fill, self.dtype)
        dense[entries.row, entries.col] = entries.data
        return dense
