"""Arrow columns as NumPy arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def column_values(array: Any) -> np.ndarray:
    """A view if the column is floats with none missing; NaN stands for a missing value.

    Arrow's own conversion would import pandas, which takes longer than most files do to read.
    """
    if str(array.type) not in ("double", "float"):
        array = array.cast("float64", safe=False)
    validity, data = array.buffers()
    end = array.offset + len(array)
    values = np.frombuffer(data or b"", f"f{array.type.byte_width}", end)
    if array.null_count:
        valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little")
        values = np.where(valid, values, np.nan)
    return values[array.offset :]


def picked(values: Mapping[int, np.ndarray], columns: Sequence[int]) -> list[np.ndarray]:
    return [values[column] for column in columns]
