"""Memory that vector loads read without straddling cache lines."""

import numpy as np

_CACHE_LINE = 64


def aligned_empty(size: int, dtype: np.dtype) -> np.ndarray:
    memory = np.empty(size * dtype.itemsize + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size * dtype.itemsize].view(dtype)


def aligned(array: np.ndarray) -> np.ndarray:
    """An array that crossed the network may start at any byte of the message."""
    return array if array.flags.aligned else array.copy()
