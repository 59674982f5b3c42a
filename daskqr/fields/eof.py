"""Empirical orthogonal functions of a gridded field."""

import contextlib
import operator
from collections.abc import Hashable

import numpy as np

from ..engine import Engine
from ..hints import DataArray, Dataset
from ..linalg.rounding import rounding_levels
from ..linalg.small_svd import row_peaks, small_svd
from ..linalg.svd import check_count
from ..models.pca.anomalies import LEAST_SHARE_BY_ROWS, CentredSlab, patterns, slabs_times
from ..rows import Request
from ..text import warn
from . import checks
from .anomalies import CellAnomalies, steps_with_values
from .baseline import Baseline
from .cells import check_dim, check_field, described_steps
from .result import Result, check_names
from .scratch import cells_of
from .shared_cells import warn_of_shared_cells
from .steps import Clock, Seasons, warn_of_other_dates, warn_of_repeats
from .units import unit_of_weights, units_of


def eof(
    engine: Engine,
    field: DataArray,
    dim: Hashable,
    *,
    k: int,
    weights: DataArray | None = None,
    standardize: bool = False,
    season: str | None = None,
    detrend: bool = False,
    drop_missing: bool = False,
) -> Dataset:
    """Compute the leading empirical orthogonal functions of a field, now, exactly, in two passes.

    The mean along `dim` is removed. Cells that are NaN at every step are left out, and any other NaN
    is an error. It holds a few chunks, and the result. A large field that is stored by steps is first
    copied to a scratch file in TMPDIR, or on a cluster rechunked.

    Parameters
    ----------
    field : xarray.DataArray
        Of any dimensions, in any order; in memory, on disk or on Dask. On MPI it is this rank's part
        of the grid, with all of `dim`.
    dim : str
        The dimension of the samples, such as "time". All others are the grid.
    k : int
        How many modes to find.
    weights : xarray.DataArray, optional
        Those of the inner product, such as the cells' areas or the cosine of the latitude, and not
        their square roots. They are broadcast over the grid by name, and matched by label.
    standardize : bool
        Divide each cell's anomalies by their standard deviation. A constant cell is 0 in the modes. Cells
        that vary so little beside the others that it may be rounding get a warning.
    season : {"month", "day"}, optional
        Remove the mean of each month, or of each day of the year. The dates are those of `dim`, or of an
        auxiliary coordinate along it, in any calendar.
    detrend : bool
        Remove a straight line in the real times. With `season`, both are one least-squares fit.
    drop_missing : bool
        Leave out the steps that are wholly NaN, and then the cells that still have a NaN, with a warning
        that counts both. This takes one more pass.

    Returns
    -------
    xarray.Dataset
        Along a new dimension ``mode``, which counts from 1: ``modes`` on the grid, orthonormal in the
        weights, each with its largest entry positive; ``scores`` along `dim`, so that the anomalies
        are the sum of ``scores * modes``; ``explained_variance``, ``explained_variance_ratio``, and
        North's ``variance_error``. The maps named ``fitted_*`` are what `eof_scores` needs. On MPI, each
        map has this rank's part of the grid.
    """
    team = engine.team
    check_count("k", k)
    check_field(field)
    check_dim(field, dim)
    checks.check_size(field, dim, k)
    check_names(field)
    seasons = None if season is None else Seasons.of(field, dim, season)
    clock = Clock.of(field, dim) if detrend else None
    if seasons or clock:
        warn_of_repeats(field, dim, clock)
        warn_of_other_dates(field, dim)
    numbers = (seasons.numbers if seasons else None, clock.ticks if clock else None)
    team.require_same(f"the steps along {dim!r}", described_steps(field, dim, *numbers))
    team.require_same("whether there are weights", str(weights is not None))
    cells = cells_of(engine, field, dim)
    given = None if weights is None else checks.usable_weights(engine, cells, weights)
    request = Request(cells, weights=None if given is None else np.nan_to_num(given), precision="double")

    with contextlib.ExitStack() as reading:
        team.agreed(lambda: reading.enter_context(cells.opened(engine)))
        kept = _kept_steps(engine, request, dim, k) if drop_missing else np.ones(field.sizes[dim], bool)
        anomalies = CellAnomalies(
            bool(standardize),
            float(rounding_levels(cells.dtype)[0]),
            locate=cells.grid.locate,
            kept=kept,
            drops_gaps=bool(drop_missing),
            baseline=Baseline.of(seasons, clock, kept) if seasons or clock else None,
        )
        passes = engine.passes(request, reread=True)
        summary = passes.reduce(anomalies.blocks, now=True).computed
        checks.check_cells(summary.n_rows, k, drop_missing)
        _, s, vh = team.once(lambda: small_svd(summary.r, vectors=k))
        slabs = slabs_times(passes, anomalies, vh)

    present = np.concatenate([slab.present for slab in slabs])
    team.agreed(lambda: checks.check_weighted(given, present, cells.grid))
    warn_of_shared_cells(team, field, dim, cells.grid.from_rows(present))
    if standardize:
        checks.warn_of_rounding(engine, cells, slabs, present)
    else:
        checks.warn_of_unlike_ranks(engine, field)
        if s[k - 1] < LEAST_SHARE_BY_ROWS * s[0]:
            checks.warn_of_units(engine, slabs, s)
    result = Result(cells, present, kept, _counts(engine, slabs, kept))
    result.add_fitted(slabs, anomalies, given)

    u = patterns(engine, slabs, k, s)
    del slabs
    peaks = np.column_stack(team.gather(row_peaks(u.T)[1]))
    result.add_modes(u, s, vh, signs=np.where((signs := np.sign(row_peaks(peaks)[1])) == 0, 1, signs))
    weight = "1" if weights is None or given is None else unit_of_weights(team, weights, given)
    return result.dataset(units_of(field, weight, bool(standardize), clock.unit if clock else None))


def _kept_steps(engine: Engine, request: Request, dim: Hashable, k: int) -> np.ndarray:
    kept: np.ndarray = engine.passes(request, reread=True).total(steps_with_values, operator.or_)
    checks.check_steps(int(kept.sum()), k, f"steps along {dim!r} that have values")
    return kept


def _counts(engine: Engine, slabs: list[CentredSlab], kept: np.ndarray) -> dict[str, int]:
    """Over all processes. Whatever `drop_missing` left out gets a warning."""
    own = np.sum([[len(slab.mean), slab.n_gapped] for slab in slabs], axis=0)
    (cells, gapped), steps = map(int, engine.team.total(own, np.add)), int(np.count_nonzero(~kept))
    if steps or gapped:
        warn(
            f"dropped {steps:,} step(s) that are wholly missing, and then {gapped:,} cell(s) with a gap, which "
            f"leaves {len(kept) - steps:,} steps and {cells:,} cells"
        )
    return {"n_cells": cells, "n_dropped_steps": steps, "n_dropped_cells": gapped}
