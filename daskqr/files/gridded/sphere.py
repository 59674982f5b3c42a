"""The sizes of cells on the unit sphere, from their corners or from their neighbours. Angles are in degrees."""

import numpy as np

_SLAB_CELLS = 1 << 16
_JUMP = 1.99  # a step of twice the other or more is a gap or a fold in the grid


def points_of(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """As unit vectors, along a last axis. These know no seam and no pole."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def polygon_areas(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """The corners lie along the last axis, in any order. A cell with fewer repeats one, or has NaN for the rest."""
    count = latitude.size // (corners := latitude.shape[-1]) // _SLAB_CELLS + 1
    slabs = (np.array_split(each.reshape(-1, corners), count) for each in (latitude, longitude))
    return np.concatenate([_areas(points_of(*slab)) for slab in zip(*slabs, strict=True)]).reshape(latitude.shape[:-1])


def _areas(corners: np.ndarray) -> np.ndarray:
    """The sum of the triangles about the middle, each by Van Oosterom and Strackee's formula."""
    corners = np.where(np.isnan(corners).any(axis=-1, keepdims=True), corners[:, :1], corners)
    middle = _unit(corners.sum(axis=1, keepdims=True))
    spokes = corners - middle
    across = np.cross(middle, spokes[:, :1])
    bearings = np.arctan2(np.vecdot(spokes, across), np.vecdot(spokes, np.cross(across, middle)))
    first = np.take_along_axis(corners, bearings.argsort(axis=1)[..., None], axis=1)
    second = np.roll(first, 1, axis=1)
    volume = abs(np.vecdot(middle, np.cross(first - middle, second - middle)))
    return np.asarray(2 * np.arctan2(volume, 1 + np.vecdot(first, second) + np.vecdot(middle, first + second)).sum(1))


def cell_sides(points: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Of a 2-D grid: a vector across each cell, halfway to its neighbours along `axis`; and where one is a jump."""
    steps = np.moveaxis(np.diff(points, axis=axis), axis, 0)
    before, after = np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])
    lengths = [np.linalg.norm(each, axis=-1, keepdims=True) for each in (before, after)]
    width, jumps = widths_between(*lengths)
    shorter = np.where((lengths[0] < lengths[1]) | np.isnan(lengths[1]), before, after)
    sides = width * _unit(np.where(jumps, shorter, before + after))
    return np.moveaxis(sides, 0, axis), np.moveaxis(jumps[..., 0], 0, axis)


def widths_between(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halfway to each neighbour, but the shorter step where the other is a jump or unknown; and where that is."""
    shorter = np.fmin(before, after)
    jumps = ~(np.maximum(before, after) <= _JUMP * shorter + 1e-12)
    return np.where(jumps, shorter, (before + after) / 2), jumps


def repeats_of(longitude: np.ndarray) -> np.ndarray:
    """How often each one's meridian is among them."""
    _, meridians, counts = np.unique(np.round(longitude % 360, 4) % 360, return_inverse=True, return_counts=True)
    return counts[meridians]


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny))
