"""QR with its tall factor."""

from operator import getitem

import numpy as np

from ..engine import ArraySpec, Engine, Reduction, promised_rows, r_of
from ..hints import Array, Input, Small
from ..kernel import Summary, checked_for_overflow, diagonal_phases, with_positive_diagonal
from ..rows import Request
from .pivoted import Pivoted


def qr(
    engine: Engine, a: Input, mode: str = "reduced", *, reread: bool = False, pivoting: bool = False
) -> tuple[Array, ...] | Array:
    """The thin QR factorization, with Q made from Householder factors.

    Q is orthonormal to rounding at any condition number and rank. Computing Q holds
    reflectors as large as `a` until R is known, unless `reread` is set; on MPI, Q of a tall
    matrix is then formed in their memory. Computing only R holds none, though `tsqr_r` is quicker.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    mode : {"reduced", "r"}
        "r" returns R alone.
    reread : bool
        Read each chunk a second time instead of keeping its reflectors, so that Q can be
        stored without fitting in memory. A chunk that differs the second time is an error,
        and so is an iterator, which cannot start again.
    pivoting : bool
        Order the columns so that R's diagonal falls, as `scipy.linalg.qr` does: ``a[:, P] = Q @ R``.
        It pivots R, on one core, and reads `a` no more often. R must be within the limit.

    Returns
    -------
    Q, R : array
        Lazy on Dask, where Q has the row chunks of `a`. R has min(m, n) rows, or n where
        Dask does not know m, and Q has as many columns.
    P : array
        Last, and only with `pivoting`: the columns' positions in `a`.
    """
    _check_mode(mode)
    request = Request(a, gives_rows=mode != "r", r_in_tiles=not pivoting)
    if mode == "r":
        reduction = engine.reduce(request)
        return _pivoted(engine, reduction, with_q=False)[1:] if pivoting else r_array(engine, reduction)
    q = engine.factor(request, reread=reread)
    if not pivoting:
        return q.formed(engine), r_array(engine, q.reduction)
    z, r, order = _pivoted(engine, q.reduction, with_q=True)
    return q.form(z, q.reduction.k), r, order


def r_array(engine: Engine, reduction: Reduction) -> Array:
    if reduction.tiled_r:
        return reduction.tiled_r.array
    spec = ArraySpec("tsqr_r", (reduction.k, reduction.n), reduction.dtype)
    return engine.array(spec, r_of, reduction.summary, reduction.padded)


def _pivoted(engine: Engine, reduction: Reduction, *, with_q: bool) -> tuple[Small[np.ndarray], Array, Array]:
    """What Q must be multiplied by, and R and P."""
    # Once, since a tie may go either way.
    small = engine.small(_pivoted_qr, reduction.summary, reduction.padded, with_q, once=True)
    r = engine.array(ArraySpec("r", (reduction.k, reduction.n), reduction.dtype), getitem, small, 1)
    order = engine.array(ArraySpec("p", (reduction.n,), np.dtype(np.int32)), getitem, small, 2)
    return engine.small(getitem, small, 0), r, order


def _pivoted_qr(summary: Summary, padded: bool, with_q: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    z, r, order = Pivoted.of(summary.r, with_q=with_q)
    added, dtype = promised_rows(summary, padded) - len(r), summary.r.dtype
    with np.errstate(all="ignore"):
        z, r = (z * diagonal_phases(r)).astype(dtype), checked_for_overflow(with_positive_diagonal(r).astype(dtype))
    return np.pad(z, ((0, 0), (0, added))), np.pad(r, ((0, added), (0, 0))), order.astype(np.int32)


def _check_mode(mode: str) -> None:
    if mode == "complete":
        raise ValueError(
            "mode='complete' is refused: its Q is m by m, which for a tall matrix dwarfs the "
            "matrix itself, and the extra columns say nothing about it. Use mode='reduced'"
        )
    if mode not in ("reduced", "r"):
        raise ValueError(f"mode must be 'reduced' or 'r', not {mode!r}")
