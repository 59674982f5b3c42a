"""pandas dataframes and series."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...hints import DataFrame, Index, Piece, Series
from ..labelled import Labelled
from ..operand import Operand, Table
from .pyarrow import arrow_labelled


class PandasTable(Table):
    def __init__(self, native: DataFrame | Series, name: str) -> None:
        super().__init__(native, name)
        self.names = tuple(map(str, native.columns)) if native.ndim == 2 else None
        self.row_labels = native.index

    @property
    def categorical(self) -> Sequence[int]:  # type: ignore[override]
        return [i for i, dtype in enumerate(_dtypes(self.native)) if _is_categorical(dtype)]

    def stored_dtypes(self) -> Sequence[object]:
        return [_in_numpy(dtype) for dtype in _dtypes(self.native)]

    def read(self, start: int, stop: int) -> list[Piece]:
        return [values(self.native.iloc[start:stop], self.dtype)]

    def columns(self, positions: Sequence[int]) -> Operand:
        return PandasTable(self.native.iloc[:, list(positions)], self.name)

    def column(self, position: int) -> Operand:
        return PandasTable(self.native.iloc[:, position], self.name)

    def labelled(self, start: int, stop: int) -> Labelled:
        rows = self.native.iloc[start:stop]
        in_arrow = getattr(rows.dtype, "pyarrow_dtype", None)
        if hasattr(in_arrow, "index_type") or hasattr(in_arrow, "extension_name") or str(in_arrow) == "time64[ns]":
            return arrow_labelled(rows.array.__arrow_array__())
        if _holds_objects(rows.dtype) or (isinstance(rows.dtype, np.dtype) and rows.dtype.kind in "iu"):
            return Labelled.of(rows.to_numpy())
        codes, levels = (rows.cat.codes.to_numpy(), rows.cat.categories) if self.categorical else rows.factorize()
        values = levels.to_numpy() if levels.dtype.kind in "iuf" else levels.tolist()
        return Labelled(codes, values, bool(self.categorical))


def operand(x: DataFrame | Series | Index, name: str) -> Operand:
    """An index or an extension array has no labels to lose."""
    return PandasTable(x, name) if hasattr(type(x), "iloc") else Operand(np.asarray(x), name)


def values(table: DataFrame | Series, dtype: np.dtype) -> np.ndarray:
    """A table's numbers, with NaN for what is missing."""
    if all(isinstance(each, np.dtype) for each in _dtypes(table)):
        return np.asarray(table.to_numpy(dtype=dtype))
    return np.asarray(table.to_numpy(dtype=dtype, na_value=np.nan))


def _dtypes(table: DataFrame | Series) -> Sequence[object]:
    return list(table.dtypes) if table.ndim == 2 else [table.dtype]


def _is_categorical(dtype: object) -> bool:
    return hasattr(dtype, "categories") or hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type")


def _holds_objects(dtype: object) -> bool:
    """Plain or sparse objects, or text that is not in Arrow."""
    inner = getattr(dtype, "subtype", dtype)
    return (isinstance(inner, np.dtype) and inner.kind == "O") or getattr(dtype, "storage", None) == "python"


def _in_numpy(dtype: Any) -> object:
    """Nullable, Arrow and sparse types each wrap one of NumPy's."""
    inner = dtype.subtype if type(dtype).__name__ == "SparseDtype" else getattr(dtype, "numpy_dtype", dtype)
    return inner if isinstance(inner, np.dtype) and inner.kind in "biufc" else dtype
