"""The areas of a field's cells, from what its file says of the grid."""

import re
from collections.abc import Hashable

import numpy as np

from ...hints import DataArray, Dataset
from ..opened_file import quoted
from .axes import PLACES, in_degrees, place, rotated, without_repeats
from .sphere import CellShapes, cell_widths, have_same_steps, in_one_piece, points_of, polygon_areas, repeats_of

_EVEN = 0.02  # a Gaussian grid's steps differ by under 1%
_SINGLE_ROUNDING = 1e-7
_ON_EDGE = 1e-4  # degrees; some grids label a cell by its corner
_LARGEST_ANGLE = 900  # degrees; any larger, such as -999, stands for a corner that the cell lacks
_EARTH_RADIUS = 6_371_000  # metres
_MOST_JUMPS = 0.1  # of the cells; folds and seams make a few
_MEASURE = re.compile(r"(\w+):\s*(\S+)")  # cf-xarray ignores an attribute that has anything else, such as a comment
_CURE = "name the variable that has the cells' areas with --weights"


def area_weights(field: DataArray, dim: Hashable, dataset: Dataset, notices: list[str]) -> DataArray:
    """The file's own areas; or else by the latitude on a rectangular grid, and by the cells' shapes on any other."""
    if (measured := _cell_measure(field, dataset, notices)) is not None:
        return without_repeats(measured, dim)
    latitude, longitude = _places(field, dim)
    if latitude is None:
        raise ValueError(
            f"--area-weights needs a dimension of latitudes, or one coordinate of them, and finds none or several "
            f"along {quoted(list(map(str, field.dims)))}; {_CURE}"
        )
    if (abs(latitude) > 90.001).any():
        raise ValueError(f"{quoted([str(latitude.name)])} is not in degrees from -90 to 90; {_CURE}")
    if longitude is not None and set(longitude.dims) == set(latitude.dims):
        longitude = longitude.transpose(*latitude.dims)
    north, east = (_corners(each, dim, dataset, notices) for each in (latitude, longitude))
    if _is_rectangular(latitude, longitude):
        weights = np.cos(np.radians(latitude)).clip(0) * _spacing(latitude, north, notices)
        if longitude is not None and longitude.ndim == 1 and longitude.dims != latitude.dims:
            repeats = longitude.copy(data=repeats_of(longitude.to_numpy()))
            weights = weights * _spacing(longitude, east, notices) / repeats
        return weights.drop_attrs(deep=False)
    if longitude is None or longitude.dims != latitude.dims:
        raise ValueError(f"--area-weights finds no longitudes to go with {quoted([str(latitude.name)])}; {_CURE}")
    areas = _by_shapes(latitude, longitude, north, east, notices) * _EARTH_RADIUS**2
    return latitude.copy(data=areas).drop_attrs(deep=False).assign_attrs(units="m2")


def _cell_measure(field: DataArray, dataset: Dataset, notices: list[str]) -> DataArray | None:
    """cf-xarray would also go by the other variables' attributes, which may be of other grids."""
    measures, bare = str(field.attrs.get("cell_measures", "")), dataset.drop_attrs().drop_encoding()
    bare[field.name].attrs["cell_measures"] = " ".join(map(": ".join, _MEASURE.findall(measures)))
    for name in bare.cf.cell_measures.get("area", ()):
        notices.append(f"the weights are the file's cell areas, {quoted([name])}")
        return dataset[name]
    if "area:" in measures:
        notices.append(
            f"the cell areas of {quoted([measures])} are not in the file, so the coordinates give the weights"
        )
    return None


def _places(field: DataArray, dim: Hashable) -> tuple[DataArray | None, DataArray | None]:
    """The latitude and the longitude that tell the cells' sizes."""
    latitude, longitude = (place(field, kind, dim) for kind in PLACES)
    rows, columns = (rotated(field, kind) for kind in PLACES)
    if latitude is not None and longitude is not None and longitude.ndim == 2:
        if latitude.ndim == 1 and _differs_by_row(longitude, latitude.dims[0]):  # as on a sinusoidal grid
            return latitude.broadcast_like(longitude), longitude
        if set(latitude.dims) == set(longitude.dims) and not _is_rotation(rows, columns, latitude, longitude):
            return latitude, longitude
    if rows is not None and (latitude is None or latitude.name not in field.dims):
        return rows, columns
    return latitude, longitude


def _differs_by_row(longitude: DataArray, row: Hashable) -> bool:
    return row in longitude.dims and bool((longitude.max(row) - longitude.min(row) > _ON_EDGE).any())


