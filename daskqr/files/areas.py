"""The areas of a field's cells, from what its file says of the grid."""

import re

import numpy as np

from ..hints import DataArray, Dataset
from .opened_file import quoted

_MARKS = {
    "latitude": (r"degrees?_?n(orth)?", r"(nav_|x)?lat(itude)?s?"),
    "longitude": (r"degrees?_?e(ast)?", r"(nav_|x)?lon(g|gitude)?s?"),
}
_EVEN = 0.02  # a Gaussian grid's steps differ by under 1%


def coordinate(field: DataArray, kind: str) -> DataArray | None:
    """The field's latitude or longitude, if that is one of its dimensions."""
    units, names = _MARKS[kind]
    for dim in field.indexes:
        attributes = field[dim].attrs
        by_units = re.fullmatch(units, str(attributes.get("units")), re.IGNORECASE)
        by_name = attributes.get("standard_name") in (kind, f"grid_{kind}") or re.fullmatch(names, str(dim).lower())
        if dim in field.dims and field[dim].dtype.kind in "iuf" and (by_units or by_name):
            return field[dim]
    return None


def area_weights(field: DataArray, dataset: Dataset, notices: list[str]) -> DataArray:
    """The file's own areas. Or else the cosine of the latitude, times each cell's sides over the mean if they vary."""
    named = re.search(r"area:\s*(\S+)", str(field.attrs.get("cell_measures")))
    if named and named[1] in dataset.variables:
        notices.append(f"the weights are the file's cell areas, {quoted([named[1]])}")
        return dataset[named[1]]
    if named:
        notices.append(f"the cell areas {quoted([named[1]])} are not in the file, so the weights follow the latitude")
    latitude, longitude = coordinate(field, "latitude"), coordinate(field, "longitude")
    if latitude is None:
        raise ValueError(
            f"--area-weights needs a dimension of latitudes, and none of {quoted(list(map(str, field.dims)))} is; "
            "name the variable that has the cells' areas with --weights"
        )
    if "rad" in str(latitude.attrs.get("units")).lower() or not (abs(latitude) <= 90.001).all():
        raise ValueError(f"{quoted([str(latitude.name)])} is not in degrees from -90 to 90; pass areas with --weights")
    weights = np.cos(np.radians(latitude.astype(float))).clip(0)
    for axis in (each for each in (latitude, longitude) if each is not None and len(each) > 2):
        steps = abs(np.diff(np.unwrap(axis.to_numpy().astype(float), period=360)))
        if np.ptp(steps) > _EVEN * steps.mean():
            widths = _widths(steps)
            if np.ptp(widths) > _EVEN * widths.mean():
                notices.append(f"{quoted([str(axis.name)])} is unevenly spaced, so the weights follow its spacing too")
                weights = weights * axis.copy(data=widths / widths.mean())
    return weights


def _widths(steps: np.ndarray) -> np.ndarray:
    """Halfway to each neighbour. A step of twice the other or more is a gap, where a region was cut out."""
    before, after = np.r_[steps[0], steps], np.r_[steps, steps[-1]]
    shorter = np.minimum(before, after)
    widths = np.where(np.maximum(before, after) > 1.99 * shorter, shorter, (before + after) / 2)
    return np.asarray(widths)
