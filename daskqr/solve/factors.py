"""QR and SVD with their tall factor."""

from operator import getitem
from typing import Any

import numpy as np

from ..kernel.local_r import Summary
from ..kernel.uppers import square
from ..rows.request import Request
from .engine import Engine, Like, Reduction, promised_rows
from .spectrum import singular_values, small_svd

_SLOW_SVD_COLUMNS = 500


def qr(engine: Engine, a: Any, mode: str = "reduced", *, reread: bool = False) -> Any:
    """The thin QR factorization, with Q made from Householder factors.

    Q is orthonormal to rounding at any condition number and rank. Computing Q holds
    reflectors as large as `a` until R is known, unless `reread` is set; on MPI, Q is then formed
    in their memory. Computing only R holds none, though `tsqr_r` is quicker.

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

    Returns
    -------
    Q, R : array
        Lazy on Dask, where Q has the row chunks of `a`. R has min(m, n) rows, or n where
        Dask does not know m, and Q has as many columns.
    """
    _check_mode(mode)
    if mode == "r":
        return r_array(engine, engine.reduce(Request(a)))
    q = engine.factor(Request(a, gives_rows=True), reread=reread)
    reduction = q.reduction
    return q.form(engine.small(identity, reduction.summary, reduction.padded), reduction.k), r_array(engine, reduction)


def svd(engine: Engine, a: Any, *, compute_uv: bool = True, reread: bool = False) -> Any:
    """The thin singular value decomposition, from the SVD of R.

    On Dask, a wide array goes through its transpose. Memory use is that of `qr`, or of
    `tsqr_r` for the singular values alone.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    compute_uv : bool
        If false, return `s` alone.
    reread : bool
        As in `qr`.

    Returns
    -------
    U, s, Vh : array
        Lazy on Dask, where U has the row chunks of `a`. The largest entry of each row of Vh is
        real and positive.
    """
    if not compute_uv:
        reduction = engine.reduce(Request(a), either_way=True)
        return engine.small(_singular_values, reduction.summary, reduction.padded, like=_s_like(reduction))
    q = engine.factor(Request(a, gives_rows=True), reread=reread, either_way=True)
    reduction = q.reduction
    # Once, because U must be made from the same left factor everywhere.
    small = engine.once(lambda: engine.small(_small_svd, reduction.summary, reduction.padded))
    z = engine.small(getitem, small, 0)
    s = engine.small(getitem, small, 1, like=_s_like(reduction))
    vh = engine.small(getitem, small, 2, like=Like("vh", (reduction.k, reduction.n), reduction.dtype))
    if q.turned_back:
        return q.turned_back(z, s, vh)
    return q.form(z, reduction.k, slow_z=reduction.k >= _SLOW_SVD_COLUMNS), s, vh


def r_array(engine: Engine, reduction: Reduction) -> Any:
    like = Like("tsqr_r", (reduction.k, reduction.n), reduction.dtype)
    return engine.small(r_of, reduction.summary, reduction.padded, like=like)


def _check_mode(mode: str) -> None:
    if mode == "complete":
        raise ValueError(
            "mode='complete' is refused: its Q is m by m, which for a tall matrix dwarfs the "
            "matrix itself, and the extra columns say nothing about it. Use mode='reduced'"
        )
    if mode not in ("reduced", "r"):
        raise ValueError(f"mode must be 'reduced' or 'r', not {mode!r}")


def _s_like(reduction: Reduction) -> Like:
    return Like("s", (reduction.k,), np.finfo(reduction.dtype).dtype)


def r_of(summary: Summary, padded: bool) -> np.ndarray:
    return square(summary.r) if padded else summary.r


def identity(summary: Summary, padded: bool) -> np.ndarray:
    return np.eye(len(summary.r), promised_rows(summary, padded), dtype=summary.r.dtype)


def _singular_values(summary: Summary, padded: bool) -> np.ndarray:
    return singular_values(summary.r, promised_rows(summary, padded))


def _small_svd(summary: Summary, padded: bool) -> tuple[np.ndarray, ...]:
    return small_svd(summary.r, promised_rows(summary, padded))