def _is_rotation(rows: DataArray | None, columns: DataArray | None, latitude: DataArray, longitude: DataArray) -> bool:
    """Whether those axes keep the distances between the cells. Tripolar grids are given such axes too."""
    if rows is None or columns is None or {*rows.dims, *columns.dims} != set(latitude.dims):
        return False
    north, east, *true = (
        each.variable.set_dims(latitude.sizes).to_numpy() for each in (rows, columns, latitude, longitude)
    )
    return have_same_steps(points_of(north, east), points_of(*true))


def _is_rectangular(latitude: DataArray, longitude: DataArray | None) -> bool:
    """Whether each latitude is a row of the grid. Scattered cells have a latitude and a longitude each."""
    if latitude.ndim > 1 or latitude.name in latitude.dims:
        return bool(latitude.ndim == 1)
    steps = np.diff(latitude)
    return bool((steps > 0).all() or (steps < 0).all()) and (longitude is None or longitude.dims != latitude.dims)


def _spacing(axis: DataArray, ends: np.ndarray | None, notices: list[str]) -> DataArray | int:
    """Each cell's width over the mean, if they vary."""
    positions, order = np.unique(in_one_piece(axis.to_numpy()), return_inverse=True)
    if len(steps := np.diff(positions)) < 2 or _are_even(steps):
        return 1
    if (np.diff(values := np.unique(axis)) < _SINGLE_ROUNDING * abs(values).max()).any():
        raise ValueError(
            f"some values of {quoted([str(axis.name)])} differ by rounding alone, as after merging single and double "
            f"precision, so the cells' widths are unknown; drop the empty rows or columns, or {_CURE}"
        )
    widths = by_centres = cell_widths(positions)[order]
    if ends is not None and np.isfinite(ends).all():
        widths = np.ptp(np.unwrap(ends, period=360), axis=-1)
    if _are_even(widths):
        if not _are_even(by_centres):
            notices.append(
                f"{quoted([str(axis.name)])} is unevenly spaced, but its bounds give all cells one width, and the "
                "weights follow those. They are wrong if the bounds were interpolated: then drop them"
            )
        return 1
    notices.append(
        f"{quoted([str(axis.name)])} is unevenly spaced, so the weights follow its spacing too. They are wrong if that "
        "comes of merging two grids: then drop the rows or columns that only the other grid has"
    )
    return axis.copy(data=widths / widths.mean())


def _are_even(lengths: np.ndarray) -> bool:
    return bool(np.ptp(lengths) <= _EVEN * lengths.mean())


def _by_shapes(
    latitude: DataArray, longitude: DataArray, north: np.ndarray | None, east: np.ndarray | None, notices: list[str]
) -> np.ndarray:
    """`north` and `east` are the cells' corners."""
    if north is not None and east is not None and north.shape[-1] == east.shape[-1] > 2:
        notices.append("the weights are the cells' areas, from their bounds")
        return polygon_areas(north, east)
    if latitude.ndim == 2 and min(latitude.shape) > 1:
        points = points_of(latitude.to_numpy(), longitude.to_numpy())
        shapes = CellShapes.of(points)
        if np.mean(shapes.jumps[np.isfinite(points[..., 0])]) <= _MOST_JUMPS:
            notices.append("the weights are the cells' areas, estimated from the distances between their centres")
            return np.asarray(shapes.down * shapes.across * shapes.sines)
    raise ValueError(f"the cells have no bounds, and lie on no smooth grid, so their areas are unknown; {_CURE}")


def _corners(centres: DataArray | None, dim: Hashable, dataset: Dataset, notices: list[str]) -> np.ndarray | None:
    """With a last axis for each cell's corners."""
    if centres is None:
        return None
    names = [name for name in dataset.cf.bounds.get(centres.name, ()) if name in dataset.variables]
    if len(names) != 1:
        return None
    bounds = without_repeats(dataset[names[0]], dim)
    if set(centres.dims) < set(bounds.dims) and bounds.ndim == centres.ndim + 1:
        units = bounds.attrs.get("units", centres.attrs.get("units"))
        corners = np.asarray(in_degrees(bounds.transpose(*centres.dims, ...), units).to_numpy())
        if _lie_around(corners, centres.to_numpy()):
            return np.where(abs(corners) <= _LARGEST_ANGLE, corners, np.nan)
    notices.append(f"the bounds {quoted(names)} are not the corners of these cells, so they are not used")
    return None


def _lie_around(corners: np.ndarray, centres: np.ndarray) -> bool:
    """Arithmetic on a whole Dataset changes its bounds, and not its centres. Cells at a pole or on land may fail."""
    offsets = corners - centres[..., None]
    offsets = np.where(abs(offsets) < 540, (offsets + 180) % 360 - 180, offsets)
    lowest, highest = np.fmin.reduce(offsets, axis=-1), np.fmax.reduce(offsets, axis=-1)
    around = (lowest <= _ON_EDGE) & (highest >= -_ON_EDGE)
    return bool(2 * np.count_nonzero(around) > np.count_nonzero(~np.isnan(lowest)))
