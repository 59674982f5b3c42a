"""Notices of what a file has that its user may not expect."""

from collections.abc import Hashable

import numpy as np

from ...fields.dates import as_dates, date_coordinate
from ...hints import DataArray, Dataset
from ..opened_file import quoted
from .axes import PLACES, coordinate, has_angle_units, in_degrees, of_kind, place, without_repeats
from .selection import extent
from .sphere import points_of, repeats_of

_SAME_PLACE = 0.01  # degrees
_MOST_REPEATED = 4


def pooled_levels(field: DataArray, dim: Hashable) -> list[str]:
    """Where the map's dimensions are known, any other is taken for levels."""
    places = [each for kind in ("latitude", "longitude") if (each := coordinate(field, kind)) is not None]
    pooled = set(field.dims) - {each for x in places for each in x.dims} if len(places) == 2 else set()
    if (levels := coordinate(field, "vertical")) is not None and levels.name in field.dims:
        pooled.add(levels.name)
    return [
        f"the {size} levels of {quoted([str(each)])} are pooled into one field"
        + (f"; to take one, add --select {each}={field[each].to_numpy()[0]!s}" if each in field.coords else "")
        for each, size in field.sizes.items()
        if each in pooled and each != dim and size > 1
    ]


def repeated_meridian(field: DataArray, dim: Hashable) -> list[str]:
    """Some files close the circle, for plotting."""
    latitude, longitude = (place(field, kind, dim) for kind in ("latitude", "longitude"))
    if longitude is None or longitude.ndim > 1 or (latitude is not None and latitude.dims == longitude.dims):
        return []
    repeated = longitude.to_numpy()[repeats_of(longitude.to_numpy()) > 1]
    return [
        f"the meridian {each:g} is there twice, so it counts twice unless weights halve it, as --area-weights does"
        for each in repeated[:1]
    ]


def repeated_columns(field: DataArray, dim: Hashable) -> list[str]:
    """An ocean model's grid may end in a copy of its first columns, for its own exchanges."""
    latitude, longitude = (place(field, kind, dim) for kind in PLACES)
    if latitude is None or longitude is None or latitude.ndim != 2 or latitude.dims != longitude.dims:
        return []
    points = points_of(latitude.to_numpy(), longitude.to_numpy())
    for axis, along in enumerate(latitude.dims):
        columns = np.moveaxis(points, axis, 0)
        for count in range(1, min(_MOST_REPEATED, len(columns) // 2) + 1):
            if np.allclose(columns[-count:], columns[:count], rtol=0, atol=1e-6):
                return [
                    f"the last {count} position(s) along {quoted([str(along)])} repeat the first, so cells that have "
                    "values in both count twice; cut them from the file, or give them no weight with --weights"
                ]
    return []


def nominal_axes(field: DataArray, dim: Hashable) -> list[str]:
    """Some ocean models have axes that only roughly place their cells, beside 2-D coordinates that do."""
    for kind in PLACES:
        if (axis := place(field, kind, dim)) is None or axis.ndim > 1:
            continue
        for true in (field[name] for name in of_kind(field, kind) if field[name].ndim > 1):
            degrees = in_degrees(without_repeats(true, dim), true.attrs.get("units"))
            if (abs((degrees.variable - axis.variable + 180) % 360 - 180) > _SAME_PLACE).any():
                return [
                    f"the {kind} is taken from the axis {quoted([str(axis.name)])}, though {quoted([str(true.name)])} "
                    "differs from it; if the axis is only nominal, select by that name, and pass areas with --weights"
                ]
    return []


def unmarked_radians(field: DataArray, dim: Hashable) -> list[str]:
    """Some meshes are in radians, and do not say so."""
    limits = {"latitude": np.pi / 2, "longitude": 2 * np.pi}
    places = {kind: each for kind in PLACES if (each := place(field, kind, dim)) is not None}
    if not places or any(has_angle_units(x) or (abs(x) > 1.001 * limits[kind]).any() for kind, x in places.items()):
        return []
    return [
        f"{quoted([str(each.name) for each in places.values()])} may be in radians, but without such units they are "
        "taken for degrees; give them the units 'radians' or 'degrees'"
    ]


def undated_times(times: DataArray) -> list[str]:
    """Of those that `--select` has a range for."""
    if as_dates(times) is not None or times.dtype.kind not in "iuf":
        return []
    return [f"{quoted([str(times.name)])} has no dates, so --select compares its numbers; {extent(times)}"]


def late_dates(field: DataArray, dim: Hashable, dataset: Dataset) -> list[str]:
    """Some models date a mean by the end of its interval."""
    if (dates := date_coordinate(field if dim in field.dims else field.expand_dims(dim), dim)) is None:
        return []
    for name in dataset.cf.bounds.get(dates.name, ()):
        if (
            name in dataset.variables
            and dataset[name].dtype.kind == dates.dtype.kind
            and dataset[name].shape[-1:] == (2,)
        ):
            start, end = (dataset[name].to_numpy()[..., i] for i in (0, 1))
            if (end == dates.to_numpy()).all() and (start != end).any():  # a run's first record may have no length
                return [
                    f"the dates are the ends of their intervals, {quoted([str(name)])}, and --season and --select go "
                    "by the dates: a mean of January that is dated 1 February counts as February"
                ]
    return []
