"""A field's steps as numbers to fit on: their times, and their seasons."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..hints import DataArray, Index
from ..text import warn
from .dates import DAYS_IN_YEAR, TICKS, as_dates, calendar_of, date_coordinate, dates_along, is_forecast_start, ticks_of
from .time_choice import has_unit, is_marked_as_time, is_named_year, plain_times, warn_of_other_times
from .time_codes import spell_dates, warn_of_periods, warn_of_stale_units

POSITIONS = "positions"
_SEASONS = {"month": "tm_mon", "day": "tm_yday"}
_TICKS_PER_DAY = 86_400e6


class Clock(NamedTuple):
    """The steps' times as numbers, on a `scale` such as "days". A trend is given for each `unit`, of so many ticks."""

    ticks: np.ndarray
    scale: str
    unit: str | None = None
    ticks_per_unit: float = 1

    @classmethod
    def of(cls, field: DataArray, dim: Hashable) -> "Clock":
        if (dated := date_coordinate(field, dim)) is not None and (dates := as_dates(dated)) is not None:
            _check_known(dates.isna(), dim)
            calendar = calendar_of(dates)
            clock = cls(ticks_of(dates), f"{TICKS}, {calendar}", "year", DAYS_IN_YEAR[calendar] * _TICKS_PER_DAY)
            warn_of_stale_units(dated)
            warn_of_other_times(field, dated, clock.since(0))
            return clock
        _check_unambiguous(field, dim)
        if (times := plain_times(field, dim)) is None:
            warn(
                f"{dim!r} has no times, so the trend takes its steps to be evenly spaced and in order; if they are "
                "not, give it a coordinate"
            )
            return cls(np.arange(field.sizes[dim]), POSITIONS)
        values, units = times.to_numpy(), times.attrs.get("units")
        if values.dtype.kind == "m":
            values, units = values / np.timedelta64(1, "D"), "day"
        if values.dtype.kind not in "iuf" or spell_dates(values, str(units)):
            raise ValueError(
                f"a trend needs times, but {times.name!r} has labels such as {values[0]}; convert them to dates"
            )
        _check_known(~np.isfinite(values), dim)
        if not has_unit(times) and not is_marked_as_time(times):
            warn(
                f"the trend is a straight line in {times.name!r}, which nothing marks as a time; if it is one give it "
                "units, or else add the times as a coordinate named 'time' or 'year'"
            )
        warn_of_periods(times)
        ticks = values.astype(float if values.dtype.kind == "f" else np.int64)
        warn_of_other_times(field, times, ticks)
        unit = str(units).partition(" since ")[0] if has_unit(times) else "year" if is_named_year(times) else None
        return cls(ticks, f"{times.name}, {units or 'plain numbers'}", unit)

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
    dates = dates_along(field, dim)
    ticks = clock.ticks if clock else ticks_of(dates)
    if repeats := len(ticks) - len(np.unique(ticks)):
        warn(
            f"{repeats:,} of the steps along {dim!r} have the time of another; unless that is meant, leave out the "
            "overlap, or replace a count that starts again by the real times"
        )
    elif dates is not None and (repeats := repeated_months(dates)):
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


def _check_known(unknown: np.ndarray, dim: Hashable) -> None:
    if unknown.any():
        raise ValueError(f"the time at {dim}[{unknown.argmax()}] is missing; correct it, or leave that step out")


def _check_unambiguous(field: DataArray, dim: Hashable) -> None:
    if names := [name for name, each in field.coords.items() if each.dims == (dim,) and as_dates(each) is not None]:
        raise ValueError(f"the coordinates {names} all have dates along {dim!r}; drop all but the steps' own")
