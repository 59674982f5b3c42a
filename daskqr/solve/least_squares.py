"""Least squares from R of [a b]."""

import math
from numbers import Real

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.local_r import Summary
from .scaling import column_norms


def check_rcond(rcond: object) -> None:
    if rcond is not None and not (isinstance(rcond, Real) and not math.isnan(rcond)):
        raise ValueError(f"rcond must be a number or None, not {rcond!r}")


def least_squares(
    summary: Summary, rcond: float | None, one_target: bool, dtype: np.dtype
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """NumPy's (x, residuals, rank, s). The top right of R is Q^H b; below it is the residual."""
    m, n = summary.n_rows, summary.r.shape[1] - summary.n_targets
    r = summary.r
    eps = np.finfo(np.float64).eps
    if rcond is None:
        rcond = eps * max(m, n)
    elif not 0 < rcond < 1:  # as LAPACK's gelsd reads it
        rcond = eps / 2
    with one_blas_thread:
        u, s, vh = np.linalg.svd(r[:n, :n], full_matrices=False)
        rank = int(np.count_nonzero(s > rcond * s.max(initial=0)))
        if rank == n > 0 and r.diagonal()[:n].all():
            # Substitution loses nothing to columns of unequal scale, as the SVD would.
            from scipy.linalg import solve_triangular

            x = solve_triangular(r[:n, :n], r[:n, n:])
        else:
            x = vh[:rank].conj().T @ (u[:, :rank].conj().T @ r[:n, n:] / s[:rank, None])
    residuals = column_norms(r[n:, n:]) ** 2 if rank == n < m else np.empty(0)
    real = np.finfo(dtype).dtype
    return (
        (x[:, 0] if one_target else x).astype(dtype),
        residuals.astype(real),
        np.array(rank),
        s.astype(real),
    )
