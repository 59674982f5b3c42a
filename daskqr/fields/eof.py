"""Empirical orthogonal functions of a gridded field."""

import zlib
from collections.abc import Hashable

import numpy as np

from ..engine import Engine
from ..hints import DataArray, Dataset, Index
from ..kernel import column_norms, norm
from ..linalg.pivoted import is_graded
from ..linalg.rounding import largest_deviation, may_be_rounding, rounding_levels
from ..linalg.small_svd import row_peaks, small_svd
from ..linalg.svd import check_count, check_k
from ..models.pca.anomalies import LEAST_SHARE_BY_ROWS, Anomalies, CentredSlab, patterns, slabs_times
from ..rows import Request, max_r_gib
from ..text import warn
from .cells import Cells
from .grid import Grid
from .shared_cells import warn_of_shared_cells

_MODE = "mode"


def eof(
    engine: Engine,
    field: DataArray,
    dim: Hashable,
    *,
    k: int,
    weights: DataArray | None = None,
    standardize: bool = False,
) -> Dataset:
    """Compute the leading empirical orthogonal functions of a field, now, exactly, in two passes.

    The mean along `dim` is removed. Cells that are NaN at every step are left out, and any other NaN
    is an error. It holds a few chunks, and the modes. Chunks that split `dim` are joined first, which
    may hold the whole field.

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
        Divide each cell by its standard deviation. A constant cell is 0 in the modes. Cells that vary so
        little beside the others that it may be rounding get a warning.

    Returns
    -------
    xarray.Dataset
        Along a new dimension ``mode``, which counts from 1: ``modes`` on the grid, orthonormal in the
        weights, each with its largest entry positive; ``scores`` along `dim`, so that the anomalies
        are the sum of ``scores * modes``; ``explained_variance`` and ``explained_variance_ratio``.
        On MPI, ``modes`` has this rank's part of the grid.
    """
    check_count("k", k)
    cells = Cells(field, dim)
    grid, steps = cells.grid, cells.shape[1]
    _check_size(cells, dim, k)
    _check_names(field)
    given = None if weights is None else cells.weights_of(weights)
    engine.team.require_same(f"the steps along {dim!r}", _described(steps, grid.labels[-1]))
    engine.team.require_same("whether there are weights", str(given is not None))

    request = Request(cells, weights=None if given is None else np.nan_to_num(given), precision="double")
    passes = engine.passes(request, reread=True)
    anomalies = Anomalies(bool(standardize), float(rounding_levels(cells.dtype)[0]), locate=grid.locate)
    summary = passes.reduce(anomalies.blocks, now=True).computed
    if summary.n_rows == 0:
        raise ValueError("no cell of the field has both values and a weight; check its mask, and the weights' labels")
    check_k(k, summary.n_rows, "cells that have values and a weight")
    _, s, vh = engine.team.once(lambda: small_svd(summary.r, vectors=k))

    slabs = slabs_times(passes, anomalies, vh)
    present = np.concatenate([slab.present for slab in slabs])
    engine.team.agreed(lambda: _check_weighted(given, present, grid))
    warn_of_shared_cells(engine, cells, present)
    if standardize:
        _warn_of_rounding(engine, cells, slabs, present)
    elif s[k - 1] < LEAST_SHARE_BY_ROWS * s[0]:
        _warn_of_units(engine, slabs, s)
    u = patterns(engine, slabs, k, s)
    del slabs
    peaks = np.column_stack(engine.team.gather(row_peaks(u.T)[1]))
    signs = np.where((signs := np.sign(row_peaks(peaks)[1])) == 0, 1, signs)

    modes, rows = np.empty((k, *grid.shape), cells.dtype), np.full(len(present), np.nan, cells.dtype)
    for i, sign in enumerate(signs):
        rows[present] = u[:, i] * sign.conj()
        modes[i] = grid.from_rows(rows)
    real, total = np.finfo(cells.dtype).dtype, norm(s)
    return _dataset(
        field,
        modes=((_MODE, *grid.dims[:-1]), modes),
        scores=((dim, _MODE), (vh.T * (s[:k] * signs)).astype(cells.dtype)),
        explained_variance=(_MODE, ((s[:k] / np.sqrt(steps - 1)) ** 2).astype(real)),
        explained_variance_ratio=(_MODE, ((s[:k] / (total or 1)) ** 2).astype(real)),
    )


