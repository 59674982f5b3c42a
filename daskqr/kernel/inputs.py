"""What counts as a matrix of numbers, and the dtype it is factored in. Both engines ask here."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

_DEFAULT_MAX_R_GIB = 2.0


def working_dtype(dtype: Any, name: str) -> np.dtype:
    """The dtype that `dtype` is factored in. `name` says in errors what has it."""
    dtype = getattr(dtype, "numpy_dtype", dtype)  # pandas' nullable and Arrow types
    if type(dtype).__name__ == "SparseDtype":
        dtype = dtype.subtype
    if isinstance(dtype, np.dtype):
        if dtype.kind in "biu":
            return np.dtype(np.float64)
        if dtype.char in "efdFD":
            return np.dtype("f" if dtype.char == "e" else dtype.char)
        if dtype.kind in "fc":
            raise TypeError(f"{name} has dtype {dtype}, which would lose digits; convert it with astype first")
    raise TypeError(f"{name} has dtype {dtype}, which is not a number type; drop it, encode it or convert it")


def in_double(dtype: np.dtype) -> np.dtype:
    return np.promote_types(dtype, np.float64)


def is_table(x: Any) -> bool:
    """Whether x is a pandas or Dask dataframe or series."""
    return hasattr(type(x), "iloc") or (is_dask(x) and hasattr(type(x), "index"))


def column_names(x: Any) -> tuple[str, ...] | None:
    return tuple(map(str, x.columns)) if is_table(x) and x.ndim == 2 else None


def column_dtypes(x: Any) -> str | None:
    """For a dataframe, the type character of each column's working dtype."""
    return "".join(working_dtype(dtype, "a").char for dtype in x.dtypes) if column_names(x) is not None else None


def with_columns(x: Any, names: Sequence[str] | None) -> Any:
    """If x is a dataframe and there are names, those of its columns, in that order."""
    present = column_names(x)
    if names is None or present is None or tuple(names) == present:
        return x
    if missing := [name for name in names if name not in present]:
        raise ValueError(f"a lacks columns that the fit was made with: {', '.join(map(repr, missing))}")
    return x[[x.columns[present.index(name)] for name in names]]


def dtype_of(x: Any, name: str) -> np.dtype:
    """The working dtype of an array or table."""
    if not (is_table(x) and x.ndim == 2):
        return working_dtype(x.dtype, name)
    dtypes, refused = [], []
    for column, dtype in x.dtypes.items():
        try:
            dtypes.append(working_dtype(dtype, name))
        except TypeError:
            refused.append(f"{column!r} ({dtype})")
    if refused:
        raise TypeError(
            f"{name} has columns that are not numbers: {', '.join(refused)}; drop them, "
            "or encode them, for example with get_dummies"
        )
    return np.result_type(*dtypes) if dtypes else np.dtype(np.float64)


def table_values(table: Any, dtype: np.dtype) -> np.ndarray:
    """A pandas table's numbers, with NaN for what is missing."""
    dtypes = table.dtypes if table.ndim == 2 else [table.dtype]
    if all(isinstance(each, np.dtype) for each in dtypes):
        return np.asarray(table.to_numpy(dtype=dtype))
    return np.asarray(table.to_numpy(dtype=dtype, na_value=np.nan))


def as_array(x: Any, name: str, *, dimensions: tuple[int, ...] = (2,)) -> Any:
    """`x` as something with a shape, whose rows can be sliced. Nothing large is read or copied."""
    if type(x).__module__.startswith("xarray"):
        if not hasattr(type(x), "dtype"):
            raise TypeError(f"{name} is an xarray {type(x).__name__}; pick one variable, or call to_dataarray")
        # A variable that is still on disk stays there until its rows are sliced.
        x = x.variable if x.chunks is None else x.data
    block = getattr(x, "_meta", x) if is_dask(x) else x
    library = type(block).__module__.partition(".")[0]
    has_gpu_memory = getattr(block, "is_cuda", hasattr(type(block), "__cuda_array_interface__")) is True
    if has_gpu_memory or library in ("cupy", "cupyx", "cudf"):
        raise TypeError(
            f"{name} is on a GPU ({library}.{type(block).__name__}), and daskqr computes on CPUs; "
            "move it to host memory first"
        )
    if hasattr(type(x), "tocsr") and x.ndim == 2:
        x = x.tocsr()
    elif isinstance(x, np.matrix) or not (is_table(x) or isinstance(getattr(x, "dtype", None), np.dtype)):
        if isinstance(x, str | bytes | os.PathLike) or x is None:
            raise TypeError(f"{name} is a {type(x).__name__}, not an array; open or load the data first")
        x = np.asarray(x)
    dtype_of(x, name)
    ndim = x.ndim if is_table(x) else len(x.shape)
    if ndim not in dimensions:
        cure = "use [:, None] to make it one column" if ndim == 1 else "reshape it to rows by columns"
        wanted = " or ".join(f"{each}-D" for each in dimensions)
        raise ValueError(f"{name} must be {wanted}, but it has {ndim} dimension(s); {cure}")
    return x


def is_dask(x: Any) -> bool:
    return hasattr(type(x), "npartitions")


def is_on_disk(x: Any) -> bool:
    """Whether slicing x reads a file, as with Zarr and h5py, where others give a cheap view."""
    views = isinstance(x, np.ndarray) or is_table(x) or hasattr(type(x), "tocsr")
    return not (views or is_dask(x) or type(x).__module__.startswith("xarray"))


def row_range(x: Any, start: int, stop: int) -> Any:
    return x.iloc[start:stop] if is_table(x) else x[start:stop]


def piece_of(rows: Any, dtype: np.dtype) -> Any:
    """Rows sliced from an array or table, as a piece for a Block."""
    if is_table(rows):
        return table_values(rows, dtype)
    return rows if isinstance(rows, np.ndarray) or hasattr(type(rows), "tocsr") else np.asarray(rows)


def rows_per_read(x: Any, most_bytes: int) -> int:
    """Rows that take about `most_bytes`, in whole chunks of x's file."""
    width = x.shape[1] if len(x.shape) == 2 else 1
    # A block not much taller than R would spend its time on merges.
    rows: int = max(most_bytes // (max(width, 1) * dtype_of(x, "a").itemsize), 4 * width, 1)
    stored = x.chunks[0] if is_on_disk(x) and getattr(x, "chunks", None) else 1
    return rows if stored > 4 * rows else max(rows // stored, 1) * int(stored)


def max_r_gib() -> float:
    text = os.environ.get("DASKQR_MAX_R_GIB", "")
    try:
        limit = float(text or _DEFAULT_MAX_R_GIB)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise ValueError(f"DASKQR_MAX_R_GIB must be a positive number of GiB, not {text!r}")
    return limit


def check_width(m: float, n: float, dtype: np.dtype, limit_gib: float) -> None:
    """Refuses a matrix whose R is over the limit. NaN stands for an unknown size."""
    rows = m if m < n else n
    gib = rows * n * dtype.itemsize / 2**30
    if gib > limit_gib:
        raise ValueError(
            f"the matrix is too wide: with {n:,} columns, R takes {gib:,.3g} GiB, and a merge holds "
            f"several. The limit is {limit_gib:g} GiB; set the environment variable DASKQR_MAX_R_GIB to "
            "raise it, or transpose the matrix if its rows and columns are swapped"
        )
