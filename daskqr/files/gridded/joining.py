"""Several files' variables as one series."""

from collections.abc import Hashable
from itertools import pairwise
from pathlib import Path

import numpy as np

from ...fields.checks import packing_step
from ...fields.dates import (
    REAL_CALENDAR,
    TICKS,
    as_dates,
    calendar_named,
    calendar_of,
    date_coordinate,
    dates_along,
    ticks_of,
)
from ...fields.steps import repeated_months
from ...hints import DataArray, Dataset, Index
from ..opened_file import quoted


def check_alike(field: DataArray, first: DataArray, dim: Hashable, first_path: Path) -> None:
    """Either may be one step, with `dim` as a scalar."""

    def grid(x: DataArray) -> Dataset:
        return x.coords.to_dataset().drop_dims(dim, errors="ignore").drop_vars([n for n in x.coords if not x[n].ndim])

    same_sizes = dict(field.sizes) | {dim: 0} == dict(first.sizes) | {dim: 0}
    has_steps = dim in field.dims or (dim in field.coords and not field[dim].ndim)
    if not has_steps or not same_sizes or not grid(field).equals(grid(first)):
        raise ValueError(f"its grid is not that of {first_path}; files are joined along {dim!r} only")
    if field.attrs.get("units") != first.attrs.get("units"):
        raise ValueError(f"its values have other units than in {first_path}; convert them first")
    if (dim in field.coords) != (dim in first.coords):
        raise ValueError(f"only one of it and {first_path} has the coordinate {quoted([str(dim)])}")
    dated = {each.name for x in (field, first) if (each := date_coordinate(x, dim)) is not None}
    for name in {dim} | (dated & set(field.coords) & set(first.coords)):
        times = [x[name] for x in (field, first) if x[name].size]
        if len({x.attrs.get("units") for x in times}) > 1 and any(as_dates(x) is None for x in times):
            raise ValueError(f"its steps along {dim!r} have other units than in {first_path}; convert them first")
        if len(set(map(_calendar, times))) > 1:
            raise ValueError(f"its steps along {dim!r} have another calendar than in {first_path}; convert them first")


def other_identifiers(file: Dataset, first: Dataset, field: DataArray, dim: Hashable) -> list[str]:
    """Cells without an index are joined by position. Names or numbers of stations may show that to be wrong."""
    by_position = [(each,) for each in field.dims if each != dim and each not in field.indexes]
    return [
        f"the files differ in {quoted([str(name)])}, but are joined by position along {x.dims[0]!r}; if it names the "
        "cells, order them alike"
        for name, x in first.data_vars.items()
        if x.dims in by_position and name != field.name and name in file and _differ_as_labels(x, file[name])
    ]


def _differ_as_labels(first: DataArray, second: DataArray) -> bool:
    """Integers that have a fill value are opened as floats."""
    stored = np.dtype(first.encoding.get("dtype", first.dtype))
    return stored.kind != "f" and not first.variable.equals(second.variable)


def _calendar(times: DataArray) -> str:
    if (dates := as_dates(times)) is not None:
        return calendar_of(dates)
    return calendar_named(str(times.attrs.get("calendar", REAL_CALENDAR)))


def joined(variables: list[DataArray], dim: Hashable, notices: list[str]) -> DataArray:
    """In the order of their labels or dates, since a shell puts 10.nc before 2.nc."""
    import xarray

    for name, first in {name: x for variable in variables for name, x in variable.coords.items()}.items():
        if all(name in variable.coords for variable in variables):
            variables = _with_one_kind_of_date(variables, name) if set(first.dims) <= {dim} else variables
            if first.ndim or all(each[name].variable.equals(variables[0][name].variable) for each in variables):
                continue
        notices.append(f"the files differ in {quoted([str(name)])}, but are joined as one series along {dim!r}")
        variables = [variable.drop_vars(name, errors="ignore") for variable in variables]
    variables = [variable for variable in variables if variable.sizes[dim]] or variables
    if (name := _order(variables, dim, notices)) is not None:
        variables = sorted(variables, key=lambda variable: variable[name].to_numpy()[:1].tolist())
        notices += _overlap([variable[name].to_index() for variable in variables])
    series = xarray.concat(variables, dim, coords="minimal", compat="override", join="exact")
    if coarsest := max(map(packing_step, variables)):  # xarray keeps the first file's
        series.encoding["scale_factor"] = coarsest
    if (dates := dates_along(series, dim)) is not None and (repeats := repeated_months(dates)):
        notices.append(f"most months have one step, but {repeats:,} have more, so the files may overlap")
    return series


def _overlap(times: list[Index]) -> list[str]:
    """Of files in their order. One month may be dated by its start in one, and by its middle in the next."""
    return [
        f"one file starts at {later.min()!s} and another ends at {earlier.max()!s}; unless their steps take turns, "
        "that period counts twice"
        for earlier, later in pairwise(times)
        if len(later) and later.min() < earlier.max()
    ][:1]


def _with_one_kind_of_date(variables: list[DataArray], name: Hashable) -> list[DataArray]:
    """Files on both sides of 2262 have NumPy's dates and cftime's, and numbers may count from unlike origins."""
    import cftime

    times = [variable[name] for variable in variables]
    kinds = {(type(each), str(x.attrs.get("units"))) for x in times for each in x.to_numpy().ravel()[:1]}
    dates = [each for each in map(as_dates, times) if each is not None] if len(kinds) > 1 else []
    if len(dates) < len(times) or len(set(map(calendar_of, dates))) > 1:
        return variables
    calendar = next((each.calendar for each in dates if hasattr(each, "calendar")), REAL_CALENDAR)
    converted = []
    for variable, x, each in zip(variables, times, dates, strict=True):
        values = np.reshape(cftime.num2date(ticks_of(each), TICKS, calendar), x.shape)
        attributes = {key: value for key, value in x.attrs.items() if key not in ("units", "calendar")}
        converted.append(variable.assign_coords({name: (x.dims, values, attributes)}))
    return converted


def _order(variables: list[DataArray], dim: Hashable, notices: list[str]) -> Hashable | None:
    """The coordinate that tells the steps apart. Some models count from 0 in each file, and date them elsewhere."""
    dates, problem = date_coordinate(variables[0], dim), None
    for name in [dim] if dates is None else [dim, dates.name]:
        if name in variables[0].coords:
            steps = variables[0][name].to_index().append([each[name].to_index() for each in variables[1:]])
            if steps.is_unique:
                return name
            problem = f"{name}={steps[steps.duplicated()][0]} is there twice"
    if dim in variables[0].coords:
        raise ValueError(f"{problem}; pass files that do not overlap")
    notices += [f"{problem}, so the files may overlap"] if problem else []
    notices.append(
        f"no coordinate orders the steps along {dim!r}, so the files are joined as you named them; "
        "a shell puts 10.nc before 2.nc"
    )
    return None