def _check_size(cells: Cells, dim: Hashable, k: int) -> None:
    count, steps = cells.shape
    if steps < 2:
        raise ValueError(f"a variance needs at least 2 steps along {dim!r}, but the field has {steps}")
    check_k(k, steps, f"steps along {dim!r}")
    gib = min(count, steps) * steps * np.promote_types(cells.dtype, float).itemsize / 2**30
    if gib > max_r_gib():
        raise ValueError(
            f"the field is too long: with {steps:,} steps along {dim!r}, R takes {gib:,.3g} GiB, over the limit of "
            f"{max_r_gib():g}. Resample it, set DASKQR_MAX_R_GIB, or pass its stacked cells to pca with "
            "solver='randomized'"
        )


def _check_names(field: DataArray) -> None:
    ours = (_MODE, "modes", "scores", "explained_variance", "explained_variance_ratio")
    if taken := [name for name in ours if name in field.dims or name in field.coords]:
        raise ValueError(f"the field has a dimension or coordinate {taken[0]!r}, which the result needs; rename it")


def _described(steps: int, labels: Index | None) -> str:
    if labels is None:
        return f"{steps} without labels"
    return f"{steps} from {labels[0]} to {labels[-1]} ({zlib.crc32(repr(list(map(str, labels))).encode()):08x})"


def _check_weighted(weights: np.ndarray | None, present: np.ndarray, grid: Grid) -> None:
    if weights is not None and (lacking := np.isnan(weights) & present).any():
        raise ValueError(
            f"the field has values at {grid.locate(int(lacking.argmax()))}, where the weights are NaN or have no such "
            "label; give them the field's coordinates, or fill them with 0 to leave such cells out"
        )


def _warn_of_rounding(engine: Engine, cells: Cells, slabs: list[CentredSlab], present: np.ndarray) -> None:
    """A cell of no weight has no say in the modes, so it counts as constant."""
    weights = (1 if slab.block.weights is None else slab.block.weights[:, 0] for slab in slabs)
    scale = np.concatenate([np.where(each, slab.scale, 1) for slab, each in zip(slabs, weights, strict=True)])
    largest = max(engine.team.gather(largest_deviation(scale)))
    doubtful = np.flatnonzero(present)[may_be_rounding(scale, largest, cells.dtype)]
    found = engine.team.gather((len(doubtful), cells.grid.locate(int(doubtful[0])) if len(doubtful) else ""))
    if count := sum(each for each, _ in found):
        warn(
            f"standardize scales up {count:,} cell(s) that vary so little beside the others that it may be rounding "
            f"alone, as after removing a trend from a constant; one is at {next(at for _, at in found if at)}. "
            "They may make up a mode: mask them, as with field.where(field.std(dim) > least)"
        )


def _warn_of_units(engine: Engine, slabs: list[CentredSlab], s: np.ndarray) -> None:
    """Where the cells are alike in size, so small a mode only shows that k is beyond the rank."""
    sizes = np.concatenate([column_norms(slab.block.dense().T) for slab in slabs])
    ends = engine.team.gather([sizes.max(initial=0), sizes.min(initial=sizes.max(initial=0), where=sizes > 0)])
    if is_graded(np.ravel(ends)):
        warn(
            f"the modes after the first {np.count_nonzero(s >= LEAST_SHARE_BY_ROWS * s[0])} are so small beside them "
            "that they may be rounding; if the cells have unlike units, pass standardize=True, or else a smaller k"
        )


def _dataset(field: DataArray, **variables: object) -> Dataset:
    import xarray

    found = xarray.Dataset(variables, field.coords)
    return found.assign_coords({_MODE: np.arange(1, found.sizes[_MODE] + 1)})
