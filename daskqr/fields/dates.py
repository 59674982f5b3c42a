"""The dates of a field's steps, in the real calendar or a model's."""

import contextlib
import re
import warnings
from collections.abc import Hashable

import numpy as np

from ..hints import DataArray, Index
from ..text import library

TICKS = "microseconds since 1970-01-01"  # they fit 64 bits for 290,000 years either way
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
    return pandas.DatetimeIndex(values).tz_localize(None) if kind in ("datetime64", "datetime", "date") else None


def _decoded(values: np.ndarray, units: str, calendar: str) -> Index | None:
    """Times that xarray left as numbers. Months are all alike only in a year of 360 days."""
    import xarray

    if " since " not in units or not len(values) or not np.isfinite(values).all():
        return None
    cftime = library("cftime", "xarray", "decoding times")
    if units.lower().startswith("month") or calendar == "360":
        calendar, units = "360_day", re.sub(r"-31\b", "-30", units)
    year_zero = True if re.search(r"since 0+-", units) else None  # as climatologies are dated
    with contextlib.suppress(ValueError, OverflowError), warnings.catch_warnings():
        warnings.simplefilter("ignore", cftime.CFWarning)
        return xarray.CFTimeIndex(cftime.num2date(values.astype(float), units, calendar, has_year_zero=year_zero))
    return None


def date_coordinate(field: DataArray, dim: Hashable) -> DataArray | None:
    """The one that dates the steps: that of `dim` itself, or else an auxiliary one, if it is clear which.

    The start of a forecast gives way to the time for which it holds.
    """
    own = field[dim] if dim in field.coords and as_dates(field[dim]) is not None else None
    if own is not None and not is_forecast_start(own):
        return own
    dated = [each for each in field.coords.values() if each.dims == (dim,) and as_dates(each) is not None]
    times = [each for each in dated if each.attrs.get("standard_name", each.name) == "time"]
    times = times or (dated if own is None else [own])
    named = [each for each in times if each.name in str(field.encoding.get("coordinates")).split()] or times
    return named[0] if len(named) == 1 else None


def is_forecast_start(coordinate: DataArray | None) -> bool:
    return coordinate is not None and coordinate.attrs.get("standard_name") == "forecast_reference_time"


def dates_along(field: DataArray, dim: Hashable) -> Index | None:
    return None if (coordinate := date_coordinate(field, dim)) is None else as_dates(coordinate)


def calendar_of(dates: Index) -> str:
    return calendar_named(str(getattr(dates, "calendar", REAL_CALENDAR)))


def calendar_named(name: str) -> str:
    """One name for each, of the several that CF allows."""
    return _SAME_CALENDAR.get(name.lower(), name.lower())


def ticks_of(dates: Index) -> np.ndarray:
    """As whole `TICKS` of their own calendar."""
    if not hasattr(dates, "calendar"):
        return np.asarray(dates.to_numpy().astype("M8[us]").astype(np.int64))
    return np.asarray(dates.asi8)
