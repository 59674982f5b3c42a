"""Least squares from R of [a b]."""

import math
from collections.abc import Callable
from numbers import Real
from operator import getitem

import numpy as np

from ..engine import ArraySpec, Engine
from ..hints import Array, Input
from ..kernel import Summary, column_norms, one_blas_thread, solve_triangular
from ..rows import Request, check_response
from .pivoted import Pivoted, has_graded_columns
from .rounding import rounding_of_r
from .small_svd import small_svd


def lstsq(engine: Engine, a: Input, b: Input, rcond: float | None = None) -> tuple[Array, Array, Array, Array]:
    """The least-squares solution of ``a @ x = b``, in one pass over [a b] and without Q.

    Like NumPy's, it works in double precision, and gives the minimum-norm solution where `a`
    is rank-deficient. For standard errors, an intercept or weights, use `regress`.

    Parameters
    ----------
    a : array_like
        m by n: anything that `tsqr_r` takes.
    b : array_like
        m, or m by k, chunked in any way. The work is about 2mn^2 + 4mnk flops, and the memory
        beside the chunks grows with nk. A Dask array's column chunks stay apart, and are x's.
    rcond : float, optional
        Singular values up to this share of the largest count as zero. The default is
        ``eps * max(m, n)``, with a warning if that cuts off columns for their units alone.

    Returns
    -------
    x, residuals, rank, s : array
        As in `numpy.linalg.lstsq`. `residuals` is empty unless m > n and `a` has full rank, so
        on Dask, where all are lazy, its length is unknown until it is computed.
    """
    if rcond is not None and not (isinstance(rcond, Real) and not math.isnan(rcond)):
        raise ValueError(f"rcond must be a number or None, not {rcond!r}")
    check_response(b)
    reduction = engine.reduce(Request(a, b, precision="double"))
    layout, real = reduction.layout, np.finfo(reduction.layout.input_dtype).dtype
    one_target = layout.b_row == ()
    solution = engine.small(_least_squares, reduction.summary, rcond, one_target, layout.input_dtype, engine.warn)
    specs = (
        ArraySpec("x", (layout.width, *(layout.b_row or ())), layout.input_dtype, reduction.b_chunks),
        ArraySpec("residuals", (math.nan,), real),
        ArraySpec("rank", (), np.dtype(int)),
        ArraySpec("s", (math.nan if math.isnan(reduction.m + layout.width) else min(reduction.m, layout.width),), real),
    )
    x, residuals, rank, s = (engine.array(spec, getitem, solution, i) for i, spec in enumerate(specs))
    return x, residuals, rank, s


def _least_squares(
    summary: Summary, rcond: float | None, one_target: bool, dtype: np.dtype, warn: Callable[[str], None]
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """NumPy's (x, residuals, rank, s). The top right of R is Q^H b; below it is the residual."""
    r, m, n = summary.r, summary.n_rows, summary.r.shape[1] - summary.n_targets
    eps = float(np.finfo(np.float64).eps)
    # LAPACK's gelsd reads an rcond outside (0, 1) as half of eps.
    share = eps * max(m, n) if rcond is None else rcond if 0 < rcond < 1 else eps / 2
    x, rank, s = truncated_solution(r[:n, :n], r[:n, n:], share)
    if rcond is None and rank < len(s):
        _warn_of_units(r[:n, :n], rank, max(share, rounding_of_r(r)), warn)
    residuals = column_norms(r[n:, n:]) ** 2 if rank == n < m else np.empty(0)
    real = np.finfo(dtype).dtype
    return (x[:, 0] if one_target else x).astype(dtype), residuals.astype(real), rank, s.astype(real)


def truncated_solution(r: np.ndarray, top: np.ndarray, share: float) -> tuple[np.ndarray, int, np.ndarray]:
    """The shortest x for ``r @ x = top``, the rank and the singular values. Up to this share of the largest is zero."""
    u, s, vh = small_svd(r)
    rank = int(np.count_nonzero(s > share * s.max(initial=0)))
    with one_blas_thread:
        if rank == r.shape[1] > 0 and r.diagonal().all() and not np.tril(r, -1).any():
            return solve_triangular(r, top), rank, s  # which keeps more digits than the SVD
        return vh[:rank].conj().T @ (u[:, :rank].conj().T @ top / s[:rank, None]), rank, s


def _warn_of_units(r: np.ndarray, rank: int, share: float, warn: Callable[[str], None]) -> None:
    if has_graded_columns(r) and (true_rank := Pivoted.of(r).without_noise(share * column_norms(r)).rank) > rank:
        warn(
            f"lstsq finds rank {rank}, as NumPy's does, but only because a's columns have very unlike units: scaled "
            f"alike, they have rank {true_rank}. Scale them, or use regress or factor(a).solve(b), which ignore units"
        )


def shortest_solution(summary: Summary, top: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
    """For a caller that returns no rank: no column is cut off for its units alone, and none silently."""
    r, n = summary.r, summary.r.shape[1]
    norms, noise = column_norms(r), rounding_of_r(r)
    if len(r) == n > 0 and r.diagonal().all() and _is_clearly_independent(r / norms, noise):
        return solve_triangular(r, top).astype(top.dtype, copy=False)
    resolved = Pivoted.of(r).without_noise(noise * norms)
    if resolved.rank < len(r):
        cure = "drop some" + (", or convert a to double precision" if r.dtype.char in "fF" else "")
        warn(
            f"a's columns are dependent in {r.dtype}, so solve gives the shortest solution of rank {resolved.rank}, "
            f"and counts what is under {noise:.1g} of a column's length as zero; {cure}"
        )
    return resolved.solve(top).astype(top.dtype)


def _is_clearly_independent(r: np.ndarray, noise: float) -> bool:
    from scipy.linalg import get_lapack_funcs

    # A triangle is its own LU factorization. The estimate takes n^2 flops, and may be off by a factor n.
    with one_blas_thread:
        return bool(get_lapack_funcs("gecon", [r])(r, 1.0)[0] > len(r) * noise)
