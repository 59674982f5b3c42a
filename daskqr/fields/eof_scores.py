"""The scores of new data, on modes that `eof` found."""

import re
from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..engine import Engine
from ..hints import DataArray, Dataset
from ..kernel import one_blas_thread
from ..rows import working_dtype
from .cells import check_field, described_steps
from .dates import as_dates, date_coordinate
from .grid import Ranges
from .result import MODE, SEASON
from .same_grid import on_grid_of
from .same_quantity import warn_of_doubtful_dates, warn_of_far_scores, warn_of_other_quantity
from .shared_cells import warn_of_shared_cells
from .steps import POSITIONS, Clock, Seasons
from .stored_chunks import each_chunk

_MEMBERS = re.compile(r"(ens(emble)?_?)?(member|realization|number)s?(_id)?|ens(emble)?", re.IGNORECASE)
_ROUNDED_LENGTH = 0.01  # the modes may have been packed into integers
_CONVERT = "give both the same coordinate, calendar and units, as with convert_calendar"


def eof_scores(engine: Engine, found: Dataset, field: DataArray) -> DataArray:
    """Compute the scores of a field on the modes of an earlier `eof`, now, in one pass over any chunks.

    The fit's own mean, seasons, trend, scale and weights are used, and the cells that it left out are ignored.
    A step that is NaN in all the others has NaN for its scores. Any other NaN in them is an error.

    Parameters
    ----------
    found : xarray.Dataset
        From `eof`, or read from netCDF or Zarr. It may have only some of the modes. On MPI it has this rank's
        part of the grid, or all of it.
    field : xarray.DataArray
        On the same grid, with one more dimension for the steps, or as one step without it. On MPI it is
        this rank's part of the grid, with all the steps.

    Returns
    -------
    xarray.DataArray
        Along the steps and ``mode``, as ``found.scores`` is.
    """
    team = engine.team

    def prepared() -> tuple[DataArray, Hashable, _Projection]:
        fit = _checked(found)
        series, dim = _with_steps(field, fit)
        warn_of_other_quantity(fit, field)
        warn_of_doubtful_dates(found, series, dim)
        team.require_same("the fit", str([sorted(fit.attrs.items()), fit[MODE].values.tolist()]))
        grid = [each for each in series.dims if each != dim]
        fit = on_grid_of(series, fit, grid, whole=not team.is_shared)
        codes, times = _season_codes(fit, series, dim), _times(fit, series, dim)
        team.require_same("the steps", described_steps(series, dim, codes, times))
        return series, dim, _Projection.of(fit, grid, codes, times)

    series, dim, projection = team.agreed(prepared, ends_checks=True)
    if (count := sum(team.gather(projection.n_cells))) != found.attrs["n_cells"]:
        raise ValueError(
            f"the fit has {found.attrs['n_cells']:,} cells with values, but the field covers {count:,}; pass the "
            "fit's whole grid, and on MPI each cell to one rank"
        )
    warn_of_shared_cells(team, series, dim, projection.counts)
    _check_unchanged(found, team.total(projection.squares, np.add))
    chunks = each_chunk(series, dim, partial(_sums_of_chunk, series.sizes[dim]), projection.within)
    own = team.agreed(lambda: team.fold(chunks, _Sums.plus))
    assert own is not None
    sums = team.total(own._replace(scores=own.scores - projection.of_baseline), _Sums.plus)
    _check_no_gap(sums, series[dim])
    warn_of_far_scores(found, sums.scores[sums.n_finite > 0])
    dtype = np.result_type(found.modes.dtype, working_dtype(field.dtype, "field"))
    scores = _labelled(np.where(sums.n_finite[:, None] > 0, sums.scores, np.nan).astype(dtype), found, series, dim)
    return scores.squeeze([each for each in scores.dims if each not in (*field.dims, *found.modes.dims)])


