"""A field's steps as numbers to fit on: their times, and their seasons."""

import math
import re
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..hints import DataArray, Index
from ..text import warn
from .dates import DAYS_IN_YEAR, TICKS, as_dates, calendar_of, date_coordinate, dates_along, is_forecast_start, ticks_of

POSITIONS = "positions"
_SEASONS = {"month": "tm_mon", "day": "tm_yday"}
_TICKS_PER_DAY = 86_400e6
_NAME_OF_A_TIME = re.compile(r"time_\w+|(\w+_)?(time|year|yr|date|day|age)s?", re.IGNORECASE)
# A year, and then: a month, perhaps with its day and time; or a day of the year; or a point and a month.
_DIGITS_OF_A_DATE = re.compile(
    r"(1[6-9]|2[0-3])\d\d(((0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?|[0-3]\d\d)\.\d+|\.(0[1-9]|1[0-2])0)"
)


class Clock(NamedTuple):
    """The steps' times as numbers, on a `scale` such as "days". A trend is given for each `unit`, of so many ticks."""

    ticks: np.ndarray
    scale: str
    unit: str | None = None
    ticks_per_unit: float = 1

    @classmethod
    def of(cls, field: DataArray, dim: Hashable) -> "Clock":
        if (dates := dates_along(field, dim)) is not None:
            _check_known(dates.isna(), dim)
            calendar = calendar_of(dates)
            return cls(ticks_of(dates), f"{TICKS}, {calendar}", "year", DAYS_IN_YEAR[calendar] * _TICKS_PER_DAY)
        _check_unambiguous(field, dim)
        if (times := _plain_times(field, dim)) is None:
            warn(
                f"{dim!r} has no times, so the trend takes its steps to be evenly spaced and in order; if they are "
                "not, give it a coordinate"
            )
            return cls(np.arange(field.sizes[dim]), POSITIONS)
        values, units = times.to_numpy(), times.attrs.get("units")
        if values.dtype.kind == "m":
            values, units = values / np.timedelta64(1, "D"), "day"
        if values.dtype.kind not in "iuf" or _spell_dates(values, str(units)):
            raise ValueError(
                f"a trend needs times, but {times.name!r} has labels such as {values[0]}; convert them to dates"
            )
        _check_known(~np.isfinite(values), dim)
        if not units and not _is_marked_as_time(times):
            warn(
                f"the trend is a straight line in {times.name!r}, which nothing marks as a time; if it is one give it "
                "units, or else add the times as a coordinate named 'time' or 'year'"
            )
        ticks = values.astype(float if values.dtype.kind == "f" else np.int64)
        return cls(ticks, f"{times.name}, {units or 'plain numbers'}", units and str(units).partition(" since ")[0])

    def since(self, origin: float) -> np.ndarray:
        """In units. Integers are subtracted before they are rounded."""
        whole = math.floor(origin) if self.ticks.dtype.kind == "i" else 0
        return np.asarray((self.ticks - whole - (origin - whole)) / self.ticks_per_unit)


class Seasons(NamedTuple):
    """Each step's month or day of the year, from 1. Days of unlike calendars differ in their `kind`."""

    numbers: np.ndarray
    kind: str

    @classmethod
    def of(cls, field: DataArray, dim: Hashable, season: str) -> "Seasons":
        if not isinstance(season, str) or season not in _SEASONS:
            raise ValueError(f"season must be 'month', 'day' or None, not {season!r}")
        if (dates := dates_along(field, dim)) is None:
            _check_unambiguous(field, dim)
            _check_known(field[dim].isnull().to_numpy(), dim)
            raise ValueError(
                f"removing the seasons needs dates along {dim!r}, and it has none; give it a coordinate of dates, "
                "or units such as 'days since 1950-01-01'"
            )
        _check_known(dates.isna(), dim)
        kind = season if season == "month" else f"{season}, {calendar_of(dates)}"
        return cls(np.array([getattr(each.timetuple(), _SEASONS[season]) for each in dates], int), kind)


def warn_of_repeats(field: DataArray, dim: Hashable, clock: Clock | None) -> None:
    """Of a field that has a `clock`, or else dates. Pooled members of an ensemble repeat their times on purpose."""
    ticks = (clock or Clock.of(field, dim)).ticks
    if repeats := len(ticks) - len(np.unique(ticks)):
        warn(
            f"{repeats:,} of the steps along {dim!r} have the time of another; unless that is meant, leave out the "
            "overlap, or replace a count that starts again by the real times"
        )
    elif (dates := dates_along(field, dim)) is not None and (repeats := repeated_months(dates)):
        warn(
            f"most months have one step along {dim!r}, but {repeats:,} have more; unless that is meant, leave out "
            "the overlap of the series that were joined"
        )


