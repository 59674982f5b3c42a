"""The leading right singular vectors of rows that are not centred, and the variance of the rows along them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...engine import Engine
from ...kernel import Sketcher, column_norms, norm, one_blas_thread
from ...linalg.lost_digits import warn_of_false_modes
from ...linalg.rounding import CENTRING_ERROR, rounding_levels
from ...linalg.small_svd import small_svd
from ...linalg.svd_compressed import Sketching, check_known_width, iterated
from ...rows import Request
from ..fitted import FitState


class Directions(NamedTuple):
    """`deviations` are the standard deviations along `vh`, and `total` is the root of all columns' variances."""

    s: np.ndarray
    vh: np.ndarray
    deviations: np.ndarray
    total: float


def exact_directions(state: FitState, k: int) -> Directions:
    """From R of [1 a]."""
    r = state.summary.r
    _, s, vh = small_svd(r[:, 1:], k)
    warn_of_false_modes(r[:, 1:], s, noise=_noise_of_input(r[:, 1:], state))
    norms = _without_constants(column_norms(r[1:, 1:]), r[0, 1:])
    with one_blas_thread:
        along = column_norms(r[1:, 1:] @ (vh * (norms > 0)).T)
    return Directions(s, vh, along / r[0, 0], norm(norms) / r[0, 0])


def sketched_directions(engine: Engine, request: Request, k: int, sketching: Sketching) -> tuple[Directions, FitState]:
    passes = engine.passes(replace(request, intercept=False, factored=False), reread=True)
    check_known_width(passes.layout)
    dtype, columns = request.dtype(passes.layout), k + sketching.oversamples
    (projection,) = engine.now(iterated(engine, passes, columns, sketching.steps, sketching.seed, dtype)[1])
    _, s, vh = engine.team.once(lambda: small_svd(projection, k))
    _, moments = passes.sketch(Sketcher(centred=True, norms=True), engine.small(np.empty, (vh.shape[1], 0), dtype), 0)
    (moments,) = engine.now(moments)
    norms = _without_constants(moments[1], moments[0])
    scores, _ = passes.sketch(Sketcher(centred=True), engine.small(np.ascontiguousarray, (vh * (norms > 0)).T), k)
    (summary,) = engine.now(scores.reduction.summary)
    state, root = FitState.of(replace(scores.reduction, summary=summary)), summary.r[0, 0] if summary.n_rows else 1
    warn_of_false_modes(projection, s, noise=_noise_of_input(projection, state))
    return Directions(s, vh, column_norms(summary.r[1:, 1:]) / root, norm(norms) / root), state


def _noise_of_input(r: np.ndarray, rows: FitState) -> np.ndarray:
    """R is in double precision, but the rows, and so the components and scores, may be in single."""
    return np.asarray(rounding_levels(rows.dtype, rows.column_dtypes) * column_norms(r))


def _without_constants(norms: np.ndarray, first_row: np.ndarray) -> np.ndarray:
    """The centred columns' norms, with 0 for what centring leaves of a constant."""
    return np.asarray(norms * (norms > CENTRING_ERROR * abs(first_row)))
