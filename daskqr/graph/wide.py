"""The SVD of a wide array from that of its transpose, where the sign rule falls on the long factor."""

import dask.array as da
import numpy as np

from ..linalg.small_svd import row_peaks, turn_rows
from .arrays import as_dask
from .shards import Shards
from .tasks import OBJECTS, chunk_positions, gathered, single_task, unchanged
from .tree_q import TreeQ

Peaks = tuple[np.ndarray, np.ndarray]


def turned_back_from_z(tree: TreeQ, z: da.Array, s: da.Array, vh: da.Array) -> tuple[da.Array, da.Array, da.Array]:
    # All of the long factor is seen before any of it is final.
    peaks = _column_peaks(long := tree.times(z, tree.shards.k))
    if tree.reread:
        long = tree.times(single_task(unchanged, z, peaks), tree.shards.k)
    return turned_back(tree.shards, long, s, vh, peaks)


def turned_back(
    shards: Shards, long: da.Array, s: da.Array, vh: da.Array, peaks: da.Array | None = None
) -> tuple[da.Array, da.Array, da.Array]:
    peaks = _column_peaks(long) if peaks is None else peaks
    short = single_task(_turned_transpose, vh, peaks, shape=vh.shape[::-1], dtype=vh.dtype)
    return short.rechunk({0: as_dask(shards.given["a"]).chunks[0]}), s, _turn_columns(long, peaks).T


def _turned_transpose(vh: np.ndarray, peaks: Peaks) -> np.ndarray:
    return np.asarray(vh.T * np.sign(peaks[1]))


def _column_peaks(tall: da.Array) -> da.Array:
    """One task: the row and value of each column's largest entry."""
    found = da.blockwise(
        _chunk_peaks, "i", tall, "ij", chunk_positions(tall.chunks[0]), "i", meta=OBJECTS, align_arrays=False
    )
    return gathered(_highest, found)


def _chunk_peaks(chunks: list[np.ndarray], position: list[int]) -> Peaks:
    rows, values = row_peaks(chunks[0].T)
    return rows + position[1], values


def _highest(found: list[Peaks]) -> Peaks:
    rows, values = (np.column_stack(each) for each in zip(*found, strict=True))
    winners, peaks = row_peaks(values)
    return rows[np.arange(len(rows)), winners], peaks


def _turn_columns(tall: da.Array, peaks: da.Array) -> da.Array:
    indexed = (tall, "ij", chunk_positions(tall.chunks[0]), "i", peaks, "k")
    return da.blockwise(_turned, "ij", *indexed, meta=tall._meta, align_arrays=False)


def _turned(chunk: np.ndarray, position: list[int], peaks: list[Peaks]) -> np.ndarray:
    rows, values = peaks[0]
    return turn_rows(chunk.T, rows - position[1], values).T
