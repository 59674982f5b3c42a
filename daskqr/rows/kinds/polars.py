"""polars dataframes and series."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ..columnar import Columnar
from ..labelled import Labelled, as_in_pandas, times_of_day
from ..operand import Operand

_FLOATS = {"Float16": np.float16, "Float32": np.float32, "Float64": np.float64}


class PolarsTable(Columnar):
    def stored_dtypes(self) -> Sequence[object]:
        return [_in_numpy(column.dtype) for column in self.native]

    def values(self, column: pl.Series) -> np.ndarray:
        plain_integers = column.dtype in (pl.Int64, pl.Int32, pl.UInt64, pl.UInt32) and not column.null_count()
        if not (plain_integers or column.dtype in (pl.Float32, pl.Float64)):
            column = column.cast(pl.Float32 if column.dtype.is_float() else pl.Float64)
        return np.asarray(column.to_numpy())

    def chunk_lengths(self, column: pl.Series) -> Sequence[int]:
        return list(column.chunk_lengths())

    @property
    def categorical(self) -> Sequence[int]:  # type: ignore[override]
        return [i for i, column in enumerate(self.native) if column.dtype in (pl.Categorical, pl.Enum)]

    def labelled(self, start: int, stop: int) -> Labelled:
        rows = self.native[0].slice(start, stop - start)
        extension = (rows.dtype.ext_name(), rows.dtype.ext_metadata()) if hasattr(rows.dtype, "ext_name") else None
        rows = rows.ext.storage() if extension else rows
        if rows.dtype in (pl.Int32, pl.Int64) and not (rows.null_count() or extension):
            return Labelled.of(rows.to_numpy())
        is_time = rows.dtype == pl.Datetime
        if rows.dtype == pl.Enum:
            levels, codes = rows.dtype.categories, rows.to_physical()
        else:  # a Categorical's own codes are shared with other columns, and in no order
            rows = rows.cast(pl.String) if rows.dtype == pl.Categorical else rows
            rows = rows.fill_nan(None) if rows.dtype.is_float() else rows
            levels, codes = rows.drop_nulls().unique().sort(), rows.rank("dense") - 1
        levels = levels.cast(pl.String) if is_time else levels  # Python's has no nanoseconds
        values = levels.to_numpy() if levels.dtype in (pl.Int32, pl.Int64, pl.Float32) else levels.to_list()
        if levels.dtype == pl.Duration:
            values = levels.to_numpy()
        if levels.dtype == pl.Time:
            values = times_of_day(levels.to_physical())
        if extension:
            values = as_in_pandas(levels.to_list(), *extension)
        labelled = Labelled(codes.cast(pl.Int64).fill_null(-1).to_numpy(), values, rows.dtype == pl.Enum)
        return labelled._replace(text_for="times") if is_time else labelled

    @property
    def exact_dtype(self) -> np.dtype | None:
        """Of a vector of numbers. None if NumPy has none that holds them all, as for decimals."""
        dtype = self.native[0].dtype
        if dtype == pl.Boolean:
            return np.dtype(bool)
        if dtype.is_integer() and not str(dtype).endswith("128"):
            return np.dtype(str(dtype).lower())
        return self.dtype if dtype.is_float() else None

    @property
    def is_ordered(self) -> bool:
        """Of a vector of categories."""
        return bool(self.native[0].dtype == pl.Enum)


def operand(x: object, name: str) -> Operand:
    if isinstance(x, pl.DataFrame) and x.width == 1 and x.dtypes[0] in (pl.Array, pl.Struct):
        x = x.to_series()
    if isinstance(x, pl.Series):
        if x.dtype == pl.Array:
            return Operand(x.to_numpy(), name)
        if x.dtype != pl.Struct:
            return PolarsTable([x], name, None, len(x))
        x = x.struct.unnest()
    if not isinstance(x, pl.DataFrame):
        cure = "call its collect() first" if isinstance(x, pl.LazyFrame) else "pass a DataFrame or a Series"
        raise TypeError(f"{name} is a polars {type(x).__name__}, which holds no numbers yet; {cure}")
    return PolarsTable(x.get_columns(), name, x.columns, x.height)


def _in_numpy(dtype: pl.DataType) -> np.dtype | str:
    if dtype.is_numeric() or dtype == pl.Boolean:
        return np.dtype(_FLOATS.get(str(dtype), np.float64))
    return str(dtype)
