"""Which coordinates are the time, the latitude, the longitude and the level, as cf-xarray finds them."""

import re
from collections.abc import Hashable

import numpy as np

from ...hints import DataArray, Dataset
from ..opened_file import quoted

PLACES = ("latitude", "longitude")
# What files have that cf-xarray does not know: other spellings of the units, and names that outweigh odd units.
_MORE_MARKS = {
    "latitude": (r"degrees?_?n(orth)?", r"(nav_|x)?lat(itude)?s?"),
    "longitude": (r"degrees?_?e(ast)?", r"(nav_|x)?lon(g|gitude)?s?"),
    "air_pressure": (r"h?pa|mb|m(illi)?bars?", r"plev"),
}
_ANGLE = re.compile(r"\s*(deg|rad|°)", re.IGNORECASE)


def _marked(field: DataArray, kind: str, *, guess: bool = False) -> list[Hashable]:
    """The coordinates that their attributes mark as that kind, or with `guess` also their names."""
    bare = field.coords.to_dataset().copy()
    for name, each in bare.variables.items():
        each.attrs = {key: value for key, value in each.attrs.items() if isinstance(value, str)}
        for meaning, (units, names) in _MORE_MARKS.items():
            by_name = name in field.dims and re.fullmatch(names, str(name).lower())
            is_rotated = each.attrs.get("standard_name", "").startswith("grid_")
            if (by_name or re.fullmatch(units, each.attrs.get("units", "").lower())) and not is_rotated:
                each.attrs["standard_name"] = meaning
    found = (bare.cf.guess_coord_axis() if guess else bare).cf
    return list(dict.fromkeys([*found.coordinates.get(kind, ()), *found.axes.get({"vertical": "Z"}.get(kind), ())]))


def of_kind(field: DataArray, kind: str) -> list[Hashable]:
    """All the coordinates that may be it."""

    def suits(name: Hashable) -> bool:
        """A name is weak evidence: `latent_heat` starts as a latitude does, and a dimension may be `latency`."""
        units = str(field[name].attrs.get("units", "")).strip()
        return kind not in PLACES or (has_angle_units(field[name]) if units else name not in field.dims)

    most_dims = field.ndim if kind in PLACES else 1  # a map of the surface's pressure is no level
    usable = [name for name, each in field.coords.items() if 0 < each.ndim <= most_dims and each.dtype.kind in "iuf"]
    marked = [name for name in _marked(field, kind) if name in usable]
    return marked or [name for name in _marked(field, kind, guess=True) if name in usable and suits(name)]


def coordinate(field: DataArray, kind: str) -> DataArray | None:
    """The "latitude", "longitude" or "vertical", if it is clear which. A file may have those of several grids."""
    names, listed = of_kind(field, kind), str(field.encoding.get("coordinates")).split()
    names = [name for name in names if name in field.dims] or [name for name in names if name in listed] or names
    return field[names[0]] if len(names) == 1 else None


def kind_of(field: DataArray, name: Hashable) -> str | None:
    """Whether that coordinate is a "latitude", a "longitude" or "vertical"."""
    return next((kind for kind in (*PLACES, "vertical") if name in of_kind(field, kind)), None)


def place(field: DataArray, kind: str, dim: Hashable) -> DataArray | None:
    """The cells' latitude or longitude, in degrees. Some models store it again for each step along `dim`."""
    if (found := coordinate(field, kind)) is None or found.dims == (dim,):
        return None
    found = without_repeats(found, dim)
    return None if dim in found.dims else in_degrees(found, found.attrs.get("units"))


def without_repeats(x: DataArray, dim: Hashable) -> DataArray:
    """Without `dim` if it is the same at both ends of it, as a grid's description is once files were joined."""
    if dim not in x.dims:
        return x
    first, last = x.isel({dim: 0}, drop=True), x.isel({dim: -1}, drop=True)
    return first if first.variable.equals(last.variable) else x


def in_degrees(angles: DataArray, units: object) -> DataArray:
    factor = 180 / np.pi if "rad" in str(units).lower() else 1
    return angles.copy(data=angles.to_numpy().astype(float) * factor)


def has_angle_units(angles: DataArray) -> bool:
    return bool(_ANGLE.match(str(angles.attrs.get("units", ""))))


def rotated(field: DataArray, kind: str) -> DataArray | None:
    """The dimension of latitudes or longitudes around a displaced pole."""
    names = [name for name in field.cf.standard_names.get(f"grid_{kind}", ()) if name in field.indexes]
    return in_degrees(field[names[0]], field[names[0]].attrs.get("units")) if names else None


def loose_places(dataset: Dataset, name: str, dim: Hashable) -> list[Hashable]:
    """Latitudes and longitudes that are in the file, but that the variable does not name as its coordinates."""
    field, grid = dataset[name], set(dataset[name].dims) - {dim}
    others = [each for each, x in dataset.data_vars.items() if each != name and x.ndim and set(x.dims) <= grid]
    with_all = dataset.set_coords(others)[name]
    found: list[Hashable] = []
    for kind in PLACES if others else ():
        if (own := coordinate(field, kind)) is None:
            found += [] if (loose := coordinate(with_all, kind)) is None else [loose.name]
        elif own.name in field.dims:  # the axis may be only nominal
            found += [each for each in of_kind(with_all, kind) if with_all[each].ndim > 1]
    return [each for each in found if each in others]


def time_dim(field: DataArray, wanted: str | None) -> Hashable:
    """The dimension of the samples. In a file of one step it may be a scalar coordinate."""
    scalars = [name for name, each in field.coords.items() if not each.ndim]
    if wanted is not None:
        found: list[Hashable] = [wanted] if wanted in (*field.dims, *scalars) else []
    else:
        plain = [name for name in (*field.dims, *scalars) if _is_plainly_time(field[name])]
        found = [name for name in plain if name in field.dims] or plain or _dims_with_times(field)
    if len(found) != 1:
        problem = "it is not clear which dimension is the time" if wanted is None else f"it has no dimension {wanted!r}"
        raise ValueError(f"{problem}; choose from {quoted(list(map(str, field.dims)))} with --dim")
    return found[0]


def _dims_with_times(field: DataArray) -> list[Hashable]:
    """Those that a coordinate of times lies along, by its attributes or else by its name."""

    def dims_of(names: list[Hashable]) -> list[Hashable]:
        return list({field[name].dims[0] for name in names if field[name].ndim == 1})

    dated = [name for name, each in field.coords.items() if _is_plainly_time(each)]
    return dims_of(dated + _marked(field, "time")) or dims_of(_marked(field, "time", guess=True))


def _is_plainly_time(each: DataArray) -> bool:
    """cf-xarray would also take a lead time that has the standard name of a time."""
    units = str({**each.encoding, **each.attrs}.get("units"))
    return " since " in units or each.attrs.get("axis") == "T" or str(each.name).lower() == "time"
