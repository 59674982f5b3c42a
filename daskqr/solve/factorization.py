"""The factorization as an object, whose Q is applied and never formed."""

from functools import partial
from typing import Any

import numpy as np

from ..kernel.local_r import Summary
from ..rows.recognition import recognise
from ..rows.request import Request
from .engine import Engine, KeptQ, check_response
from .factors import r_array
from .least_squares import shortest_solution


def factor(engine: Engine, a: Any, *, reread: bool = False) -> "Factorization":
    """The thin QR factorization, with Q kept as the reflectors of the tree.

    They are as large as `a`. Each product with Q then costs about 4mn flops a column.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    reread : bool
        Keep only the small factors, and read and factor each chunk again for each product.
        A chunk that has changed is an error, and so is an iterator, which cannot start again.

    Returns
    -------
    Factorization
        It has `r`, `q_times`, `qh_times`, `residual`, `solve` and `persist`. On Dask all are
        lazy. On MPI the four products are collective.
    """
    return Factorization(engine, engine.factor(Request(a, gives_rows=True), reread=reread))


class Factorization:
    """``a = Q @ r``, as `factor` returns it. Q and `r` are those of `qr`.

    A `b` has a row for each of a's, is chunked in any way, and may be a vector. Results have
    the dtype of a product with Q, but no more than a's precision.
    """

    def __init__(self, engine: Engine, q: KeptQ) -> None:
        self._engine, self._q = engine, q

    @property
    def r(self) -> Any:
        return r_array(self._engine, self._q.reduction)

    def q_times(self, z: Any) -> Any:
        """``Q @ z``, with the rows of a. `z` is small, and on MPI it is the same on every rank."""
        return self._engine.run(_q_times, self._q, z)

    def qh_times(self, b: Any) -> Any:
        """``Q.conj().T @ b``, in one pass over `b`."""
        return self._engine.run(_qh_times, self._q, b)

    def residual(self, b: Any) -> Any:
        """``b - Q @ (Q.conj().T @ b)``. It holds `b` until that product is known.

        Where a is rank-deficient Q spans more than a does, so this is then not ``b - a @ solve(b)``.
        """
        return self._engine.run(_residual, self._q, b)

    def solve(self, b: Any) -> Any:
        """The least-squares solution of ``a @ x = b``; the shortest, with a warning, if a's columns are dependent.

        Unlike `lstsq` it works in a's own precision, and columns are not dependent for their units alone.
        """
        return self._engine.run(_solve, self._q, b)

    def persist(self) -> "Factorization":
        """A factorization that Dask computes once and keeps, for many calls to share. On MPI each is one already."""
        return Factorization(self._engine, self._q.persisted())

    def __repr__(self) -> str:
        reduction = self._q.reduction
        m, n = ("?" if np.isnan(size) else f"{size:,}" for size in (reduction.m, reduction.n))
        return f"QR factorization of {m} rows by {n} columns, {reduction.dtype}"


def _q_times(engine: Engine, q: KeptQ, z: Any) -> Any:
    small = recognise(z, "z")
    if small.on_dask and small.lazy is None:
        raise TypeError("z is a Dask dataframe; compute it first")
    if small.ndim not in (1, 2):
        raise ValueError(f"z must be 1-D or 2-D, but it has {small.ndim} dimension(s)")
    return q.times(engine, small)


def _qh_times(engine: Engine, q: KeptQ, b: Any) -> Any:
    check_response(b)
    return q.project(engine, b, partial(_as_promised, padded=q.reduction.padded), q.reduction.k)


def _residual(engine: Engine, q: KeptQ, b: Any) -> Any:
    check_response(b)
    return q.residual(engine, b)


def _solve(engine: Engine, q: KeptQ, b: Any) -> Any:
    check_response(b)
    return q.project(engine, b, partial(shortest_solution, warn=engine.warn), q.reduction.n)


def _as_promised(summary: Summary, top: np.ndarray, padded: bool) -> np.ndarray:
    return np.pad(top, ((0, summary.r.shape[1] - len(top)), (0, 0))) if padded else top
