"""A curvilinear or unstructured grid as a picture on longitude and latitude: each pixel shows the nearest cell."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ..files.gridded.sphere import CellShapes, in_one_piece, points_of

_PIXELS = 720  # along the longer side
_NEIGHBOURS = 6


class Raster(NamedTuple):
    """`cells` has the flat position of each pixel's cell, or -1 outside the grid."""

    latitude: np.ndarray
    longitude: np.ndarray
    cells: np.ndarray

    @classmethod
    def of(cls, latitude: np.ndarray, longitude: np.ndarray, has_values: np.ndarray) -> "Raster":
        """It covers the cells that have values."""
        points = points_of(latitude, longitude)
        known = np.flatnonzero(np.isfinite(points).all(axis=-1) & (has_values | _is_alone(latitude, longitude)))
        tree = KDTree(points.reshape(-1, 3)[known])
        reach = _reach(points, known, tree)
        shown = has_values.ravel()[known]
        north, east = latitude.ravel()[known][shown], in_one_piece(longitude.ravel()[known][shown])
        margin = np.degrees(np.nanmedian(reach[shown])) or 1
        bottom, top = max(north.min() - margin, -90), min(north.max() + margin, 90)
        left = east.min() - margin
        right = min(east.max() + margin, left + 360)
        step = max(top - bottom, right - left) / _PIXELS
        rows, columns = np.arange(bottom + step / 2, top + step / 2, step), np.arange(left + step / 2, right, step)
        distance, nearest = tree.query(points_of(*np.meshgrid(rows, columns, indexing="ij")))
        return cls(rows, columns, np.where(distance <= reach[nearest], known[nearest], -1))

    def picture(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.cells < 0, np.nan, values.ravel()[self.cells])


def _is_alone(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """An ocean model may put all the land that it skips at one false place."""
    _, places, counts = np.unique((latitude + 1j * longitude).ravel(), return_inverse=True, return_counts=True)
    return np.asarray(counts[places] == 1).reshape(latitude.shape)


def _reach(points: np.ndarray, known: np.ndarray, tree: KDTree) -> np.ndarray:
    """How far each cell extends from its centre, with some to spare."""
    if points.ndim == 3 and min(points.shape[:2]) > 1:
        shapes = CellShapes.of(points)
        return np.asarray(0.6 * np.hypot(shapes.down, shapes.across).ravel()[known])
    distances, neighbours = tree.query(tree.data, range(1, min(_NEIGHBOURS + 1, tree.n) + 1))
    reach = 0.75 * distances[:, -1]
    # An island's neighbours are far though it is small, and near a pole they all lie in the cell's own row.
    like_neighbours = np.minimum(reach, 1.25 * reach[neighbours].min(axis=1))
    return np.asarray(np.maximum(like_neighbours, np.median(reach)))
