"""Which coordinate a trend is a line in, where there are no dates; and a warning wherever another may be meant."""

import re
from collections.abc import Hashable

import numpy as np

from ..hints import DataArray
from ..text import warn
from .dates import as_dates
from .units import unit_of

_NAME_OF_A_TIME = re.compile(r"time_\w+|(\w+_)?(time|timestamp|datetime|year|yr|date|day|age)s?", re.IGNORECASE)


def plain_times(field: DataArray, dim: Hashable) -> DataArray | None:
    """The coordinate of `dim`. But if that may only count the steps, an auxiliary one that is marked as their time."""
    own = field[dim] if dim in field.coords else None
    if own is not None and not _only_counts(own) and (is_marked_as_time(own) or has_unit(own)):
        return own
    times = [each for each in _along(field, dim) if each.name != dim and _may_be_the_time(each)]
    if len(times) > 1:
        raise ValueError(f"{[each.name for each in times]} may all be the times along {dim!r}; drop all but one")
    return times[0] if times else own


def warn_of_other_times(field: DataArray, used: DataArray, times: np.ndarray) -> None:
    """`times` are the numbers of the coordinate that is `used`. Dates are in years."""
    (dim,) = used.dims
    if as_dates(used) is not None and (used.name == dim or used.attrs.get("standard_name") == "time"):
        return
    for other in _along(field, dim):
        if other.name == used.name or as_dates(other) is not None:
            continue
        may_be_meant = _dimension_may_be_meant if other.name == dim else _auxiliary_may_be_meant
        if may_be_meant(other, used, times) and not _gives_the_same_slope(other, used, times):
            warn(
                f"the trend is a straight line in {used.name!r}, and one in {other.name!r} may differ; keep only the "
                f"one that is the time, as the coordinate of {dim!r}, or make that the steps' full dates"
            )
            return
    if not (_is_described(used) or is_named_year(used)) and (dated := _dates_by_cell(field, dim)):
        warn(
            f"the trend is a straight line in {used.name!r}, and not in the dates of {dated[0]!r}, which have other "
            "dimensions too; to fit on those, pass them as a predictor, in years"
        )
    if used.name != dim and as_dates(used) is None and not is_named_year(used) and not _is_ordered(times):
        warn(
            f"the trend is a straight line in {used.name!r}, which neither rises nor falls along {dim!r}; if it is "
            "the time, sort by it, or else drop it"
        )


def _dimension_may_be_meant(own: DataArray, used: DataArray, times: np.ndarray) -> bool:
    """Counts of the steps, and the numbers of samples, are no rival to a time that keeps their order."""
    if own.dtype.kind not in "iufm":
        return is_marked_as_time(own)
    values = _numbers(own)
    keeps_order = _is_ordered(times[np.argsort(values, kind="stable")])
    if _only_counts(own):
        return is_marked_as_time(own) and not keeps_order
    return is_marked_as_time(own) or not _is_described(used) or (_is_ordered(values) and not keeps_order)


def _auxiliary_may_be_meant(other: DataArray, used: DataArray, times: np.ndarray) -> bool:
    """The less that `used` says of itself, the more it is doubted."""
    values = _numbers(other)
    if not (_is_described(used) or is_named_year(used)) and (times % 1 == 0).all():  # a count, perhaps filtered
        return is_marked_as_time(other) or (_is_ordered(values) and len(np.unique(values)) == len(values))
    if _is_ordered(times) != _is_ordered(values):  # the other is a measurement such as peak_day, or `used` wraps
        return is_marked_as_time(other) and _is_ordered(values)
    return is_marked_as_time(other)


def _gives_the_same_slope(other: DataArray, used: DataArray, times: np.ndarray) -> bool:
    """Another unit is no surprise where both are described, or the other is no time."""
    if is_marked_as_time(other) and not (_is_described(used) and _is_described(other)):
        return _advance_alike(times, _numbers(other))
    compare = _advance_alike if _is_in_years(used) and _is_in_years(other) else _are_in_step
    return compare(times, _numbers(other))


def is_marked_as_time(coordinate: DataArray) -> bool:
    return _is_time_by_attributes(coordinate) or bool(_NAME_OF_A_TIME.fullmatch(str(coordinate.name)))


def has_unit(coordinate: DataArray) -> bool:
    """A duration has its own. CF gives an index the unit 1."""
    return coordinate.dtype.kind == "m" or unit_of(coordinate) not in (None, "1")


def is_named_year(coordinate: DataArray) -> bool:
    return str(coordinate.name).lower() in ("year", "years")


def _along(field: DataArray, dim: Hashable) -> list[DataArray]:
    return [each for each in field.coords.values() if each.dims == (dim,)]


def _dates_by_cell(field: DataArray, dim: Hashable) -> list[Hashable]:
    """Only the first of each is read."""
    by_cell = {name: each for name, each in field.coords.items() if dim in each.dims and each.ndim > 1}
    return [name for name, each in by_cell.items() if as_dates(each.head(1)) is not None]


def _numbers(coordinate: DataArray) -> np.ndarray:
    """Text is NaN, which is in no order and in step with nothing."""
    values = coordinate.to_numpy()
    return values.astype(float) if values.dtype.kind in "iufm" else np.full(len(values), np.nan)


def _is_time_by_attributes(coordinate: DataArray) -> bool:
    marks = coordinate.attrs
    is_marked = marks.get("axis") == "T" or marks.get("standard_name") == "time" or " since " in str(marks.get("units"))
    return bool(is_marked or coordinate.dtype.kind == "m")


def _is_described(coordinate: DataArray) -> bool:
    return as_dates(coordinate) is not None or has_unit(coordinate) or _is_time_by_attributes(coordinate)


def _is_in_years(coordinate: DataArray) -> bool:
    unit = str(coordinate.attrs.get("units", coordinate.name)).lower()
    return as_dates(coordinate) is not None or unit in ("year", "years", "yr")


def _may_be_the_time(coordinate: DataArray) -> bool:
    """One with repeats is more likely a piece of it, as the year is of a monthly series."""
    return is_marked_as_time(coordinate) and bool(coordinate.to_index().is_unique)


def _only_counts(coordinate: DataArray) -> bool:
    """Names; or whole numbers from 0 or 1 that skip none and have no unit, in whatever order and however often."""
    if coordinate.dtype.kind not in "iuf":
        return bool(coordinate.dtype.kind != "m")
    counts, has_meaning = np.unique(coordinate), has_unit(coordinate) or is_named_year(coordinate)
    return not has_meaning and counts[0] in (0, 1) and bool((np.diff(counts) == 1).all())


def _is_ordered(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _are_in_step(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether a line in one is a line in the other, as nearly as months are alike."""
    with np.errstate(all="ignore"):
        return len(first) < 3 or bool(abs(np.corrcoef(first, second)[0, 1]) > 1 - 1e-5)


def _advance_alike(first: np.ndarray, second: np.ndarray) -> bool:
    """In one unit too: to within a step of the second, as decimal years and whole ones do, or a hundredth of it all."""
    return bool(np.ptp(first - second) < max(np.diff(np.unique(second)).min(initial=np.inf), np.ptp(second) / 100))
