"""Least squares, regression and PCA: one pass and one Allreduce each."""

from typing import Any

import numpy as np

from ..rows.names import Columns
from ..solve.components import PCA, check_n_components
from ..solve.engine import Affine, Reduced, check_response
from ..solve.least_squares import check_rcond, least_squares
from ..solve.regression import Fit
from .agreement import Call
from .rows import LocalRows
from .tree_q import reduce_blocks


def lstsq(local: Any, b: Any, rcond: float | None = None, *, comm: Any = None) -> tuple[Any, ...]:
    """`daskqr.lstsq` for rows spread over the ranks. Collective.

    `local` and `b` hold the same rows, each as an array or an iterator of blocks of any
    heights. Every rank gets NumPy's ``(x, residuals, rank, s)``.
    """
    call = Call("lstsq", comm, rcond=rcond)
    call.agreed(lambda: check_rcond(rcond))
    call.agreed(lambda: check_response(b))
    summary = reduce_blocks(call, rows := LocalRows(call.facts, local, b, double=True))
    rows.warn_if_reordered(call.comm)
    one_target, dtype = (
        call.facts["the shape of a row of b"] == (),
        np.dtype(call.facts["the dtype of a and b"]),
    )
    x, residuals, rank, s = least_squares(summary, rcond, one_target, dtype)
    return x, residuals, int(rank), s


def regress(local: Any, b: Any, *, intercept: bool = True, weights: Any = None, comm: Any = None) -> Fit:
    """`daskqr.regress` for rows spread over the ranks. Collective, and so is the fit's `update`.

    Every rank gets the fit; its `predict` is local.
    """
    engine, intercept = MpiEngine(comm), Call("regress", comm).agreed(lambda: bool(intercept))
    return Fit(engine.reduce(local, b, weights, intercept=intercept, fitted=None), intercept, engine)


def pca(local: Any, n_components: float | None = None, *, comm: Any = None) -> PCA:
    """`daskqr.pca` for rows spread over the ranks. Collective.

    Every rank gets the result; its `transform` is local.
    """
    call = Call("pca", comm, n_components=n_components)
    call.agreed(lambda: check_n_components(n_components))
    reduced = _reduced(call, LocalRows(call.facts, local, intercept=True, double=True))
    return PCA(reduced, n_components, MpiEngine(comm))


def _reduced(call: Call, rows: LocalRows) -> Reduced:
    summary = reduce_blocks(call, rows)
    return Reduced(
        summary,
        call.facts.get("the column names"),
        np.dtype(call.facts["the dtype"]),
        call.facts.get("the columns' dtypes"),
        call.facts.get("the dimension of the columns"),
    )


class MpiEngine:
    def __init__(self, comm: Any) -> None:
        self._comm = comm

    def reduce(self, a: Any, b: Any, weights: Any, *, intercept: bool, fitted: Columns | None) -> Reduced:
        call = Call("regress", self._comm, intercept=intercept)
        call.agreed(lambda: check_response(b))
        rows = LocalRows(call.facts, a, b, weights, intercept=intercept, double=True, extended=True, fitted=fitted)
        reduced = _reduced(call, rows)
        rows.warn_if_reordered(call.comm)
        return reduced

    def apply(self, affine: Affine, a: Any, *, lazy: bool) -> np.ndarray:
        blocks = [
            affine.apply(block)
            for block in LocalRows({}, a, fitted=Columns(affine.columns, affine.column_dim), gives_rows=True)
        ]
        if len(blocks) == 1:
            return blocks[0]
        return np.concatenate([np.empty((0, *affine.matrix.shape[1:]), affine.dtype), *blocks])
