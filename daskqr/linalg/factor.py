"""The factorization as an object, whose Q is applied and never formed."""

from collections.abc import Callable
from functools import partial
from operator import mul
from typing import Generic, TypeVar, cast

import numpy as np

from ..engine import Engine, KeptQ
from ..hints import Array, Input
from ..kernel import Summary, column_norms, substituted
from ..rows import Request, check_response, recognise
from .pivoted import Pivoted
from .qr import r_array
from .regularity import is_clearly_regular, solve_in_tiles
from .rounding import rounding_of_r

ArrayT = TypeVar("ArrayT", bound=Array)


def factor(engine: Engine, a: Input, *, reread: bool = False) -> "Factorization":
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
    return Factorization(engine, engine.factor(Request(a, gives_rows=True, r_in_tiles=True), reread=reread))


class Factorization(Generic[ArrayT]):
    """``a = Q @ r``, as `factor` returns it. Q and `r` are those of `qr`.

    A `b` has a row for each of a's, is chunked in any way, and may be a vector. Results have
    the dtype of a product with Q, but no more than a's precision.
    """

    def __init__(self, engine: Engine, q: KeptQ) -> None:
        self._engine, self._q = engine, q

    @property
    def r(self) -> ArrayT:
        return cast(ArrayT, r_array(self._engine, self._q.reduction))

    def q_times(self, z: Input) -> ArrayT:
        """``Q @ z``, with the rows of a. `z` is small, and on MPI it is the same on every rank."""
        return cast(ArrayT, self._engine.run(_q_times, self._q, z))

    def qh_times(self, b: Input) -> ArrayT:
        """``Q.conj().T @ b``, in one pass over `b`."""
        return cast(ArrayT, self._engine.run(_qh_times, self._q, b))

    def residual(self, b: Input) -> ArrayT:
        """``b - Q @ (Q.conj().T @ b)``. It holds `b` until that product is known.

        Where a is rank-deficient Q spans more than a does, so this is then not ``b - a @ solve(b)``.
        """
        return cast(ArrayT, self._engine.run(_residual, self._q, b))

    def solve(self, b: Input) -> ArrayT:
        """The least-squares solution of ``a @ x = b``; the shortest, with a warning, if a's columns are dependent.

        Unlike `lstsq` it works in a's own precision, and columns are not dependent for their units alone.
        """
        return cast(ArrayT, self._engine.run(_solve, self._q, b))

    def persist(self) -> "Factorization[ArrayT]":
        """A factorization that Dask computes once and keeps, for many calls to share. On MPI each is one already."""
        return Factorization(self._engine, self._q.persisted())

    def __repr__(self) -> str:
        reduction = self._q.reduction
        m, n = ("?" if np.isnan(size) else f"{size:,}" for size in (reduction.m, reduction.n))
        return f"QR factorization of {m} rows by {n} columns, {reduction.dtype}"


def _q_times(engine: Engine, q: KeptQ, z: Input) -> Array:
    small = recognise(z, "z")
    if small.on_dask and small.lazy is None:
        raise TypeError("z is a Dask dataframe; compute it first")
    if small.ndim not in (1, 2):
        raise ValueError(f"z must be 1-D or 2-D, but it has {small.ndim} dimension(s)")
    return q.times(engine, small)


def _qh_times(engine: Engine, q: KeptQ, b: Input) -> Array:
    check_response(b)
    return q.project(engine, b, partial(_as_promised, padded=q.reduction.padded), q.reduction.k)


def _residual(engine: Engine, q: KeptQ, b: Input) -> Array:
    check_response(b)
    return q.residual(engine, b)


def _solve(engine: Engine, q: KeptQ, b: Input) -> Array:
    check_response(b)
    found = q.project(engine, b, partial(_shortest_solution, warn=engine.warn), q.reduction.n)
    if (r := q.reduction.tiled_r) is None:
        return found
    top, tolerance = found if found.ndim == 2 else found[:, None], partial(mul, rounding_of_r(r.array))
    x, _ = solve_in_tiles(engine, r, int(q.reduction.n), top, tolerance, "drop some, use double precision")
    return x if found.ndim == 2 else x[:, 0]


def _shortest_solution(summary: Summary, top: np.ndarray, warn: Callable[[str], None]) -> np.ndarray:
    """No column is cut off for its units alone, and none silently."""
    r, noise = summary.r, rounding_of_r(summary.r)
    if is_clearly_regular(r, partial(mul, noise)):
        return substituted(r, top).astype(top.dtype, copy=False)
    resolved = Pivoted.of(r).without_noise(noise * column_norms(r))
    if resolved.rank < len(r):
        cure = "drop some" + (", or convert a to double precision" if r.dtype.char in "fF" else "")
        warn(
            f"a's columns are dependent in {r.dtype}, so solve gives the shortest solution of rank {resolved.rank}, "
            f"and counts what is under {noise:.1g} of a column's length as zero; {cure}"
        )
    return resolved.solve(top).astype(top.dtype)


def _as_promised(summary: Summary, top: np.ndarray, padded: bool) -> np.ndarray:
    return np.pad(top, ((0, summary.r.shape[1] - len(top)), (0, 0))) if padded else top
