"""pandas dataframes and series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..operand import Operand, Table


class Frame(Table):
    def __init__(self, native: Any, name: str) -> None:
        super().__init__(native, name)
        self.names = tuple(map(str, native.columns)) if native.ndim == 2 else None
        self.row_labels = native.index

    def stored_dtypes(self) -> Sequence[Any]:
        return [_in_numpy(dtype) for dtype in _dtypes(self.native)]

    def read(self, start: int, stop: int) -> list[Any]:
        return [values(self.native.iloc[start:stop], self.dtype)]

    def columns(self, positions: Sequence[int]) -> Operand:
        return Frame(self.native.iloc[:, list(positions)], self.name)


def operand(x: Any, name: str) -> Operand:
    """An index or an extension array has no labels to lose."""
    return Frame(x, name) if hasattr(type(x), "iloc") else Operand(np.asarray(x), name)


def values(table: Any, dtype: np.dtype) -> np.ndarray:
    """A table's numbers, with NaN for what is missing."""
    if all(isinstance(each, np.dtype) for each in _dtypes(table)):
        return np.asarray(table.to_numpy(dtype=dtype))
    return np.asarray(table.to_numpy(dtype=dtype, na_value=np.nan))


def _dtypes(table: Any) -> Sequence[Any]:
    return list(table.dtypes) if table.ndim == 2 else [table.dtype]


def _in_numpy(dtype: Any) -> Any:
    """Nullable, Arrow and sparse types each wrap one of NumPy's."""
    inner = dtype.subtype if type(dtype).__name__ == "SparseDtype" else getattr(dtype, "numpy_dtype", dtype)
    return inner if isinstance(inner, np.dtype) and inner.kind in "biufc" else dtype
