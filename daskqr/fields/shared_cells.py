"""Noticing that ranks were given overlapping parts of a grid, as xarray's slices are, which include both ends."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..engine import Team
from ..hints import DataArray
from ..text import warn

# All ranks keep the lowest hashes, which are the same cells. Up to this many cells, none is missed.
_MOST_COMPARED = 1 << 18


class _CellHashes(NamedTuple):
    hashes: np.ndarray
    overlaps: bool = False


def warn_of_shared_cells(team: Team, field: DataArray, dim: Hashable, present: np.ndarray) -> None:
    """`present` is a map of the cells that count. Where nothing labels the grid, nothing can tell."""
    if team.is_shared and team.total(team.agreed(lambda: _hashes_of(field, dim, present)), _merged).overlaps:
        warn(
            "several ranks have the same coordinates, so those cells count several times; give each rank its own "
            "part of the grid"
        )


def _hashes_of(field: DataArray, dim: Hashable, present: np.ndarray) -> _CellHashes:
    from pandas.util import hash_array

    sizes, hashes = {each: size for each, size in field.sizes.items() if each != dim}, np.zeros(present.size, np.uint64)
    places = {name: each.variable for name, each in field.coords.items() if dim not in each.dims}
    if {each for place in places.values() for each in place.dims} != set(sizes):
        return _CellHashes(hashes[:0])
    for name in sorted(places, key=str):
        labels = places[name].to_base_variable()
        spread = labels.copy(data=hash_array(_hashable(labels.to_numpy().ravel())).reshape(labels.shape))
        hashes = hash_array(hashes) + spread.set_dims(sizes).to_numpy().ravel()
    return _CellHashes(np.unique(hash_array(hashes)[present.ravel()])[:_MOST_COMPARED])


def _hashable(labels: np.ndarray) -> np.ndarray:
    return labels.astype(float) if labels.dtype.kind in "biuf" else np.array(list(map(str, labels)), object)


def _merged(first: _CellHashes, second: _CellHashes) -> _CellHashes:
    both = np.union1d(first.hashes, second.hashes)
    overlaps = first.overlaps or second.overlaps or len(both) < len(first.hashes) + len(second.hashes)
    return _CellHashes(both[:_MOST_COMPARED], overlaps)
