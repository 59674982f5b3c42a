"""Laying weights or a predictor on a field: by the names of dimensions, and by their labels."""

from collections.abc import Hashable

import numpy as np

from ..hints import DataArray, Index, Variable
from ..text import warn
from .dates import as_dates, ticks_of
from .grid import are_same, comparable

# By these attributes, two coordinates of different names mean the same.
_MEANINGS = {
    "standard_name": {"latitude": "north", "longitude": "east"},
    "units": {
        f"{degrees}{ending}": way
        for way in ("north", "east")
        for degrees in ("degree", "degrees")
        for ending in (f"_{way}", f"_{way[0].upper()}", way[0].upper())
    },
}


def check_is_labelled(x: DataArray, what: str) -> None:
    if not hasattr(type(x), "reindex_like") or not hasattr(type(x), "dtype"):
        raise TypeError(f"{what} must be an xarray DataArray, whose dimensions have names, not {type(x).__name__}")


def matched(x: DataArray, field: DataArray, what: str) -> tuple[DataArray, dict[Hashable, np.ndarray]]:
    """`x` in the field's order, with NaN for the labels that it lacks; and the positions of those.

    `what` names it, in the plural. It has no dimension that the field has not.
    """
    lacking = {}
    for dim in x.dims:
        if dim in field.indexes and dim in x.indexes and not are_same(*(labels := _labels(x[dim], field[dim], what))):
            positions = _positions(*labels, what, dim)
            x = x.isel({dim: positions})
            if (positions < 0).any():
                x, lacking[dim] = x.where(type(x)(positions >= 0, dims=[dim])), np.flatnonzero(positions < 0)
        if x.sizes[dim] != field.sizes[dim]:
            raise ValueError(f"{what} have {x.sizes[dim]} values along {dim!r}, and the field {field.sizes[dim]}")
    return x, lacking


def _labels(own: DataArray, of_field: DataArray, what: str) -> tuple[Index, Index]:
    """Of two coordinates. Numbers in unlike units are compared as the dates that they stand for, or with a warning."""
    if dates := _as_like_dates(own, of_field):
        return dates
    units = _unit(own), _unit(of_field)
    if units[0] != units[1] and all(units) and not all(each.lower().startswith("deg") for each in units):
        warn(
            f"{own.name!r} is in {units[0]} for the {what}, and in {units[1]} for the field, but its numbers are "
            "matched as they are; convert them, or give both the same units"
        )
    return own.to_index(), of_field.to_index()


def _as_like_dates(first: DataArray, second: DataArray) -> tuple[Index, Index] | None:
    """If they are times that were left as numbers, and count from other days or in other units."""
    if not (_unit(first) and _unit(second)) or _unit(first) == _unit(second):
        return None
    return _as_dates_of_both(first, second)


def _as_dates_of_both(first: DataArray, second: DataArray) -> tuple[Index, Index] | None:
    try:
        dates = as_dates(first), as_dates(second)
    except ValueError:  # too early for pandas, or in several zones; they are still labels
        return None
    return None if dates[0] is None or dates[1] is None else (dates[0], dates[1])


def _unit(coordinate: DataArray) -> str:
    return " ".join(str(coordinate.attrs.get(key, "")) for key in ("units", "calendar")).strip()


def _positions(labels: Index, wanted: Index, what: str, dim: Hashable) -> np.ndarray:
    """xarray's `reindex` fails on a MultiIndex, and ignores the names of its levels."""
    labels, wanted = comparable(labels, wanted)
    if not labels.is_unique or labels.nlevels != wanted.nlevels or not len(labels):
        raise ValueError(
            f"the labels of the {what} along {dim!r} repeat, or are unlike the field's; give them the field's"
        )
    return np.asarray(labels.get_indexer(wanted))


