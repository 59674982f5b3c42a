"""The dtype that numbers are factored in."""

from collections.abc import Sequence

import numpy as np


def number_dtype(dtype: object) -> np.dtype | None:
    """The dtype that `dtype` is factored in, or None if it cannot be."""
    if not isinstance(dtype, np.dtype):
        return None
    if dtype.kind in "biu":
        return np.dtype(np.float64)
    return np.dtype("f" if dtype.char == "e" else dtype.char) if dtype.char in "efdFD" else None


def working_dtype(dtype: object, name: str) -> np.dtype:
    """Like `number_dtype`, or an error in which `name` says what has that dtype."""
    if (working := number_dtype(dtype)) is not None:
        return working
    if isinstance(dtype, np.dtype) and dtype.kind in "fc":
        raise TypeError(f"{name} has dtype {dtype}, which would lose digits; convert it with astype first")
    raise TypeError(f"{name} has dtype {dtype}, which is not a number type; drop it, encode it or convert it")


def working_dtypes(columns: Sequence[str], dtypes: Sequence[object], name: str) -> list[np.dtype]:
    """The same for each column of a table."""
    working = [each for each in map(number_dtype, dtypes) if each is not None]
    if len(working) < len(dtypes):
        refused = [f"{c!r} ({dtype})" for c, dtype in zip(columns, dtypes, strict=True) if number_dtype(dtype) is None]
        raise TypeError(
            f"{name} has columns that are not numbers: {', '.join(refused)}; drop them, or encode them, for example "
            'with get_dummies. regress takes text as categories after astype("category")'
        )
    return working
