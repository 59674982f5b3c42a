"""Dask arrays and dataframes."""

import math
from collections.abc import Sequence
from typing import Any

from ..operand import Operand, Table
from ..recognition import refuse_gpu
from . import pandas


class Array(Operand):
    def __init__(self, native: Any, name: str) -> None:
        super().__init__(native, name)
        self.lazy = native


class Frame(Table):
    """`FrameGraph` makes its `lazy`, together with those of the call's other dataframes."""

    def __init__(self, native: Any, name: str) -> None:
        super().__init__(native, name)
        meta = native._meta
        self._empty = pandas.Frame(meta if hasattr(type(meta), "iloc") else meta.to_series(), name)
        self.names = self._empty.names

    @property
    def shape(self) -> tuple[Any, ...]:
        return (math.nan, *self._empty.shape[1:])

    @property
    def on_dask(self) -> bool:
        return True

    def stored_dtypes(self) -> Sequence[Any]:
        return self._empty.stored_dtypes()

    def columns(self, positions: Sequence[int]) -> Operand:
        return Frame(self.native[[self.native.columns[i] for i in positions]], self.name)


def operand(x: Any, name: str) -> Operand:
    if not hasattr(type(x), "npartitions") or not hasattr(x, "_meta") or type(x).__name__ == "Scalar":
        raise TypeError(f"{name} is a Dask {type(x).__name__}; compute it, or make a Dask array or dataframe of it")
    refuse_gpu(x._meta, name)
    return Array(x, name) if hasattr(type(x), "numblocks") else Frame(x, name)
