"""Least squares from R of [a b]."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Real
from operator import attrgetter
from typing import NamedTuple, NoReturn

import numpy as np

from ..engine import ArraySpec, Engine, Reduction, TiledR
from ..hints import Array, Input
from ..kernel import Summary, column_norms, norm, one_blas_thread, solve_triangular, substituted
from ..rows import Request, check_response
from .pivoted import Pivoted, has_graded_columns
from .regularity import is_clearly_regular, solve_in_tiles
from .rounding import rounding_of_r
from .small_svd import singular_values, small_svd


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
        on Dask, where all are lazy, its length is unknown until it is computed. `s` then costs
        nothing until it is computed, and is refused if R is over DASKQR_MAX_R_GIB.
    """
    if rcond is not None and not (isinstance(rcond, Real) and not math.isnan(rcond)):
        raise ValueError(f"rcond must be a number or None, not {rcond!r}")
    check_response(b)
    reduction = engine.reduce(Request(a, b, precision="double", r_in_tiles=True))
    layout, real = reduction.layout, np.finfo(reduction.layout.input_dtype).dtype
    specs = (
        ArraySpec("x", (layout.width, *(layout.b_row or ())), layout.input_dtype, reduction.b_chunks),
        ArraySpec("residuals", (math.nan,), real),
        ArraySpec("rank", (), np.dtype(int)),
        ArraySpec("s", (math.nan if math.isnan(reduction.m + layout.width) else min(reduction.m, layout.width),), real),
    )
    if reduction.tiled_r:
        return _in_tiles(engine, reduction, reduction.tiled_r, rcond, specs)
    solution = engine.small(_least_squares, reduction.summary, rcond, engine.warn)
    return (
        engine.array(specs[0], _x, solution, layout.b_row == (), layout.input_dtype),
        engine.array(specs[1], _residuals, reduction.summary, solution, real),
        engine.array(specs[2], attrgetter("rank"), solution),
        engine.array(specs[3], _singular_values, reduction.summary, solution, real),
    )


class _Solved(NamedTuple):
    """`s` is there only if it took the SVD to find the rank."""

    x: np.ndarray
    rank: int
    s: np.ndarray | None = None


def _least_squares(summary: Summary, rcond: float | None, warn: Callable[[str], None]) -> _Solved:
    """The top right of R is Q^H b; below it is the residual."""
    r, n = summary.r, _width_of_a(summary)
    share = _share(rcond, summary.n_rows, n)
    triangle, top = np.ascontiguousarray(r[:n, :n]), r[:n, n:]  # or SciPy would transpose it for each solve
    if is_clearly_regular(triangle, partial(_share_of_whole, share)):
        return _Solved(substituted(triangle, top), n)
    x, rank, s = truncated_solution(triangle, top, share)
    if rcond is None and rank < len(s):
        _warn_of_units(triangle, rank, max(share, rounding_of_r(r)), warn)
    return _Solved(x, rank, s)


def _width_of_a(summary: Summary) -> int:
    return int(summary.r.shape[1] - summary.n_targets)


def _share(rcond: float | None, m: float, n: int) -> float:
    eps = float(np.finfo(np.float64).eps)
    # LAPACK's gelsd reads an rcond outside (0, 1) as half of eps.
    return eps * max(m, n) if rcond is None else rcond if 0 < rcond < 1 else eps / 2


def _share_of_whole(share: float, norms: np.ndarray) -> float:
    """No less than that share of the largest singular value."""
    return share * norm(norms)


def _x(solution: _Solved, one_target: bool, dtype: np.dtype) -> np.ndarray:
    return (solution.x[:, 0] if one_target else solution.x).astype(dtype)


def _residuals(summary: Summary, solution: _Solved, real: np.dtype) -> np.ndarray:
    n = _width_of_a(summary)
    return _squares(column_norms(summary.r[n:, n:]), solution.rank, n, summary.n_rows, real)


def _squares(norms: np.ndarray, rank: int, n: int, m: float, real: np.dtype) -> np.ndarray:
    return (norms**2 if rank == n < m else np.empty(0)).astype(real)


def _singular_values(summary: Summary, solution: _Solved, real: np.dtype) -> np.ndarray:
    n = _width_of_a(summary)
    return (singular_values(summary.r[:n, :n]) if solution.s is None else solution.s).astype(real)


def _in_tiles(
    engine: Engine, reduction: Reduction, r: TiledR, rcond: float | None, specs: Sequence[ArraySpec]
) -> tuple[Array, Array, Array, Array]:
    layout, m, n = reduction.layout, reduction.m, reduction.layout.width
    top, tolerance = r.array[:n, n:], partial(_share_of_whole, _share(rcond, m, n))
    x, rank = solve_in_tiles(engine, r, n, top, tolerance, "drop some, scale them alike, pass a smaller rcond")
    x = x.rechunk({1: reduction.b_chunks or -1}).astype(layout.input_dtype)
    return (
        x if layout.b_row else x[:, 0],
        engine.array(specs[1], _squares, r.column_norms(slice(n, None), slice(n, None)), rank, n, m, specs[1].dtype),
        engine.array(specs[2], np.asarray, rank),
        engine.array(specs[3], _refuse_singular_values),
    )


def _refuse_singular_values() -> NoReturn:
    raise ValueError(
        "lstsq's s needs all of R in one task, which is over the limit; compute only x, residuals and rank, or raise "
        "DASKQR_MAX_R_GIB"
    )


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
