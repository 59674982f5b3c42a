"""Warnings that new data on a fit's grid may be of something else: another level, unit or kind of date."""

import re
from collections.abc import Hashable

import numpy as np

from ..hints import DataArray, Dataset, Index
from ..text import warn
from .dates import date_coordinate, dates_along, is_forecast_start
from .steps import warn_of_other_dates
from .units import unit_of

_FAR = 30  # standard deviations
_NAME_OF_A_LEAD = re.compile(r"lead\w*|forecast_?(period|month|hour)", re.IGNORECASE)


def warn_of_other_quantity(fit: Dataset, field: DataArray) -> None:
    """One unit has many spellings, and another level may be meant, so these are no errors."""
    for name in sorted(set(fit.coords) & set(field.coords) - {fit.attrs["dim"]}, key=str):
        if any(x[name].size != 1 or x[name].dtype.kind in "mM" for x in (fit, field)):
            continue
        if _differ(ours := fit[name].item(), theirs := field[name].item()):
            warn(f"the fit was at {name}={ours}, but the field is at {theirs}; if that is meant, drop {name!r}")
    fitted, new = unit_of(fit.fitted_mean), unit_of(field)
    if fitted and new and fitted != new:
        warn(f"the fit was in {fitted!r}, but the field is in {new!r}; if those are unlike units, convert it first")


def _differ(first: object, second: object) -> bool:
    """Numbers or text. New data is expected to have other dates."""
    if isinstance(first, int | float) and isinstance(second, int | float):
        return not np.isclose(first, second, rtol=1e-6, atol=0, equal_nan=True)
    return isinstance(first, str) and first != second


def warn_of_far_scores(found: Dataset, scores: np.ndarray) -> None:
    """`scores` are those of the steps that have values."""
    spread = np.sqrt(found.explained_variance.to_numpy().sum(dtype=float)) if "explained_variance" in found else 0
    if spread and len(scores) and (ratio := np.median(np.linalg.norm(scores, axis=1)) / spread) > _FAR:
        warn(
            f"the scores are about {ratio:,.0f} times the fit's own; the field must be what the fit was given, in its "
            "units and with its mean still in it, since eof_scores removes that"
        )


def warn_of_doubtful_dates(found: Dataset, field: DataArray, dim: Hashable) -> None:
    if "season" not in found.attrs and "time_scale" not in found.attrs:
        return
    warn_of_other_dates(field, dim)
    _warn_of_other_zone(dates_along(found, found.attrs["dim"]), dates_along(field, dim), found)
    fitted_on_starts = "scores" in found and _is_dated_by_starts(found.scores, found.attrs["dim"])
    if _is_dated_by_starts(field, dim) and not fitted_on_starts:
        warn(
            "the field's dates seem to be the starts of forecasts, and the seasons and the trend are taken at those; "
            "give it the dates for which it holds, with the standard_name 'time'"
        )


def _warn_of_other_zone(fitted: Index | None, new: Index | None, found: Dataset) -> None:
    """Two zones agree on a trend's instants, but not on the day."""
    zones = [getattr(dates, "tz", None) for dates in (fitted, new)]
    names = [str(zone or "UTC") for zone in zones]
    if fitted is not None and new is not None and names[0] != names[1] and ("season" in found.attrs or None in zones):
        warn(
            f"the fit's times are in {names[0]}, and the field's in {names[1]}, where times without a zone count as "
            "UTC; give both one zone. A single step keeps its zone if it is picked by a list, as in isel(time=[0])"
        )


def _is_dated_by_starts(field: DataArray, dim: Hashable) -> bool:
    """Dates that have no standard name are taken for starts if there is a lead time beside them."""
    if (dates := date_coordinate(field, dim)) is None:
        return False
    has_lead = any(_is_lead(each) and each.any() for each in field.coords.values())
    return is_forecast_start(dates) or (has_lead and "standard_name" not in dates.attrs)


def _is_lead(coordinate: DataArray) -> bool:
    name = str(coordinate.attrs.get("standard_name", coordinate.name))
    return coordinate.dtype.kind == "m" or (coordinate.dtype.kind in "iuf" and bool(_NAME_OF_A_LEAD.fullmatch(name)))
