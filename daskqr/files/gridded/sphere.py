"""The sizes of cells on the unit sphere, from their corners or from their neighbours. Angles are in degrees."""

from typing import NamedTuple

import numpy as np

_SLAB_CELLS = 1 << 16
_ROUNDED_PLACE = np.radians(0.015)  # a step between places that are stored with two decimals is off by up to this
_JUMP = 1.99  # a step of twice the other or more is a gap or a fold in the grid


def points_of(latitude: np.ndarray, longitude: np.ndarray) -> np.ndarray:
    """As unit vectors, along a last axis. These know no seam and no pole."""
    north, east = np.radians(latitude), np.radians(longitude)
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], axis=-1)


def have_same_steps(points: np.ndarray, others: np.ndarray) -> bool:
    """Whether neighbours are as far apart in one 2-D grid as in the other, wherever both are known."""
    for axis in (0, 1):
        steps, other_steps = (np.linalg.norm(np.diff(each, axis=axis), axis=-1) for each in (points, others))
        if (abs(steps - other_steps) > 0.01 * steps + _ROUNDED_PLACE).any():
            return False
    return True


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


def cell_widths(positions: np.ndarray) -> np.ndarray:
    """Along one axis, whose positions ascend."""
    steps = np.diff(positions)
    return np.asarray(_widths_between(*_before_and_after(steps))[0][_stand_ins(steps)])


class CellShapes(NamedTuple):
    """Of a 2-D grid: each cell's two sides, halfway to its neighbours; their angle's sine; and where a step jumps."""

    down: np.ndarray
    across: np.ndarray
    sines: np.ndarray
    jumps: np.ndarray

    @classmethod
    def of(cls, points: np.ndarray) -> "CellShapes":
        down, downwards, jumps_down, rows = _sides_along(points, 0)
        across, sideways, jumps_across, columns = _sides_along(points, 1)
        sines = np.linalg.norm(np.cross(downwards, sideways), axis=-1)
        sines = np.take_along_axis(np.take_along_axis(sines, rows, 0), columns, 1)
        down, across = np.take_along_axis(down, rows, 0), np.take_along_axis(across, columns, 1)
        return cls(down, across, sines, jumps_down | jumps_across)


def _sides_along(points: np.ndarray, axis: int) -> list[np.ndarray]:
    """Each cell's width and direction along that axis, whether it has a jump there, and its stand-in."""
    steps = np.moveaxis(np.diff(points, axis=axis), axis, 0)
    lengths = np.linalg.norm(steps, axis=-1)
    (before, after), (length_before, length_after) = _before_and_after(steps), _before_and_after(lengths)
    widths, jumps = _widths_between(length_before, length_after)
    shorter = np.where(((length_before < length_after) | np.isnan(length_after))[..., None], before, after)
    directions = _unit(np.where(jumps[..., None], shorter, before + after))
    return [np.moveaxis(each, 0, axis) for each in (widths, directions, jumps, _stand_ins(lengths))]


def _before_and_after(steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each cell along the first axis. One at an end has its only step twice."""
    return np.concatenate([steps[:1], steps]), np.concatenate([steps, steps[-1:]])


def _widths_between(before: np.ndarray, after: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Halfway to each neighbour, but the shorter step where the other is a jump or unknown; and where that is."""
    shorter = np.fmin(before, after)
    jumps = ~(np.maximum(before, after) <= _JUMP * shorter + 1e-12)
    return np.where(jumps, shorter, (before + after) / 2), jumps


def _stand_ins(steps: np.ndarray) -> np.ndarray:
    """Along the first axis, the cell whose width each one takes: its own, or if it is lone the narrower neighbour's.

    On each side of a lone cell the grid ends, or the step is a jump beside the next one further out.
    """
    padded = np.pad(steps, [(2, 2)] + [(0, 0)] * (steps.ndim - 1), constant_values=np.nan)
    far_before, before, after, far_after = (padded[i : i + len(steps) + 1] for i in range(4))
    jump_before, jump_after = before > _JUMP * far_before + 1e-12, after > _JUMP * far_after + 1e-12
    takes_next = jump_after & (np.isnan(before) | (jump_before & (far_after < far_before)))
    takes_last = jump_before & (np.isnan(after) | jump_after) & ~takes_next
    return np.asarray(np.indices(before.shape)[0] + takes_next - takes_last)


def repeats_of(longitude: np.ndarray) -> np.ndarray:
    """How often each one's meridian is among them."""
    _, meridians, counts = np.unique(np.round(longitude % 360, 4) % 360, return_inverse=True, return_counts=True)
    return counts[meridians]


def in_one_piece(longitude: np.ndarray) -> np.ndarray:
    """The same angles, with the seam moved into the widest gap between them if that is a clear one."""
    around = np.unique(longitude % 360)
    gaps = np.diff(around, append=around[0] + 360)
    if len(gaps) > 1 and gaps.max() < max(1.5 * np.sort(gaps)[-2], 10):
        return longitude
    start = around[(gaps.argmax() + 1) % len(around)]
    eastwards = (longitude % 360 - start) % 360
    if np.ptp(longitude) <= eastwards.max() + 1e-6:
        return longitude
    return np.asarray(eastwards + (start + 180) % 360 - 180)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), np.finfo(float).tiny))
