"""What `regress_field` fits on, and weights by, as xarray Variables that lie on the field."""

import math
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ..hints import DataArray, Dataset, Variable
from ..rows import working_dtype
from ..text import warn
from .cells import check_field
from .dates import calendar_of, dates_along
from .grid import described_place
from .matching import check_is_labelled, matched, warn_of_other_places
from .steps import Clock, warn_of_other_dates, warn_of_repeats
from .units import unit_of

INTERCEPT, TREND = "intercept", "trend"


class Predictors(NamedTuple):
    """By name. `units` has None where they are unknown, and `attributes` say where a trend's time counts from."""

    variables: dict[str, Variable]
    units: dict[str, str | None]
    attributes: dict[str, object]

    @classmethod
    def trend(cls, field: DataArray, dim: Hashable) -> "Predictors":
        clock = Clock.of(field, dim)
        warn_of_repeats(field, dim, clock)
        warn_of_other_dates(field, dim)
        times = type(field.variable)([dim], clock.since(origin := float(clock.ticks.mean())))
        unit = clock.unit or "unit of the steps"
        attributes = {"time_scale": clock.scale, "time_origin": origin, "time_unit": unit}
        return cls({TREND: times}, {TREND: clock.unit}, attributes)

    @classmethod
    def of(cls, predictors: Dataset | DataArray, field: DataArray, dim: Hashable) -> "Predictors":
        given = _by_name(predictors)
        if (dates := dates_along(field, dim)) is not None and not dates.isna().any():
            warn_of_repeats(field, dim, None)
        variables = {name: _on_field(x, field, dim, f"values of {name!r}") for name, x in given.items()}
        return cls(variables, {name: unit_of(x) for name, x in given.items()}, {})


def _by_name(predictors: Dataset | DataArray) -> dict[str, DataArray]:
    if hasattr(type(predictors), "data_vars"):
        arrays = list(predictors.data_vars.values())
    elif hasattr(type(predictors), "reindex_like") and hasattr(type(predictors), "dims"):
        arrays = [predictors.rename("x0") if predictors.name is None else predictors]
    else:
        raise TypeError(
            f"predictors must be an xarray Dataset, not {type(predictors).__name__}; a dataframe has to_xarray()"
        )
    given = {str(x.name): x for x in arrays}
    if not given or len(given) < len(arrays) or INTERCEPT in given:
        raise ValueError(
            f"predictors needs one or more data variables, with names that differ, and none called {INTERCEPT!r}; "
            f"it has {[x.name for x in arrays]}"
        )
    return given


def _on_field(x: DataArray, field: DataArray, dim: Hashable, what: str) -> Variable:
    """A step that it has no label for is a gap."""
    if dim not in x.dims:
        raise ValueError(f"the {what} do not lie along {dim!r}, but along {list(x.dims)}; rename that, or drop them")
    laid, lacking = _laid(x, field, what)
    for along, positions in lacking.items():
        where = described_place(along, field.indexes[along], int(positions[0]))
        if along != dim or len(positions) == field.sizes[dim]:
            own = described_place(along, x.indexes[along], 0)
            if (units := x[along].attrs.get("units")) not in (None, field[along].attrs.get("units")):
                own += f", in {units}"
            if len(calendars := {calendar_of(each.indexes[along]) for each in (x, field)}) > 1:
                own += f", and the calendars are {' and '.join(sorted(calendars))}"
            raise ValueError(
                f"the {what} have no label {where}, as the field has; theirs start at {own}. Give them the field's "
                "labels with assign_coords, or interpolate them"
            )
        warn(f"the {what} lack {len(positions):,} of the field's steps, such as {where}, so those are left out")
    return laid


def field_weights(weights: DataArray, field: DataArray) -> Variable:
    check_is_labelled(weights, "weights")
    return _laid(weights, field, "weights")[0]


def _laid(x: DataArray, field: DataArray, what: str) -> tuple[Variable, dict[Hashable, np.ndarray]]:
    check_field(x, f"array of the {what}")
    if not isinstance(x.dtype, np.dtype) and x.dtype.kind in "biuf":  # pandas' nullable numbers, from to_xarray()
        x = x.copy(data=x.data.to_numpy(float, na_value=np.nan))
    check_real(x, what)
    if others := [each for each in x.dims if each not in field.dims]:
        raise ValueError(
            f"the {what} lie along {others[0]!r}, but may only have the field's dimensions, {list(field.dims)}; rename "
            "it, or take one position with isel"
        )
    x, lacking = matched(x, field, what)
    masks = (type(x.variable)([dim], ~np.isin(range(x.sizes[dim]), at)) for dim, at in lacking.items())
    warn_of_other_places(x, field, what, known=math.prod(masks, start=1) > 0)
    return x.variable.to_base_variable(), lacking


def check_real(x: DataArray, what: str) -> None:
    if working_dtype(x.dtype, what).kind == "c":
        raise TypeError(f"{what}: regress_field takes real numbers, and these are complex; pass their real part")
