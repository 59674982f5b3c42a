"""What `eof` takes off each cell beside its mean: an annual cycle and a straight line, fitted together."""

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.sparse

from ..hints import DataArray
from ..text import warn
from .dates import DAYS_IN_YEAR, TICKS, as_dates, calendar_of, dates_along, ticks_of

POSITIONS = "positions"
_SEASONS = {"month": "tm_mon", "day": "tm_yday"}
_LEAP_DAY, _TICKS_PER_DAY = 366, 86_400e6
_DIGITS_OF_A_DATE = re.compile(r"(1[6-9]|2[0-3])\d\d(0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?")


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
        if dim not in field.coords:
            return cls(np.arange(field.sizes[dim]), POSITIONS)
        values, units = field[dim].to_numpy(), field[dim].attrs.get("units")
        if values.dtype.kind == "m":
            values, units = values / np.timedelta64(1, "D"), "day"
        if values.dtype.kind not in "iuf" or _spell_dates(values, str(units)):
            raise ValueError(f"a trend needs times, but {dim!r} has labels such as {values[0]}; convert them to dates")
        _check_known(~np.isfinite(values), dim)
        ticks = values.astype(float if values.dtype.kind == "f" else np.int64)
        return cls(ticks, str(units or "plain numbers"), units and str(units).partition(" since ")[0])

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
            raise ValueError(
                f"removing the seasons needs dates along {dim!r}, and it has none; give it a coordinate of dates, "
                "or units such as 'days since 1950-01-01'"
            )
        _check_known(dates.isna(), dim)
        kind = season if season == "month" else f"{season}, {calendar_of(dates)}"
        return cls(np.array([getattr(each.timetuple(), _SEASONS[season]) for each in dates], int), kind)


def _spell_dates(values: np.ndarray, units: str) -> bool:
    """Numbers such as 198012 and 198101, which jump at New Year."""
    spelled = all(_DIGITS_OF_A_DATE.fullmatch(f"{each // 1:.0f}") for each in values)
    return bool(re.search("yy|%y", units.lower())) or (spelled and len(np.unique(np.diff(values))) > 1)


def _check_known(unknown: np.ndarray, dim: Hashable) -> None:
    if unknown.any():
        raise ValueError(f"the time at {dim}[{unknown.argmax()}] is missing; correct it, or leave that step out")


def _check_unambiguous(field: DataArray, dim: Hashable) -> None:
    if names := [name for name, each in field.coords.items() if each.dims == (dim,) and as_dates(each) is not None]:
        raise ValueError(f"the coordinates {names} all have dates along {dim!r}; drop all but the steps' own")


@dataclass(frozen=True)
class Baseline:
    """A mean for each season, and perhaps one slope. `codes` are the steps' places in `seasons`.

    Without an annual cycle all steps are in one season. `times` count from their mean.
    `attributes` say what it takes to place other steps on it.
    """

    seasons: np.ndarray
    codes: np.ndarray
    times: np.ndarray | None
    attributes: dict[str, object]

    @classmethod
    def of(cls, seasons: Seasons | None, clock: Clock | None, kept: np.ndarray) -> "Baseline":
        """For the steps that are `kept`."""
        numbers = np.zeros(len(kept), int) if seasons is None else seasons.numbers
        known, codes = np.unique(numbers[kept], return_inverse=True)
        times, attributes = None, dict[str, object]({} if seasons is None else {"season": seasons.kind})
        if clock is not None:
            times = clock.since(origin := float(clock.ticks[kept].mean()))[kept]
            attributes |= {"time_scale": clock.scale, "time_origin": origin}
        baseline = cls(known, codes, times, attributes)
        baseline._check()
        return baseline

    def _check(self) -> None:
        steps, counts = len(self.codes), np.bincount(self.codes)
        if steps <= len(self.seasons) + (self.times is not None):
            raise ValueError(
                f"{steps} steps leave nothing once {len(self.seasons)} mean(s) and any trend are removed; "
                "pass a longer series, or remove less"
            )
        if self.times is not None and np.ptp(self._less_seasons(self.times)[0]) <= 1e-12 * np.ptp(self.times):
            raise ValueError("a trend needs different times, within each season if those are removed; check the times")
        if alone := np.count_nonzero((counts == 1) & (self.seasons != _LEAP_DAY)):
            warn(
                f"{alone} of the {steps} steps are the only ones of their month or day of the year, so their "
                "anomalies are 0; pass more years, or remove months in place of days"
            )

    def remove_from(self, series: np.ndarray) -> np.ndarray:
        """From each column, in place. It gives the seasons' means as rows, and then the slopes if there are any.

        The slope on what the seasons leave of the times is that of the joint least-squares fit.
        """
        means = self._means(series)
        series -= means[self.codes]
        if self.times is None:
            return means
        times, centres = self._less_seasons(self.times)
        slopes = (times / (times @ times)) @ series
        series -= np.outer(times, slopes)
        return np.vstack([means - np.outer(centres, slopes), slopes])

    def _less_seasons(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres = self._means(times)
        return times - centres[self.codes], centres

    def _means(self, series: np.ndarray) -> np.ndarray:
        shares, steps = 1 / np.bincount(self.codes)[self.codes], np.arange(len(self.codes))
        return np.asarray(scipy.sparse.csr_array((shares, (self.codes, steps))) @ series)