def repeated_months(dates: Index) -> int:
    """Of a monthly series. One source may date a month by its start, and another by its middle."""
    months, counts = np.unique(12 * np.asarray(dates.year) + np.asarray(dates.month), return_counts=True)
    is_monthly = np.median(counts) == 1 and (np.diff(months) == 1).all()
    return int(np.count_nonzero(counts > 1)) if is_monthly else 0


def warn_of_other_dates(field: DataArray, dim: Hashable) -> None:
    """Where no standard name says which of several dates are the steps' own."""
    if (used := date_coordinate(field, dim)) is None or used.attrs.get("standard_name") == "time":
        return
    for name, each in field.coords.items():
        is_dated = each.dims == (dim,) and as_dates(each) is not None
        if is_dated and not is_forecast_start(each) and not each.variable.equals(used.variable):
            warn(
                f"the seasons and the trend go by the dates of {used.name!r}, though {name!r} has others; drop the "
                "coordinate that is not meant"
            )


def _plain_times(field: DataArray, dim: Hashable) -> DataArray | None:
    """The coordinate of `dim`. But if that may only count the steps, an auxiliary one that is marked as their time."""
    own = field[dim] if dim in field.coords else None
    along = [each for name, each in field.coords.items() if each.dims == (dim,) and name != dim]
    times = [each for each in along if _is_marked_as_time(each) and each.to_index().is_unique]
    if own is not None and not _only_counts(own) and (_is_marked_as_time(own) or "units" in own.attrs):
        if others := [each.name for each in times if not _are_in_step(own, each)]:
            warn(f"the trend is a straight line in {dim!r}; for one in {others[0]!r}, drop the coordinate {dim!r}")
        return own
    if len(times) > 1:
        raise ValueError(f"{[each.name for each in times]} may all be the times along {dim!r}; drop all but one")
    return times[0] if times else own


def _are_in_step(first: DataArray, second: DataArray) -> bool:
    """Whether a line in one is a line in the other, as nearly as months are alike. Text has no lines."""
    if second.dtype.kind not in "iufm":
        return True
    with np.errstate(all="ignore"):
        return bool(abs(np.corrcoef(first.to_numpy().astype(float), second.to_numpy().astype(float))[0, 1]) > 1 - 1e-5)


def _only_counts(coordinate: DataArray) -> bool:
    """Names; or whole numbers from 0 or 1 that skip none and have no unit, in whatever order and however often."""
    if coordinate.dtype.kind not in "iuf":
        return bool(coordinate.dtype.kind != "m")
    counts = np.unique(coordinate)
    return "units" not in coordinate.attrs and counts[0] in (0, 1) and bool((np.diff(counts) == 1).all())


def _is_marked_as_time(coordinate: DataArray) -> bool:
    marks = coordinate.attrs
    by_attributes = (
        marks.get("axis") == "T" or marks.get("standard_name") == "time" or " since " in str(marks.get("units"))
    )
    return by_attributes or coordinate.dtype.kind == "m" or bool(_NAME_OF_A_TIME.fullmatch(str(coordinate.name)))


def _spell_dates(values: np.ndarray, units: str) -> bool:
    """Numbers such as 198012 and 198101, which jump at New Year."""
    spelled = all(_DIGITS_OF_A_DATE.fullmatch(f"{each:.3f}") for each in values)
    if re.search("yy|%y", units.lower()) or (spelled and len(np.unique(np.diff(values).round(3))) > 1):
        return True
    end_in_days = bool(np.isin(values // 1 % 100, range(1, 32)).all())
    return _spell_months(values) or (end_in_days and _spell_months(values // 100))


def _spell_months(values: np.ndarray) -> bool:
    """In a model's years, which may be any, only the step from December to January shows it: 85012, 85101."""
    return bool(np.isin(values % 100, range(1, 13)).all() and 89 in np.diff(np.unique(values)))


def _check_known(unknown: np.ndarray, dim: Hashable) -> None:
    if unknown.any():
        raise ValueError(f"the time at {dim}[{unknown.argmax()}] is missing; correct it, or leave that step out")


def _check_unambiguous(field: DataArray, dim: Hashable) -> None:
    if names := [name for name, each in field.coords.items() if each.dims == (dim,) and as_dates(each) is not None]:
        raise ValueError(f"the coordinates {names} all have dates along {dim!r}; drop all but the steps' own")
