"""Noticing that ranks were given overlapping parts of a grid, as xarray's slices are, which include both ends."""

from typing import NamedTuple

import numpy as np

from ..engine import Engine
from ..text import warn
from .cells import Cells

# All ranks keep the lowest hashes, which are the same cells. Up to this many cells, none is missed.
_MOST_COMPARED = 1 << 18


class _CellHashes(NamedTuple):
    hashes: np.ndarray
    overlaps: bool = False


def warn_of_shared_cells(engine: Engine, cells: Cells, present: np.ndarray) -> None:
    """Where nothing labels the grid, nothing can tell."""
    if (
        engine.team.is_shared
        and engine.team.total(engine.team.agreed(lambda: _hashes_of(cells, present)), _merged).overlaps
    ):
        warn(
            "several ranks have the same coordinates, so those cells count several times; give each rank its own "
            "part of the grid"
        )


def _hashes_of(cells: Cells, present: np.ndarray) -> _CellHashes:
    from pandas.util import hash_array

    field, grid = cells.native, cells.grid
    sizes, hashes = dict(zip(grid.dims, grid.shape, strict=False)), np.zeros(cells.shape[0], np.uint64)
    places = {name: each.variable for name, each in field.coords.items() if grid.dims[-1] not in each.dims}
    if {dim for each in places.values() for dim in each.dims} != set(sizes):
        return _CellHashes(hashes[:0])
    for name in sorted(places, key=str):
        labels = places[name].to_base_variable()
        spread = labels.copy(data=hash_array(_hashable(labels.to_numpy().ravel())).reshape(labels.shape))
        hashes = hash_array(hashes) + grid.as_rows(spread.set_dims(sizes).to_numpy())
    return _CellHashes(np.unique(hash_array(hashes)[present])[:_MOST_COMPARED])


def _hashable(labels: np.ndarray) -> np.ndarray:
    return labels.astype(float) if labels.dtype.kind in "biuf" else np.array(list(map(str, labels)), object)


def _merged(first: _CellHashes, second: _CellHashes) -> _CellHashes:
    both = np.union1d(first.hashes, second.hashes)
    overlaps = first.overlaps or second.overlaps or len(both) < len(first.hashes) + len(second.hashes)
    return _CellHashes(both[:_MOST_COMPARED], overlaps)
