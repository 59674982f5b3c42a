"""The leading singular vectors from a random sketch, after Halko, Martinsson and Tropp (SIAM Review 53, 2011)."""

import math
from collections.abc import Callable
from numbers import Integral
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from ..engine import Engine, KeptQ, Passes
from ..hints import Array, Input, Small
from ..kernel import Pieces, Sketcher, Summary, block_qr, overflow_error
from ..rows import Layout, Request
from .lost_digits import checked_svd
from .pivoted import Svd
from .svd import check_count, check_k, check_k_of_rows, singular_arrays

_FEWEST_COLUMNS = 20  # as in Dask


class Sketching(NamedTuple):
    steps: int
    oversamples: int
    seed: object


def svd_compressed(
    engine: Engine,
    a: Input,
    k: int,
    iterator: str = "power",
    n_power_iter: int = 0,
    n_oversamples: int = 10,
    seed: object = None,
    compute: bool = False,
    coerce_signs: bool = True,
) -> tuple[Array, Array, Array]:
    """An approximation of the first `k` terms of the SVD, from a random sketch. The arguments are Dask's.

    It reads `a` ``n_power_iter + 1`` times, or twice as often if it is split along its columns, and
    keeps no copy of it. Any width will do, and a sparse matrix stays sparse. Every product is
    orthogonalized, so small singular values keep their digits. Where the spectrum falls slowly, the
    values come out too low: pass ``n_power_iter=2`` or more, or use ``svd(a, k=k)``, which is exact.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes, other than an iterator.
    k : int
        How many singular values to find.
    iterator : {"power", "QR"}
        Both mean the same here.
    n_power_iter : int
        Steps of subspace iteration. Each costs a pass, and shrinks the error.
    n_oversamples : int
        The sketch has this many columns more than `k`, and 20 at least.
    seed : int, or a random generator of NumPy or Dask, optional
        One seed gives one result, to rounding, on any chunking and engine. On MPI, rank 0's counts.
    compute : bool
        On Dask, persist the results.
    coerce_signs : bool
        Has no effect: the largest entry of each row of Vh is always real and positive.

    Returns
    -------
    U, s, Vh : array
        m by k, k, and k by n. Lazy on Dask, where U has the row chunks of `a`.
    """
    if iterator not in ("power", "QR"):
        raise ValueError(f"iterator must be 'power' or 'QR', not {iterator!r}")
    check_count("k", k)
    check_count("n_power_iter", n_power_iter, 0)
    check_count("n_oversamples", n_oversamples, 0)
    passes = engine.passes(Request(a, gives_rows=True, factored=False), reread=True)
    layout = passes.layout
    check_known_width(layout)
    check_k(k, min(layout.width, passes.m), "singular values")  # NaN is no limit

    q, projection = iterated(engine, passes, k + n_oversamples, n_power_iter, seed, layout.dtype, keep=True)
    engine.hooks.on_reduction(q.reduction)
    small = engine.small(_svd_of_projection, q.reduction.summary, projection, int(k), engine.warn, once=True)
    u = q.form(engine.small(getitem, small, 0), int(k))
    factors = (u, *singular_arrays(engine, small, int(k), layout.width, layout.dtype))
    return engine.persisted(*factors) if compute else factors


def check_known_width(layout: Layout) -> None:
    if math.isnan(layout.width):
        raise ValueError("a has an unknown number of columns; call compute_chunk_sizes() on it")


def sketch_width(wanted: int, n: float) -> int:
    """A sketch of all n columns is exact."""
    return int(min(max(wanted, _FEWEST_COLUMNS), n))


def iterated(
    engine: Engine,
    passes: Passes,
    columns: int,
    steps: int,
    seed: object,
    dtype: np.dtype,
    *,
    keep: bool = False,
    factors: np.ndarray | None = None,
) -> tuple[KeptQ, Small[np.ndarray]]:
    """An orthonormal Q that nearly spans the leading left singular vectors, and the projection of a on it.

    With `factors`, they are of the matrix whose columns are centred, and then multiplied by these.
    """
    n = passes.layout.width
    columns = sketch_width(columns, n)
    projection = engine.small(_gaussian, engine.team.once(lambda: _entropy(seed)), columns, n, dtype)
    for step in range(steps + 1):
        x = engine.small(_basis, projection, factors, once=True)
        q, found = passes.sketch(Sketcher(centred=factors is not None, keep=keep and step == steps), x, columns)
        projection = engine.small(_of_scaled, found, factors)
    return q, projection


def _entropy(seed: Any) -> int:
    """Drawn now, so that results which are computed apart belong together."""
    if seed is None:
        return int(np.random.default_rng().integers(2**63))
    if isinstance(seed, Integral):
        check_count("seed", seed, 0)
        return int(seed)
    if hasattr(seed, "standard_normal"):  # Dask's give a lazy array
        return int(np.asarray(seed.uniform(size=1))[0] * 2**53)
    try:
        return int(np.random.default_rng(seed).integers(2**63))
    except (TypeError, ValueError):
        raise TypeError(f"seed must be a whole number or a random generator, not {seed!r}") from None


def _gaussian(entropy: int, columns: int, n: int, dtype: np.dtype) -> np.ndarray:
    return np.random.default_rng(entropy).standard_normal((columns, n)).astype(dtype, copy=False)


def _basis(projection: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
    """Orthonormal columns that span its conjugated rows, as they multiply a's own columns."""
    if len(projection) == projection.shape[1]:  # any other basis would mix small columns into large ones
        x = np.eye(len(projection), dtype=projection.dtype)
    else:
        q, r = block_qr(Pieces.of(projection.T))
        if not np.isfinite(r).all():
            raise overflow_error(r.dtype)
        x = q.times(np.eye(len(r), dtype=r.dtype), last=True).conj()
    return np.asarray(x if factors is None else x * factors[:, None])


def _of_scaled(found: np.ndarray, factors: np.ndarray | None) -> np.ndarray:
    """Without the row of norms, and the row of means."""
    return found[:-1] if factors is None else np.asarray(found[1:-1] * factors)


def _svd_of_projection(summary: Summary, projection: np.ndarray, k: int, warn: Callable[[str], None]) -> Svd:
    check_k_of_rows(k, summary)
    return checked_svd(projection, k, warn)
