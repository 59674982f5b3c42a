"""The three ways to the principal axes: from R of [1 a], from the transpose of a wide a, and from a sketch."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from ...engine import Engine, Reduction, Transpose, after_dropping
from ...hints import Names
from ...kernel import Sketcher, Summary, column_norms, norm
from ...linalg.lost_digits import warn_of_false_modes
from ...linalg.pivoted import is_graded
from ...linalg.rounding import CENTRING_ERROR, largest_deviation, may_be_rounding, rounding_levels
from ...linalg.small_svd import completed, resolved_svd, row_peaks, small_svd, turn_rows, with_zeros
from ...linalg.svd_compressed import Sketching, check_known_width, iterated, sketch_width
from ...rows import Layout, Request, column_name, listed, max_r_gib
from ...text import warn
from ..fitted import FitState
from .anomalies import LEAST_SHARE_BY_ROWS, Anomalies, patterns, slabs_times

# A table's columns may each have their own unit, so a huge one is no sign that the others are rounding.
_MOST_USUAL_DEVIATION = 100.0


class Wanted(NamedTuple):
    n_components: Any
    standardize: bool

    def check(self, most: float = np.inf) -> None:
        if (wanted := self.n_components) is None:
            return
        if self.is_count and wanted > most:
            raise ValueError(f"n_components is {wanted}, but the data has at most {most} components")
        if not (wanted >= 1 if self.is_count else isinstance(wanted, Real) and 0 < float(wanted) < 1):
            raise ValueError(
                f"n_components must be a count from 1, or a fraction of the variance between 0 and 1, not {wanted!r}"
            )

    @property
    def is_count(self) -> bool:
        return isinstance(self.n_components, Integral) and not isinstance(self.n_components, bool)

    def count(self, s: np.ndarray) -> int:
        """Of all the singular values."""
        if self.n_components is None or self.is_count:
            return int(self.n_components or len(s))
        shares = (s / (norm(s) or 1)) ** 2
        return min(int(np.searchsorted(shares.cumsum(), self.n_components, side="right")) + 1, len(s))


class Axes(NamedTuple):
    """Of the centred and scaled rows, whose norm is `total`, and without these axes `rest`.

    `copies` is the sum of the weights. A singular value that may be rounding alone is 0.

    The rows of `state`, and of `slabs` side by side under a's columns, have the R of [1 a]. Without the slabs of
    a wide matrix, or after a sketch, `slabs` is None.
    """

    s: np.ndarray
    vh: np.ndarray
    total: float
    rest: float
    mean: np.ndarray
    scale: np.ndarray
    copies: float
    state: FitState
    slabs: list[np.ndarray] | None


def axes_of(engine: Engine, request: Request, wanted: Wanted, sketching: Sketching | None) -> Axes:
    """`request` is for R of [1 a]."""

    def check(layout: Layout) -> None:
        request.check(layout)
        wanted.check(layout.width)

    if sketching is not None:
        if not wanted.is_count:
            raise ValueError(f"the randomized solver needs n_components as a count, not {wanted.n_components!r}")
        return _from_sketch(engine, replace(request, check=check), wanted, sketching)
    wide = engine.transpose(replace(request, intercept=False))
    if wide and (axes := _from_transpose(engine, wide, wanted)):
        return axes
    return from_r(FitState.of(engine.reduce(replace(request, check=check), now=True)), wanted)


def from_r(state: FitState, wanted: Wanted) -> Axes:
    r = state.summary.r
    copies = _copies(state.summary)
    wanted.check(most := min(state.summary.n_rows, r.shape[1] - 1))
    # Eliminating the column of ones subtracts the means: the rest of R is R of the centred data.
    scaling = _Scaling.of(r[0, 1:], column_norms(r[1:, 1:]), copies, wanted, state)
    vectors = wanted.n_components if wanted.is_count else None
    _, s, vh = resolved_svd(r[1:, 1:] * scaling.factors, scaling.noise, vectors=vectors)
    count = wanted.count(s := with_zeros(s, most))
    vh, mean = completed(s, vh[:count] * (scaling.factors > 0), count), r[0, 1:] / r[0, 0]
    return Axes(s[:count], vh, norm(s), norm(s[count:]), mean, scaling.scale, copies, state, [])


def _from_transpose(engine: Engine, wide: Transpose, wanted: Wanted) -> Axes | None:
    """None where the columns' units are too unlike for it, and R of the matrix itself is within the limit."""
    m, n, shares = wide.passes.layout.width, wide.layout.width, wide.weights
    n_rows, root = (m, np.sqrt(m)) if shares is None else (int(np.count_nonzero(shares)), np.sqrt(shares.sum()))
    copies = _copies(Summary(np.array([[root]]), n_rows))
    wanted.check(n_rows)
    anomalies = Anomalies(wanted.standardize, float(rounding_levels(wide.layout.dtype)[0]), shares)
    r = wide.passes.reduce(anomalies.blocks, now=True).computed.r
    _, s, vh = small_svd(r, n_rows)
    count, keeps_all = wanted.count(s), m * n * r.itemsize / 2**30 <= max_r_gib()

    slabs = slabs_times(wide.passes, anomalies, vh if keeps_all else vh[:count])
    mean, scale = np.concatenate([slab.mean for slab in slabs]), np.concatenate([slab.scale for slab in slabs])
    norms = np.concatenate([column_norms(slab.block.unweighted().T) for slab in slabs])
    sizes = np.where(norms > 0, np.hypot(norms, root * abs(mean) / scale), 0)
    noise = anomalies.rounding * (sizes.max() + norm(sizes) / np.sqrt(n_rows)) + CENTRING_ERROR * s[0]
    if is_graded(sizes) and s[min(count, n_rows - 2)] < max(LEAST_SHARE_BY_ROWS * s[0], noise):
        if keeps_all:
            return None
        warn(
            "this wide matrix has columns in very unlike units, so its smaller variances have few right digits, or "
            "come out as 0; pass standardize=True or the randomized solver, or raise DASKQR_MAX_R_GIB"
        )
    _warn_of_rounding(scale, wide.layout.names, wide.layout.dtype)

    axes = patterns(engine, slabs, count, s).T
    kept = [np.multiply(values := slab.block.unweighted().T, slab.scale, out=values) for slab in slabs]
    state = FitState.of(Reduction.of(Summary(root * np.r_[1, mean][None], n_rows), wide.layout))
    axes, s = turn_rows(axes, *row_peaks(axes)), s * (s > noise)
    return Axes(s[:count], axes, norm(s), norm(s[count:]), mean, scale, copies, state, kept if keeps_all else None)


