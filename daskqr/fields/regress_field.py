"""A regression in each cell of a gridded field."""

import operator
from collections.abc import Hashable

import numpy as np

from ..engine import Engine, Team
from ..hints import DataArray, Dataset
from ..linalg.lost_digits import BLURRED
from ..linalg.rounding import noise_level
from ..rows import working_dtype
from ..text import warn
from .cell_fits import CellFits, fits_by_chunk
from .cells import check_dim, check_field, described_steps
from .checks import most_rounding
from .predictors import INTERCEPT, Predictors, check_real, field_weights
from .result import check_names, long_name
from .units import units_of_terms

TERM, TERM_UNITS = "term", "term_units"
SIGNIFICANT = 0.05  # the p-value below which a slope is called so
_LONG_NAMES = {
    "coef": "regression coefficient",
    "stderr": "standard error, if the steps are independent",
    "p_value": "two-sided p-value, if the steps are independent",
    "r_squared": "share of the variance that is explained",
    "n_steps": "count of the steps that were fitted",
}


def regress_field(
    engine: Engine,
    field: DataArray,
    dim: Hashable,
    predictors: Dataset | None = None,
    *,
    weights: DataArray | None = None,
) -> Dataset:
    """Fit a linear regression along `dim` in each cell of a field, now, in one pass.

    Each cell skips its own gaps, and those of the predictors. One with no more values than coefficients
    is NaN. The errors assume that the steps are independent. It holds a few chunks, their cells'
    triangles, and the result.

    Parameters
    ----------
    field : xarray.DataArray
        Of any dimensions, in any order and any chunks; in memory, on disk or on Dask. On MPI it is this
        rank's part of the grid, with all of `dim`.
    dim : str
        The dimension of the samples, such as "time". All others are the grid.
    predictors : xarray.Dataset, optional
        Each variable is a series along `dim`, or also has some or all of the grid's dimensions. They are
        matched with the field by label. The default is a trend: per year if there are dates, and otherwise
        per unit of the coordinate. The intercept is then the value at the steps' mean time.
    weights : xarray.DataArray, optional
        Inversely proportional to the values' variances. They are broadcast by name, and matched by label.

    Returns
    -------
    xarray.Dataset
        On the grid: ``coef``, ``stderr`` and ``p_value`` along a new dimension ``term``, which starts with
        "intercept"; and ``r_squared`` and ``n_steps``. On MPI it has this rank's part of the grid.
    """
    team = engine.team
    _check(field, dim)
    terms = Predictors.trend(field, dim) if predictors is None else Predictors.of(predictors, field, dim)
    laid_weights = None if weights is None else field_weights(weights, field)
    team.require_same(f"the steps along {dim!r}", described_steps(field, dim))
    team.require_same("the predictors", str([*terms.variables, *terms.attributes.values()]))
    team.require_same("whether there are weights", str(weights is not None))
    noise = np.array([noise_level("d"), *(noise_level(working_dtype(x.dtype, "x")) for x in terms.variables.values())])
    tasks = fits_by_chunk(field, dim, terms.variables, laid_weights, noise)
    team.agreed(lambda: None)  # before the long part
    chunks = team.agreed(lambda: team.fold(tasks, operator.add), ends_checks=True) or []
    if predictors is not None and not team.anyone(not all(chunk.fits.has_too_few_rows.all() for chunk in chunks)):
        warn("no cell has more values than terms, so all are NaN; check that the field and the predictors share steps")
    _warn_of_poor_cells(team, chunks)
    _warn_of_rounding(team, chunks, field)
    return _as_dataset(chunks, field, dim, terms)


def _check(field: DataArray, dim: Hashable) -> None:
    check_field(field)
    check_real(field, "field")
    check_dim(field, dim)
    if field.sizes[dim] == 0:
        raise ValueError(f"the field has no steps along {dim!r}; select some")
    check_names(field, (TERM, TERM_UNITS, *_LONG_NAMES))


def _warn_of_poor_cells(team: Team, chunks: list[CellFits]) -> None:
    own = sum(np.array([chunk.fits.has_dependent_column.sum(), chunk.fits.may_be_rounding.sum()]) for chunk in chunks)
    count, n_blurred = team.total(np.asarray(own), np.add)
    if n_blurred:
        warn(f"{n_blurred:,} cell(s) have coefficients that {BLURRED}")
    if count:
        warn(
            f"in {count:,} cell(s) a predictor is constant, or depends on earlier ones, over the steps that have "
            "values; it is NaN there, and the others are fitted without it"
        )


def _warn_of_rounding(team: Team, chunks: list[CellFits], field: DataArray) -> None:
    """A constant that is rounded in one way and then in another has a step in it, which any test finds."""
    largest = team.total(max(float(chunk.deviation.max(initial=0)) for chunk in chunks), max)
    significant = np.concatenate([x.deviation[(x.p_values[:, 1:] < SIGNIFICANT).any(axis=1)] for x in chunks])
    if count := team.total(int(np.count_nonzero(significant < most_rounding(field, largest))), operator.add):
        warn(
            f"{count:,} cell(s) have a significant slope, but vary so little that it may be rounding alone, as after "
            "joining files that round a constant differently. Unless they are only in smaller units, mask them, as "
            "with field.where(field.std(dim) > least)"
        )


def _as_dataset(chunks: list[CellFits], field: DataArray, dim: Hashable, terms: Predictors) -> Dataset:
    import xarray

    grid = {each: size for each, size in field.sizes.items() if each != dim}
    names = [INTERCEPT, *terms.variables]
    maps = {name: np.empty((len(names), *grid.values())) for name in ("coef", "stderr", "p_value")}
    maps |= {"r_squared": np.empty(tuple(grid.values())), "n_steps": np.empty(tuple(grid.values()), np.int64)}
    for ranges, fits, p_values, *_ in chunks:
        by_cell = (fits.coef, fits.stderr, p_values, fits.r_squared, fits.n_rows)
        for whole, values in zip(maps.values(), by_cell, strict=True):
            cells = (slice(None),) * (values.ndim - 1) + ranges
            whole[cells] = values.T.reshape(whole[cells].shape)
    variables = {
        name: ((TERM, *grid)[len(grid) + 1 - values.ndim :], values, {"long_name": long_name(_LONG_NAMES[name], field)})
        for name, values in maps.items()
    }
    coords = field.coords.to_dataset().drop_dims(dim, errors="ignore").coords
    found = xarray.Dataset(variables, coords, {"dim": str(dim), **terms.attributes})
    units = units_of_terms(field, ["1", *terms.units.values()])
    return found.assign_coords({TERM: names, TERM_UNITS: (TERM, units)})