def _checked(found: Dataset) -> Dataset:
    """What is needed of it, in memory."""
    if not hasattr(type(found), "data_vars"):
        raise TypeError(f"found must be the xarray Dataset that eof gives, not {type(found).__name__}")
    if "fitted" not in found.attrs:
        raise ValueError(
            "found does not say what was removed from its field: it has lost its attributes, or is from a daskqr that "
            "had no eof_scores; run eof again"
        )
    fitted = found.attrs["fitted"].split()
    if lost := [name for name in ("modes", *fitted) if name not in found.variables]:
        raise ValueError(f"found has lost its variable {lost[0]!r}; pass all the variables that eof gave")
    if spread := [name for name in fitted if MODE in found[name].dims]:
        raise ValueError(
            f"{spread[0]!r} lies along {MODE!r}, as after `where` or arithmetic on all of found; choose modes with "
            "found.sel, and flip a sign in `modes` and `scores` alone"
        )
    modes = found.modes.transpose(MODE, ...) if MODE in found.dims else found.modes.expand_dims(MODE)
    fit = found[fitted].drop_vars(MODE, errors="ignore").assign(modes=modes.variable)
    return fit.assign_coords({MODE: modes[MODE].variable}).compute()


def _check_unchanged(found: Dataset, squares: np.ndarray) -> None:
    """Arithmetic on a Dataset keeps its attributes. `squares` are the modes' weighted sums of squares."""
    is_negated = "explained_variance" in found and bool((found.explained_variance < 0).any())
    if is_negated or not np.allclose(squares, 1, rtol=0, atol=_ROUNDED_LENGTH):
        raise ValueError(
            "found is not as eof gave it: its variables were negated or scaled. Pass it unchanged, and scale the "
            "scores afterwards; to flip a mode's sign, negate only `modes` and `scores`"
        )


def _with_steps(field: DataArray, fit: Dataset) -> tuple[DataArray, Hashable]:
    """The field with a dimension of steps, and its name."""
    check_field(field)
    grid = list(fit.modes.dims[1:])
    steps = [dim for dim in field.dims if dim not in grid]
    if len(steps) > 1 or not set(grid) <= set(field.dims):
        raise ValueError(
            f"the fit's grid has the dimensions {grid}, so the field must have those and one for the steps, but it "
            f"has {list(field.dims)}; rename, select or stack them"
        )
    dim = steps[0] if steps else fit.attrs["dim"]
    if steps and (date_coordinate(field, dim) is not None or not _counts_members(field[dim])):
        return field, dim
    # A date of the whole field is that of each member. For the leads of a forecast it would only be their start.
    dates = {name: x.variable for name, x in field.coords.items() if not x.ndim and as_dates(x) is not None}
    field = field if steps else field.expand_dims(dim)
    return field.assign_coords({name: x.set_dims({dim: field.sizes[dim]}) for name, x in dates.items()}), dim


def _counts_members(steps: DataArray) -> bool:
    return bool(_MEMBERS.fullmatch(str(steps.attrs.get("standard_name", steps.name))))


class _Projection(NamedTuple):
    """The scores are the sum of (values - origin) * patterns over the cells that count, less those `of_baseline`.

    One season's mean is the origin, so the rest of the baseline is small, and little cancels.
    """

    n_cells: int
    counts: np.ndarray
    origin: np.ndarray
    patterns: np.ndarray
    of_baseline: np.ndarray
    squares: np.ndarray

    @classmethod
    def of(cls, fit: Dataset, grid: list[Hashable], codes: np.ndarray, times: np.ndarray | None) -> "_Projection":
        maps = {name: each.transpose(..., *grid).to_numpy() for name, each in fit.data_vars.items()}
        present, weights = ~np.isnan(maps["modes"][0]), maps.get("fitted_weights", np.ones(()))
        counts = np.asarray(present & (weights > 0))
        patterns = maps["modes"].conj() * (weights / maps.get("fitted_scale", 1))
        means = maps["fitted_mean"].reshape(fit.sizes.get(SEASON, 1), *counts.shape)

        def projected(some_maps: np.ndarray) -> np.ndarray:
            return np.asarray(some_maps[:, counts] @ patterns[:, counts].T)

        of_baseline = projected(means - means[0])[codes]
        if times is not None:
            of_baseline += times[:, None] * projected(maps["fitted_trend"][None])
        squares = np.array([np.sum(abs(mode) ** 2 * weights, where=counts, dtype=float) for mode in maps["modes"]])
        return cls(int(present.sum()), counts, means[0], patterns, of_baseline, squares)

    def within(self, cells: Ranges) -> tuple[np.ndarray, ...]:
        return np.asarray(self.counts[cells]), np.asarray(self.origin[cells]), self.patterns[:, *cells]


