"""Input from a library that has no module here, by the protocols that it follows."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..operand import Named, Operand
from ..stored import Stored
from .daskqr import is_from_files, listed_files_error

_NAME_ATTRIBUTES = ("column_names", "colnames", "columns")
_TABLE_PROTOCOLS = ("__arrow_c_stream__", "__dataframe__")


def operand(x: Any, name: str) -> Operand:
    if hasattr(type(x), "iloc"):  # as Modin's
        from .pandas import PandasTable

        return PandasTable(x, name)
    if hasattr(type(x), "tocsr"):
        from .scipy import Sparse

        return Sparse(x.tocsr(), name)
    if any(hasattr(x, each) for each in (*_NAME_ATTRIBUTES, *_TABLE_PROTOCOLS)):
        return _table(x, name)
    if isinstance(getattr(x, "dtype", None), np.dtype):
        return Stored(x, name)
    if isinstance(x, list | tuple) and x and is_from_files(x[0]):
        raise listed_files_error(name)
    if isinstance(x, Iterator):
        raise TypeError(
            f"{name} is an iterator, where an array or a table is needed; join its blocks, or pass them to a function "
            "of daskqr.mpi that takes a stream"
        )
    # NumPy would drop the masks of a list's rows.
    masked = isinstance(x, list | tuple) and x and np.ndim(x[0]) and any(map(np.ma.isMaskedArray, x))
    return Operand(np.ma.array(x) if masked else np.asarray(x), name)


def _table(x: Any, name: str) -> Operand:
    labels = next((getattr(x, each) for each in _NAME_ATTRIBUTES if hasattr(x, each)), None)
    if hasattr(x, "__array__") and isinstance(labels, Iterable):
        values, names = np.asarray(x), tuple(map(str, labels))
        if values.shape[1:] == (len(names),):
            return Named(values, name, names)
    raise TypeError(
        f"{name} is a {type(x).__module__.partition('.')[0].strip('_')} {type(x).__name__}, a kind of table that "
        "daskqr does not read; convert it to a pandas, polars or Dask dataframe, or to an Arrow table"
    )
