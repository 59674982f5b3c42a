"""A field's grid, cut into chunks. Its cells are the rows of a matrix, chunk after chunk."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, product

import numpy as np

from ..hints import DataArray, Index, Piece
from ..rows import working_dtype

Ranges = tuple[slice, ...]  # of a chunk, along each axis

_CHUNK_BYTES, _FEWEST_CELLS_PER_STEP = 32 << 20, 8
# A file's chunk is decoded once for each of ours that it meets, so ours follow the file's up to this size.
_MOST_CHUNK_BYTES = 512 << 20
# Chunks that split the steps are joined in memory, up to this size.
_MOST_JOINED_BYTES = 128 << 20


def is_stored_by_steps(field: DataArray, dim: Hashable) -> bool:
    """Whether its chunks split `dim`, and have too many cells to be joined along it."""
    if field.chunks:
        units = {each: max(cuts) for each, cuts in field.chunksizes.items()}
    else:
        units = {each: min(unit, field.sizes[each]) for each, unit in stored_units(field).items()}
    steps = field.sizes[dim]
    if units.pop(dim) >= steps:
        return False
    return math.prod(units.values()) > max(_MOST_JOINED_BYTES // (8 * steps), _FEWEST_CELLS_PER_STEP * steps)


def stored_units(field: DataArray) -> dict[Hashable, int]:
    """Along each dimension, the size of a chunk of the file that it has yet to be read from, or 1."""
    stored = field.encoding.get("preferred_chunks", {}) if not field.variable._in_memory else {}
    return {dim: int(np.max(stored.get(dim, 1))) for dim in field.dims}


def cuts_with_all_steps(field: DataArray, dim: Hashable) -> dict[Hashable, tuple[int, ...]]:
    """Of the grid of a field that is not on Dask, following the chunks of its file."""
    units = {each: unit for each, unit in stored_units(field).items() if each != dim}
    cuts = chunk_cuts([field.sizes[each] for each in units], field.sizes[dim], list(units.values()))
    return dict(zip(units, cuts, strict=True))


def ranges_of(cuts: Sequence[int]) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(cuts, initial=0))]


def chunk_cuts(sizes: Sequence[int], steps: int, units: Sequence[int], *, least: bool = False) -> list[tuple[int, ...]]:
    """For each axis its cuts: whole `units` if they fit, and the last axes left whole for as long as they can be.

    With `least`, cutting a unit costs nothing, so a large one is not kept whole.
    """
    cell_bytes = 8 * max(steps, 1)
    cells = max(_CHUNK_BYTES // cell_bytes, _FEWEST_CELLS_PER_STEP * steps)
    chunk = [max(min(unit, size), 1) for unit, size in zip(units, sizes, strict=True)]
    most = cells if least else max(_MOST_CHUNK_BYTES // cell_bytes, cells)
    if math.prod(chunk) > most:
        chunk, cells = [1] * len(chunk), most
    for axis in reversed(range(len(chunk))):
        chunk[axis] = max(min(chunk[axis] * max(cells // math.prod(chunk), 1), sizes[axis]), 1)
    return [
        tuple(min(step, size - start) for start in range(0, max(size, 1), step))
        for size, step in zip(sizes, chunk, strict=True)
    ]


@dataclass(frozen=True)
class Grid:
    """`dims` are the grid's, and then the one along the rows. `labels` has the index of each, or None."""

    dims: tuple[Hashable, ...]
    labels: tuple[Index | None, ...]
    cuts: Sequence[tuple[int, ...]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(sum, self.cuts))

    @cached_property
    def chunks(self) -> list[Ranges]:
        return list(product(*map(ranges_of, self.cuts)))

    @cached_property
    def heights(self) -> list[int]:
        return list(map(math.prod, product(*self.cuts)))

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate(self.heights[:-1], initial=0))

    def chunk_of(self, row: int) -> tuple[Ranges, int]:
        """The chunk that has the row, and its first row."""
        number = bisect_right(self._starts, row) - 1
        return self.chunks[number], self._starts[number]

    def first_row(self, index: Sequence[int]) -> int:
        """Of the chunk that has those numbers along the axes."""
        return self._starts[np.ravel_multi_index(tuple(index), list(map(len, self.cuts)))]

    def as_rows(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(values[chunk]) for chunk in self.chunks])

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        values = np.empty(self.shape, rows.dtype)
        for chunk, start, height in zip(self.chunks, self._starts, self.heights, strict=True):
            values[chunk] = rows[start : start + height].reshape(_shape_of(chunk))
        return values

    def locate(self, row: int, step: int | None = None) -> str:
        chunk, start = self.chunk_of(row)
        places = positions_of(row - start, chunk) + ([] if step is None else [step])
        return ", ".join(map(described_place, self.dims, self.labels, places))


def positions_of(offset: int, chunk: Ranges) -> list[int]:
    """Along each axis of the whole, of the value at that offset in a chunk."""
    inside = np.unravel_index(offset, _shape_of(chunk))
    return [int(each.start + i) for each, i in zip(chunk, inside, strict=True)]


def described_place(dim: Hashable, labels: Index | None, position: int) -> str:
    return f"{dim}[{position}]" if labels is None else f"{dim}={labels[position]!s}"


def are_same(first: Index, second: Index) -> bool:
    return bool(first.equals(second) and first.names == second.names)


def comparable(labels: Index, wanted: Index) -> tuple[Index, Index]:
    """Floats in the lesser of their precisions, and a MultiIndex's levels in one order."""
    if labels.nlevels > 1 and set(labels.names) == set(wanted.names):
        return labels.reorder_levels(wanted.names), wanted
    if labels.dtype.kind == wanted.dtype.kind == "f":
        return labels.astype(least := min(labels.dtype, wanted.dtype)), wanted.astype(least)
    return labels, wanted


def _shape_of(chunk: Ranges) -> list[int]:
    return [each.stop - each.start for each in chunk]


def as_dense(chunk: Piece) -> np.ndarray:
    """A chunk of any kind, or an xarray Variable that is yet to be read."""
    if hasattr(chunk, "dims"):  # of a copy, or the graph would keep all that it has loaded
        return np.asarray(chunk.copy(deep=False).to_numpy())
    if np.ma.isMaskedArray(chunk):
        chunk = np.ma.filled(chunk.astype(working_dtype(chunk.dtype, "field")), np.nan)
    return np.asarray(chunk.todense() if hasattr(chunk, "todense") else chunk)


def chunk_as_rows(chunk: Piece, axis: int) -> np.ndarray:
    values = np.moveaxis(as_dense(chunk), axis, -1)
    return values.reshape(math.prod(values.shape[:-1]), values.shape[-1])