def _from_sketch(engine: Engine, request: Request, wanted: Wanted, sketching: Sketching) -> Axes:
    passes = engine.passes(replace(request, intercept=False, factored=False), reread=True)
    check_known_width(layout := passes.layout)
    dtype, count = request.dtype(layout), int(wanted.n_components)
    no_columns = engine.small(np.empty, (layout.width, 0), dtype)
    ones, moments = passes.sketch(Sketcher(centred=True, norms=True), no_columns, 0)
    summary, moments = engine.now(ones.reduction.summary, moments)
    engine.hooks.on_reduction(reduction := replace(ones.reduction, summary=summary))
    copies, state = _copies(summary), FitState.of(reduction)
    wanted.check(summary.n_rows)

    scale, factors, noise = _Scaling.of(moments[0], moments[1].real, copies, wanted, state)
    steps, oversamples, seed = sketching
    (projection,) = engine.now(iterated(engine, passes, count + oversamples, steps, seed, dtype, factors=factors)[1])
    _, s, vh = engine.team.once(lambda: resolved_svd(projection, noise, vectors=count))
    if sketch_width(count + oversamples, layout.width) < layout.width:  # then rounding has steered the sketch itself
        warn_of_false_modes(projection, s[:count], noise=noise)
    norms, mean = moments[1].real * factors, moments[0] / summary.r[0, 0]
    rest = np.hypot(norm(s[count:]), _outside_sketch(norms, column_norms(projection), noise))
    vh = completed(s, vh * (factors > 0), count)
    return Axes(with_zeros(s, count), vh, norm(norms), rest, mean, scale, copies, state, None)


def _outside_sketch(norms: np.ndarray, inside: np.ndarray, noise: np.ndarray) -> float:
    """The norm of what a sketch misses. It goes by column, or a large one's rounding would hide the others."""
    missed = np.where(norms - inside > noise, norms - inside, 0)
    return norm(np.sqrt(missed) * np.sqrt(norms + inside))


def _copies(summary: Summary) -> float:
    """How many rows the weights stand for."""
    total = float(abs(summary.r[0, 0])) ** 2 if summary.n_rows else 0
    copies = float(round(total)) if abs(total - round(total)) < 1e-13 * total else total
    if copies < 2 and copies == summary.n_rows:
        raise ValueError(
            f"too few rows: a variance needs at least 2, but there are {summary.n_rows}{after_dropping(summary)}"
        )
    if copies < 2:
        raise ValueError(
            f"the weights add up to {copies:g}, but they count as copies of the rows, and a variance needs 2; "
            "scale them to add up to the number of rows"
        )
    return copies


class _Scaling(NamedTuple):
    """The centred columns' scales, what they are multiplied by, and the rounding error that each then has."""

    scale: np.ndarray
    factors: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, first_row: np.ndarray, norms: np.ndarray, copies: float, wanted: Wanted, rows: FitState) -> "_Scaling":
        """From R's first row, and the centred columns' norms."""
        noise = rounding_levels(rows.dtype, rows.column_dtypes) * np.hypot(abs(first_row), norms)
        varies = norms > noise
        scale = np.where(varies & wanted.standardize, norms / np.sqrt(copies), 1)
        _warn_of_rounding(scale, rows.columns, rows.dtype)
        return cls(scale, varies / scale, noise * varies / scale)


def _warn_of_rounding(scale: np.ndarray, names: Names, dtype: np.dtype) -> None:
    doubtful = may_be_rounding(scale, min(largest_deviation(scale), _MOST_USUAL_DEVIATION), dtype)
    if len(doubtful):
        warn(
            f"standardize scales up column {listed([column_name(names, i) for i in doubtful], 5)}, whose spread of "
            f"{scale[doubtful].max():.1g} or less may be rounding alone, as after removing a trend from a constant; "
            "drop such columns, or if they are real, give them a larger unit"
        )