def warn_of_other_places(x: DataArray, field: DataArray, what: str, known: Variable | bool) -> None:
    """Only the indexes of a dimension match cells. Other coordinates, as on a curvilinear grid, can show a mismatch.

    They count where x is `known`.
    """
    by_label = set(x.dims) & set(x.xindexes) & set(field.xindexes)
    for name in sorted(set(x.coords) - by_label, key=str):
        ours, theirs = x[name], _counterparts(x[name], field, by_position=not by_label >= set(x[name].dims))
        if ours.ndim and theirs and all((_differ(ours, each) & known).any() for each in theirs):
            warn(
                f"the {what} have another {name!r} than the field, but are paired with its cells by position; "
                f"order them alike, or drop that coordinate from the {what}"
            )


def _counterparts(coordinate: DataArray, field: DataArray, *, by_position: bool) -> list[DataArray]:
    """The field's coordinate of that name, or else those with its meaning: a file of areas has its own names.

    Where position decides, so do those with its meaning along more or fewer dimensions, or else its kind of labels.
    """
    if coordinate.name in field.coords and field[coordinate.name].ndim:
        return [field[coordinate.name]] if field[coordinate.name].size else []
    dims = set(coordinate.dims)
    overlapping = [x for x in field.coords.values() if dims & set(x.dims) and x.size]
    beside = [x for x in overlapping if set(x.dims) == dims]
    found = [x for x in (overlapping if by_position else beside) if _meanings(x) & _meanings(coordinate)]
    if found or not by_position:
        return found
    return [x for x in beside if _as_dates_of_both(x, coordinate) or _have_the_same_values(x, coordinate)]


def _have_the_same_values(first: DataArray, second: DataArray) -> bool:
    """In any order, and floats in either precision."""
    own, others = (each.to_numpy().ravel() for each in (first, second))
    if not {own.dtype.kind, others.dtype.kind} <= set("iuf"):
        return sorted(map(str, own)) == sorted(map(str, others))
    return len(own) == len(others) and np.allclose(np.sort(own), np.sort(others), rtol=1e-6, atol=0, equal_nan=True)


def _meanings(coordinate: DataArray) -> set[str]:
    return {known[text] for key, known in _MEANINGS.items() if (text := str(coordinate.attrs.get(key))) in known}


def _differ(own: DataArray, of_field: DataArray) -> Variable:
    """Floats by more than rounding. Names and whole numbers are identifiers, so those by anything."""
    first, second = _in_numpy(own), _in_numpy(of_field)
    compare_directly = own.name == of_field.name and "O" not in (first.dtype.kind, second.dtype.kind)
    dates = _as_like_dates(own, of_field) if compare_directly else _as_dates_of_both(own, of_field)
    if dates:
        first, second = (
            type(first)(x.dims, ticks_of(each).reshape(x.shape)) for x, each in zip((own, of_field), dates, strict=True)
        )
    if (kinds := {first.dtype.kind, second.dtype.kind}) <= set("iuf") and "f" in kinds:
        # Rounding is judged by their size, but times or metres with a large offset lie closer together than that.
        return abs(first - second) > min(1e-5 * abs(second).max(skipna=True), _spacing(second.to_numpy()) / 4)
    return (first != second) & first.notnull() & second.notnull()


def _in_numpy(coordinate: DataArray) -> Variable:
    """pandas' own arrays do not broadcast, and their NA is neither equal nor unequal to anything."""
    import pandas
    import xarray

    values = np.asarray(coordinate.to_numpy())
    if values.dtype == object:
        values = np.where(pandas.isna(values), np.array(None), values)
    return xarray.Variable(coordinate.dims, values)


def _spacing(values: np.ndarray) -> float:
    """The usual step between neighbours, along the axis where that is largest."""
    values = np.unique(values) if values.ndim == 1 else values.astype(float)
    by_axis = (abs(np.diff(values, axis=axis)) for axis in range(values.ndim))
    return max((float(np.median(steps[steps > 0])) for steps in by_axis if (steps > 0).any()), default=np.inf)
