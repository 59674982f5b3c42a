"""Extending an orthonormal basis, from the QR factorization of the new columns and the basis together."""

import math
from operator import getitem

import numpy as np

from ..engine import ArraySpec, Engine
from ..hints import Array, Input
from ..kernel import Summary, dense_qr, one_blas_thread
from ..rows import Layout, Request

# It admits a basis that was stored in single precision. The results are right for any that it admits.
_MOST_DEPARTURE = 1e-4


def orthogonalize(engine: Engine, a: Input, *, against: Input) -> tuple[Array, Array, Array]:
    """Orthonormal columns `q`, orthogonal to `against`, with ``a = against @ c + q @ r``.

    That holds to rounding even where `a` lies in the span of `against`, or is rank-deficient:
    `r` is then singular, and `q` is filled up with other directions. It reads both once, and
    takes the work and memory of `factor` on all their columns.

    Parameters
    ----------
    a : array_like
        m by n: anything that `tsqr_r` takes.
    against : array_like
        m by p, with orthonormal columns, of which there may be none. m must be n + p or more.

    Returns
    -------
    q, r, c : array
        m by n, n by n and p by n. `r` is upper triangular with a real, non-negative diagonal.
        Lazy on Dask, where `q` has the row chunks of `a`.
    """
    if against is None:
        raise TypeError("against is None, not an array; pass one of no columns, or use qr")
    kept = engine.factor(Request(a, beside={"against": against}, gives_rows=True, check=_check_widths), reread=False)
    reduction = kept.reduction
    n, p = reduction.layout.width, reduction.layout.n_targets
    _check_room(reduction.m, n, p)
    small = engine.small(_split_off, reduction.summary, p, once=True)
    r = engine.array(ArraySpec("r", (n, n), reduction.dtype), getitem, small, 1)
    c = engine.array(ArraySpec("c", (p, n), reduction.dtype), getitem, small, 2)
    return kept.form(engine.small(getitem, small, 0), n), r, c


def _check_widths(layout: Layout) -> None:
    if math.isnan(layout.n_targets):
        raise ValueError("against has an unknown number of columns; call compute_chunk_sizes() on it")


def _check_room(m: float, n: float, p: float) -> None:
    if m < n + p:
        raise ValueError(
            f"too few rows: {m} cannot hold the {p} orthonormal columns of against and {n} more; pass fewer columns"
        )


def _split_off(summary: Summary, p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From R of [a against]: what Q is multiplied by to give q, and r and c."""
    n = summary.r.shape[1] - p
    _check_room(summary.n_rows, n, p)
    z, r = dense_qr(np.roll(summary.r, p, axis=1))
    departure = abs(r[:p, :p] - np.eye(p)).max(initial=0)
    if not departure <= _MOST_DEPARTURE:
        raise ValueError(
            f"the columns of against are not orthonormal: their R differs from the identity by {departure:.2g}; "
            "pass the Q of qr(against) instead"
        )
    with one_blas_thread:
        return z[:, p:], r[p:, p:].copy(), np.linalg.solve(r[:p, :p], r[:p, p:])