def _season_codes(fit: Dataset, field: DataArray, dim: Hashable) -> np.ndarray:
    """For each step, its place among the fit's means."""
    if "season" not in fit.attrs:
        return np.zeros(field.sizes[dim], int)
    name = (kind := fit.attrs["season"]).partition(",")[0]
    if (seasons := Seasons.of(field, dim, name)).kind != kind:
        raise ValueError(f"the fit's seasons are by {kind!r}, and the field's by {seasons.kind!r}; {_CONVERT}")
    codes = fit.indexes[SEASON].get_indexer(seasons.numbers) if SEASON in fit.dims else np.full(field.sizes[dim], -1)
    if (codes < 0).any():
        raise ValueError(
            f"the fit has no mean for {name} {seasons.numbers[codes.argmin()]}, in which "
            f"{dim}={field[dim].values[codes.argmin()]!s} lies; leave out such steps, or fit on some of them"
        )
    return np.asarray(codes)


def _times(fit: Dataset, field: DataArray, dim: Hashable) -> np.ndarray | None:
    """Since the origin of the fit's trend, if it has one."""
    if (scale := fit.attrs.get("time_scale")) is None:
        return None
    if scale == POSITIONS or (clock := Clock.of(field, dim)).scale == POSITIONS:
        raise ValueError(f"a trend cannot be carried over without times; give both fields a coordinate {dim!r}")
    if clock.scale != scale:
        raise ValueError(f"the fit's trend is in {scale!r}, and the field's times in {clock.scale!r}; {_CONVERT}")
    return clock.since(float(fit.attrs["time_origin"]))


class _Sums(NamedTuple):
    """For each step, over the cells that count."""

    scores: np.ndarray
    n_finite: np.ndarray
    n_missing: np.ndarray
    n_infinite: np.ndarray

    def plus(self, other: "_Sums") -> "_Sums":
        return _Sums(*map(np.add, self, other))


def _sums_of_chunk(n_steps: int, values: np.ndarray, steps: slice, beside: tuple[np.ndarray, ...]) -> _Sums:
    counts, origin, patterns = beside
    with one_blas_thread, np.errstate(invalid="ignore"):
        anomalies = values[:, counts] - origin[counts]
        scores = anomalies @ patterns[:, counts].T
    tallies = (is_such(anomalies).sum(axis=1) for is_such in (np.isfinite, np.isnan, np.isinf))
    around = (steps.start, n_steps - steps.stop)
    return _Sums(np.pad(scores, (around, (0, 0))), *(np.pad(tally, around) for tally in tallies))


def _check_no_gap(sums: _Sums, steps: DataArray) -> None:
    for what, counts in (("infinite", sums.n_infinite), ("missing", sums.n_missing * (sums.n_finite > 0))):
        if counts.any():
            step = np.flatnonzero(counts)[0]
            raise ValueError(
                f"the field is {what} in {counts[step]:,} of the fit's cells at {steps.name}={steps.values[step]!s}; "
                "fill those values, leave out that step, or fit again with those cells masked"
            )


def _labelled(scores: np.ndarray, found: Dataset, field: DataArray, dim: Hashable) -> DataArray:
    coords = field.coords.to_dataset().drop_dims([each for each in field.dims if each != dim], errors="ignore").coords
    attributes = found.scores.attrs if "scores" in found else {}
    labelled = type(field)(scores, coords, (dim, MODE), "scores", dict(attributes))
    return labelled.assign_coords({MODE: found[MODE].variable.set_dims(MODE)} if MODE in found.coords else {})
