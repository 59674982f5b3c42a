"""Dask arrays and dataframes."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import dask.array as da

from ..labelled import Encoding
from ..operand import Encoded, Operand, Table
from ..recognition import refuse_gpu
from . import pandas


class DaskOperand(Operand):
    def __init__(self, native: da.Array, name: str) -> None:
        super().__init__(native, name)
        self.lazy = native


class DaskTable(Table):
    """`TableGraph` makes its `lazy`, together with those of the call's other dataframes."""

    encoding: Encoding | None = None

    def __init__(self, native: Any, name: str) -> None:
        super().__init__(native, name)
        meta = native._meta
        self._empty: Table = pandas.PandasTable(meta if hasattr(type(meta), "iloc") else meta.to_series(), name)
        self.names, self.categorical = self._empty.names, self._empty.categorical

    @property
    def shape(self) -> tuple[Any, ...]:
        return (math.nan, *self._empty.shape[1:])

    @property
    def on_dask(self) -> bool:
        return True

    def stored_dtypes(self) -> Sequence[object]:
        return self._empty.stored_dtypes()

    def columns(self, positions: Sequence[int]) -> Operand:
        return DaskTable(self.native[[self.native.columns[i] for i in positions]], self.name)

    def column(self, position: int) -> Operand:
        """Without its rows."""
        return self._empty.column(position)

    def encoded(self, encoding: Encoding) -> Operand:
        twin = copy.copy(self)
        twin.encoding, twin._empty, twin.categorical = encoding, Encoded(self._empty, encoding), ()
        return twin


def operand(x: Any, name: str) -> Operand:
    if type(x).__name__ == "Array":
        check_array_backend()
    if not hasattr(type(x), "npartitions") or not hasattr(x, "_meta") or type(x).__name__ == "Scalar":
        raise TypeError(f"{name} is a Dask {type(x).__name__}; compute it, or make a Dask array or dataframe of it")
    refuse_gpu(x._meta, name)
    return DaskOperand(x, name) if hasattr(type(x), "numblocks") else DaskTable(x, name)


def check_array_backend() -> None:
    if da.array_expr_enabled():
        raise RuntimeError(
            "daskqr does not work with Dask's array.query-planning on; set it to False before dask.array is "
            "imported, as with DASK_ARRAY__QUERY_PLANNING=False"
        )
