"""Several files' variables as one series."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np

from ...fields.dates import REAL_CALENDAR, TICKS, as_dates, calendar_of, date_coordinate, ticks_of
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
    for name in {dim} | {each.name for x in (field, first) if (each := date_coordinate(x, dim)) is not None}:
        if (name in field.coords) != (name in first.coords):
            raise ValueError(f"only one of it and {first_path} has the coordinate {quoted([str(name)])}")
        if field[name].attrs.get("units") != first[name].attrs.get("units"):
            raise ValueError(f"its steps along {dim!r} have other units than in {first_path}; convert them first")
        if len({_calendar(x[name]) for x in (field, first) if x[name].size}) > 1:
            raise ValueError(f"its steps along {dim!r} have another calendar than in {first_path}; convert them first")


def _calendar(times: DataArray) -> str:
    return str(times.attrs.get("calendar")) if (dates := as_dates(times)) is None else calendar_of(dates)


def joined(variables: list[DataArray], dim: Hashable, notices: list[str]) -> DataArray:
    """In the order of their dates or labels, since a shell puts 10.nc before 2.nc."""
    import xarray

    for name, first in list(variables[0].coords.items()):
        if all(name in variable.coords for variable in variables):
            variables = _with_one_kind_of_date(variables, name) if set(first.dims) <= {dim} else variables
            if first.ndim or all(each[name].variable.equals(variables[0][name].variable) for each in variables):
                continue
        notices.append(f"the files differ in {quoted([str(name)])}, but are joined as one series along {dim!r}")
        variables = [variable.drop_vars(name, errors="ignore") for variable in variables]
    variables = [variable for variable in variables if variable.sizes[dim]] or variables
    if (name := _order(variables, dim)) is not None:
        variables = sorted(variables, key=lambda variable: variable[name].to_numpy()[:1].tolist())
    return xarray.concat(variables, dim, coords="minimal", compat="override", join="exact")


def _with_one_kind_of_date(variables: list[DataArray], name: Hashable) -> list[DataArray]:
    """NumPy's dates end in 2262, and xarray gives a file that goes beyond them cftime's."""
    import cftime

    times = [variable[name] for variable in variables]
    if len({type(each) for x in times if x.dtype.kind in "MO" for each in x.to_numpy().ravel()[:1]}) < 2:
        return variables
    dates = [each for each in map(as_dates, times) if each is not None and calendar_of(each) == REAL_CALENDAR]
    if len(dates) < len(times):
        return variables
    calendar = next(each.calendar for each in dates if hasattr(each, "calendar"))
    alike = (
        np.reshape(cftime.num2date(ticks_of(d), TICKS, calendar), x.shape) for d, x in zip(dates, times, strict=True)
    )
    return [
        variable.assign_coords({name: (x.dims, values, x.attrs)})
        for variable, x, values in zip(variables, times, alike, strict=True)
    ]


def _order(variables: list[DataArray], dim: Hashable) -> Hashable | None:
    """The coordinate that tells the steps apart. Some models count from 0 in each file, and date them elsewhere."""
    dates = date_coordinate(variables[0], dim)
    names = [dim] if dates is None else [dates.name, dim]
    labels: dict[Hashable, Index] = {
        name: variables[0][name].to_index().append([each[name].to_index() for each in variables[1:]])
        for name in names
        if all(name in each.coords for each in variables)
    }
    for name, steps in labels.items():
        if steps.is_unique:
            return name
    for name, steps in labels.items():
        raise ValueError(f"{name}={steps[steps.duplicated()][0]} is there twice; pass files that do not overlap")
    return None
