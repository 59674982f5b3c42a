"""The dates of a field's steps, in the real calendar or a model's."""

import contextlib
import re
import warnings
from collections.abc import Hashable, Iterator
from types import ModuleType

import numpy as np

from ..hints import DataArray, Index
from ..text import library

TICKS = "microseconds since 1970-01-01"  # they fit 64 bits for 290,000 years either way
_DAYS, _ABSOLUTE_DAYS = "days since 1970-01-01", "day as %Y%m%d.%f"  # the second is CDO's
REAL_CALENDAR = "standard"
DAYS_IN_YEAR = {REAL_CALENDAR: 365.2425, "julian": 365.25, "noleap": 365, "all_leap": 366, "360_day": 360}
# The proleptic calendar counts the same days as the standard one, and from 1582 on names them alike.
_SAME_CALENDAR = {
    "gregorian": REAL_CALENDAR,
    "proleptic_gregorian": REAL_CALENDAR,
    "365_day": "noleap",
    "366_day": "all_leap",
}


def as_dates(coordinate: DataArray) -> Index | None:
    """A DatetimeIndex or a CFTimeIndex, which both have `year`, `month` and so on. None if it holds no dates."""
    import pandas
    import xarray

    values = coordinate.to_numpy().ravel()
    if values.dtype.kind in "iuf":
        return _decoded(values, str(coordinate.attrs.get("units")), str(coordinate.attrs.get("calendar", "standard")))
    if values.dtype.kind == "O" and len(values) and hasattr(values[0], "calendar"):
        return xarray.CFTimeIndex(values)
    kind = pandas.api.types.infer_dtype(values)
    if kind == "period":
        return pandas.PeriodIndex(values).to_timestamp()
    return pandas.DatetimeIndex(values) if kind in ("datetime64", "datetime", "date") else None


def _decoded(values: np.ndarray, units: str, calendar: str) -> Index | None:
    """Times that xarray left as numbers. Months are all alike only in a year of 360 days."""
    import xarray

    if not (" since " in units or units == _ABSOLUTE_DAYS) or not len(values) or not np.isfinite(values).all():
        return None
    if units.lower().startswith("month") or calendar == "360":
        calendar, units = "360_day", re.sub(r"-31\b", "-30", units)
    year_zero = True if re.search(r"since 0+-", units) else None  # as climatologies are dated
    with _cftime() as cftime, contextlib.suppress(ValueError, OverflowError):
        if units == _ABSOLUTE_DAYS:
            days = (cftime.datetime(x // 10_000, x // 100 % 100, x % 100, calendar=calendar) for x in map(int, values))
            units, values = _DAYS, cftime.date2num(list(days), _DAYS) + values % 1
        return xarray.CFTimeIndex(cftime.num2date(values.astype(float), units, calendar, has_year_zero=year_zero))
    return None


@contextlib.contextmanager
def _cftime() -> Iterator[ModuleType]:
    """Without its warnings of the year 0."""
    cftime = library("cftime", "xarray", "decoding times")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        yield cftime


def date_coordinate(field: DataArray, dim: Hashable) -> DataArray | None:
    """The one that dates the steps, if it is clear which: by its standard name, or else that of `dim` itself."""
    dated = [each for each in field.coords.values() if each.dims == (dim,) and as_dates(each) is not None]
    marked = [each for each in dated if each.attrs.get("standard_name") == "time"]
    own = next((each for each in dated if each.name == dim), None)
    if own is not None and not (marked and is_forecast_start(own)):
        is_clear = own.attrs.get("standard_name") == "time" or all(own.variable.equals(x.variable) for x in marked)
        return own if is_clear else None
    times = marked or [each for each in dated if each.name == "time" and not is_forecast_start(each)] or dated
    named = [each for each in times if each.name in str(field.encoding.get("coordinates")).split()] or times
    return named[0] if len(named) == 1 else None


def is_forecast_start(coordinate: DataArray) -> bool:
    return bool(coordinate.attrs.get("standard_name") == "forecast_reference_time")


def dates_along(field: DataArray, dim: Hashable) -> Index | None:
    return None if (coordinate := date_coordinate(field, dim)) is None else as_dates(coordinate)


def calendar_of(dates: Index) -> str:
    return calendar_named(str(getattr(dates, "calendar", REAL_CALENDAR)))


def calendar_named(name: str) -> str:
    """One name for each, of the several that CF allows."""
    return _SAME_CALENDAR.get(name.lower(), name.lower())


def ticks_of(dates: Index) -> np.ndarray:
    """As whole `TICKS` of their own calendar. Those with a zone count in UTC, since its clocks may jump."""
    if not hasattr(dates, "calendar"):
        instants = dates if dates.tz is None else dates.tz_convert(None)
        return np.asarray(instants.to_numpy().astype("M8[us]").astype(np.int64))
    with _cftime() as cftime:  # `asi8` refuses a calendar that was given a year 0
        return np.asarray(cftime.date2num(dates.to_numpy(), TICKS), np.int64)
