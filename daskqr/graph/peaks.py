"""The SVD's sign rule, applied to the columns of a tall array."""

from typing import Any

import dask.array as da
import numpy as np

from ..solve.spectrum import row_peaks, turn_rows
from .tasks import OBJECTS, chunk_positions

Peaks = tuple[np.ndarray, np.ndarray]


def column_peaks(tall: da.Array) -> da.Array:
    """One task: the row and value of each column's largest entry."""
    found = da.blockwise(
        _chunk_peaks, "i", tall, "ij", chunk_positions(tall.chunks[0]), "i", meta=OBJECTS, align_arrays=False
    )
    return da.blockwise(_highest, "k", found, "i", new_axes={"k": 1}, meta=OBJECTS)


def _chunk_peaks(chunks: list[np.ndarray], position: list[int]) -> Peaks:
    rows, values = row_peaks(chunks[0].T)
    return rows + position[1], values


def _highest(found: list[Peaks]) -> Peaks:
    rows, values = (np.column_stack(each) for each in zip(*found, strict=True))
    winners, peaks = row_peaks(values)
    return rows[np.arange(len(rows)), winners], peaks


def turn_columns(tall: da.Array, peaks: da.Array) -> da.Array:
    indexed = (tall, "ij", chunk_positions(tall.chunks[0]), "i", peaks, "k")
    return da.blockwise(_turned, "ij", *indexed, meta=tall._meta, align_arrays=False)


def _turned(chunk: np.ndarray, position: list[int], peaks: list[Any]) -> np.ndarray:
    rows, values = peaks[0]
    return turn_rows(chunk.T, rows - position[1], values).T
