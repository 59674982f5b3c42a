"""Times that are numbers, but do not measure what they seem to."""

import re

import numpy as np

from ..hints import DataArray
from ..text import warn

# A year, and then: a month, perhaps with its day and time; or a day of the year; or a point and a month.
_DIGITS_OF_A_DATE = re.compile(
    r"(1[6-9]|2[0-3])\d\d(((0[1-9]|1[0-2])([0-3]\d(\d\d){0,3})?|[0-3]\d\d)\.\d+|\.(0[1-9]|1[0-2])0)"
)
_SHARES_OF_A_YEAR = np.array([1 / 12, 1 / 365])


def spell_dates(values: np.ndarray, units: str) -> bool:
    """Numbers such as 198012 and 198101, which jump at New Year."""
    spelled = all(_DIGITS_OF_A_DATE.fullmatch(f"{each:.3f}") for each in values)
    if re.search("yy|%y", units.lower()) or (spelled and len(np.unique(np.diff(values).round(3))) > 1):
        return True
    end_in_days = bool(np.isin(values // 1 % 100, range(1, 32)).all())
    return _spell_months(values) or (end_in_days and _spell_months(values // 100))


def _spell_months(values: np.ndarray) -> bool:
    """In a model's years, which may be any, only the step from December to January shows it: 85012, 85101."""
    return bool(np.isin(values % 100, range(1, 13)).all() and 89 in np.diff(np.unique(values)))


def warn_of_periods(times: DataArray) -> None:
    if times.dtype.kind in "iuf" and _may_be_year_and_period(times.to_numpy()):
        warn(
            f"the trend takes {times.name!r} as plain numbers, but they jump at each New Year, as quarters or weeks "
            "do that are written as 19904 or 201852; if they are such, convert them to dates"
        )


def _may_be_year_and_period(values: np.ndarray) -> bool:
    """As in 19904, 1990.4 or 201852. True numbers can look so too, so this can only ground a warning."""
    for base, shift in ((10, 1), (10, 10), (100, 1), (100, 100)):
        codes = np.unique(values.astype(float) * shift).round()
        years, periods = np.divmod(codes, base)
        is_new_year = np.diff(years) > 0
        starts_again = (periods[1:][is_new_year] <= 1).any() and (np.diff(codes)[is_new_year] > 1).all()
        if starts_again and 1 in np.diff(periods) and years[0] >= 1600 and years[-1] < 2400:
            return True
    return False


def warn_of_stale_units(times: DataArray) -> None:
    """Of times that are dated by their units. xarray keeps those through arithmetic, as in 1960 + time / 12."""
    units = str(times.attrs.get("units"))
    if times.dtype.kind in "iuf" and "year" not in units.lower() and _may_be_years(np.unique(times)):
        warn(
            f"the trend takes {times.name!r} to be in {units}, but its numbers look like years; if you converted "
            "them, set its units to 'year', or else decode it"
        )


def _may_be_years(ascending: np.ndarray) -> bool:
    """Those of the calendar; or any whose steps are months or days."""
    if len(ascending) < 3:
        return False
    step = np.median(np.diff(ascending))
    are_of_calendar = ascending[0] >= 1800 and ascending[-1] < 2301 and step < 1.01
    return bool(are_of_calendar or np.isclose(step, _SHARES_OF_A_YEAR, rtol=0.03).any())
