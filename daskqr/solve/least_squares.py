"""Least squares from R of [a b]."""

import math
from collections.abc import Callable
from numbers import Real
from operator import getitem
from typing import Any

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.local_r import Summary
from ..rows.request import Request
from .engine import Engine, Like, check_response
from .scaling import column_norms


def lstsq(engine: Engine, a: Any, b: Any, rcond: float | None = None) -> tuple[Any, Any, Any, Any]:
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
        ``eps * max(m, n)``.

    Returns
    -------
    x, residuals, rank, s : array
        As in `numpy.linalg.lstsq`. `residuals` is empty unless m > n and `a` has full rank, so
        on Dask, where all are lazy, its length is unknown until it is computed.
    """
    if rcond is not None and not (isinstance(rcond, Real) and not math.isnan(rcond)):
        raise ValueError(f"rcond must be a number or None, not {rcond!r}")
    check_response(b)
    reduction = engine.reduce(Request(a, b, double=True))
    layout, real = reduction.layout, np.finfo(reduction.layout.input_dtype).dtype
    solution = engine.small(_least_squares, reduction.summary, rcond, layout.b_row == (), layout.input_dtype)
    likes = (
        Like("x", (layout.width, *(layout.b_row or ())), layout.input_dtype, reduction.b_chunks),
        Like("residuals", (math.nan,), real),
        Like("rank", (), int),
        Like("s", (math.nan if math.isnan(reduction.m + layout.width) else min(reduction.m, layout.width),), real),
    )
    x, residuals, rank, s = (engine.small(getitem, solution, i, like=like) for i, like in enumerate(likes))
    return x, residuals, rank, s


def _least_squares(
    summary: Summary, rcond: float | None, one_target: bool, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
    """NumPy's (x, residuals, rank, s). The top right of R is Q^H b; below it is the residual."""
    r, m, n = summary.r, summary.n_rows, summary.r.shape[1] - summary.n_targets
    eps = np.finfo(np.float64).eps
    if rcond is None:
        rcond = eps * max(m, n)
    elif not 0 < rcond < 1:  # as LAPACK's gelsd reads it
        rcond = eps / 2
    x, rank, s = _minimum_norm_solution(r[:n, :n], r[:n, n:], rcond)
    residuals = column_norms(r[n:, n:]) ** 2 if rank == n < m else np.empty(0)
    real = np.finfo(dtype).dtype
    return (x[:, 0] if one_target else x).astype(dtype), residuals.astype(real), rank, s.astype(real)


def _minimum_norm_solution(r: np.ndarray, top: np.ndarray, rcond: float) -> tuple[np.ndarray, int, np.ndarray]:
    """Of ``r @ x = top``, with the rank and the singular values of `r`."""
    from scipy.linalg import solve_triangular

    with one_blas_thread:
        u, s, vh = np.linalg.svd(r, full_matrices=False)
        rank = int(np.count_nonzero(s > rcond * s.max(initial=0)))
        if rank == r.shape[1] > 0 and r.diagonal().all():
            # Substitution loses nothing to columns of unequal scale, as the SVD would.
            return solve_triangular(r, top), rank, s
        return vh[:rank].conj().T @ (u[:, :rank].conj().T @ top / s[:rank, None]), rank, s


def shortest_solution(summary: Summary, top: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
    """For a caller that returns no rank: no column is cut off for its units alone, and none silently."""
    from scipy.linalg import solve_triangular

    r, n = summary.r, summary.r.shape[1]
    noise = float(np.finfo(r.dtype).eps) * max(math.sqrt(n), 50)  # R's error does not grow with the rows
    with one_blas_thread:
        if len(r) == n > 0 and r.diagonal().all() and _is_independent(r / column_norms(r), noise):
            return np.asarray(solve_triangular(r, top), top.dtype)
    x, rank, _ = _minimum_norm_solution(r, top, noise)
    if rank < len(r):
        cure = "drop some" + (", or convert a to double precision" if r.dtype.char in "fF" else "")
        warn(
            f"a's columns are dependent in {r.dtype}, so solve gives the shortest solution of rank {rank}, and counts "
            f"singular values under {noise:.1g} of the largest as zero; {cure}"
        )
    return x.astype(top.dtype)


def _is_independent(r: np.ndarray, noise: float) -> bool:
    from scipy.linalg import get_lapack_funcs

    # A triangle is its own LU factorization. The estimate takes n^2 flops, and may be off by a factor n.
    if get_lapack_funcs("gecon", [r])(r, 1.0)[0] > len(r) * noise:
        return True
    s = np.linalg.svd(r, compute_uv=False)
    return bool(s[-1] > noise * s[0])
