"""Least squares, regression and PCA: one pass each."""

import math
from collections.abc import Iterable
from operator import getitem
from typing import Any

import dask.array as da
import numpy as np

from ..kernel.block import Block
from ..rows.labels import warn_reordered
from ..rows.names import Columns
from ..rows.pairing import Operands, input_dtype, paired, warn_if_reordered
from ..solve.components import PCA, check_n_components
from ..solve.engine import Affine, Reduced, check_response
from ..solve.least_squares import check_rcond, least_squares
from ..solve.regression import Fit, check_one_target
from .labels import reordered_operands, warned
from .reduction import reduce_shards
from .shards import shards_of
from .tasks import compute_objects, single_task, tall_array


def lstsq(a: Any, b: Any, rcond: float | None = None) -> tuple[da.Array, da.Array, da.Array, da.Array]:
    """The least-squares solution of ``a @ x = b``, in one pass over [a b] and without Q.

    Like NumPy's, it works in double precision, and gives the minimum-norm solution where `a`
    is rank-deficient. For standard errors, an intercept or weights, use `regress`.

    Parameters
    ----------
    a : array_like
        m by n: anything that `tsqr_r` takes.
    b : array_like
        m, or m by k, chunked in any way. The work grows with (n + k) squared.
    rcond : float, optional
        Singular values up to this share of the largest count as zero. The default is
        ``eps * max(m, n)``.

    Returns
    -------
    x, residuals, rank, s : dask.array.Array
        As in `numpy.linalg.lstsq`. `residuals` is empty unless m > n and `a` has full rank, so
        its length is unknown until it is computed.
    """
    check_rcond(rcond)
    given = _with_response(a, b)
    shards, dtype = shards_of(given, double=True), input_dtype(given)
    one_target, real = given["b"].ndim == 1, np.finfo(dtype).dtype
    summary = reduce_shards(shards)
    if (reordered := reordered_operands(given)) is not None:
        summary = single_task(warned, summary, reordered)
    solution = single_task(least_squares, summary, rcond, one_target, dtype)
    n = shards.n - shards.n_targets
    x_shape = (n,) if one_target else (n, shards.n_targets)
    s_length = math.nan if math.isnan(shards.m + n) else min(shards.m, n)
    return (
        single_task(getitem, solution, 0, name="x", shape=x_shape, dtype=dtype),
        single_task(getitem, solution, 1, name="residuals", shape=(math.nan,), dtype=real),
        single_task(getitem, solution, 2, name="rank", shape=(), dtype=int),
        single_task(getitem, solution, 3, name="s", shape=(s_length,), dtype=real),
    )


def regress(a: Any, b: Any, *, intercept: bool = True, weights: Any = None) -> Fit:
    """Fit a linear regression of `b` on the columns of `a`, now, in one pass.

    A column that depends on earlier ones gets NaN, and is named in `Fit.dependent`.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes. A dataframe's columns name the coefficients.
    b : array_like
        The response: one value per row.
    intercept : bool
        Whether to fit a constant, as the first coefficient.
    weights : array_like, optional
        One per row, not negative, inversely proportional to the row's variance.
    """
    engine = DaskEngine()
    return Fit(engine.reduce(a, b, weights, intercept=bool(intercept), fitted=None), bool(intercept), engine)


def pca(a: Any, n_components: float | None = None) -> PCA:
    """Compute the principal components of `a`, now, in one pass, centring included.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    n_components : int or float, optional
        How many to keep, or the fraction of the variance that they must exceed. By default, all.
    """
    check_n_components(n_components)
    given = paired({"a": a})
    if isinstance(n := given["a"].shape[1], int):
        check_n_components(n_components, n)
    return PCA(_reduced(given, intercept=True), n_components, DaskEngine())


def _with_response(a: Any, b: Any, weights: Any = None, fitted: Columns | None = None) -> Operands:
    check_response(b)
    given = paired({"a": a, "b": b, "weights": weights}, fitted=fitted)
    warn_if_reordered(given)
    return given


def _reduced(given: Operands, *, intercept: bool) -> Reduced:
    shards = shards_of(given, intercept=intercept, double=True, extended="b" in given)
    if "b" in given:
        check_one_target(shards.n_targets)
    summary, reordered = compute_objects(single_task(_both, reduce_shards(shards), reordered_operands(given)))[0]
    for name in reordered or ():
        warn_reordered(name)
    a = given["a"]
    return Reduced(summary, a.names, a.dtype, a.column_dtypes, Columns.of(a).dim)


def _both(first: Any, second: Any) -> tuple[Any, Any]:
    return first, second


class DaskEngine:
    def reduce(self, a: Any, b: Any, weights: Any, *, intercept: bool, fitted: Columns | None) -> Reduced:
        return _reduced(_with_response(a, b, weights, fitted), intercept=intercept)

    def apply(self, affine: Affine, a: Any, *, lazy: bool) -> Any:
        given = paired({"a": a}, fitted=Columns(affine.columns, affine.column_dim), gives_rows=True)
        shards = shards_of(given)
        affine.check_width(shards.n)
        dtype = np.promote_types(affine.dtype, shards.dtype)
        result = tall_array(_mapped, [shards.tasks], shards.row_chunks, affine.matrix.shape[1:], dtype, affine)
        if lazy or given["a"].lazy is not None or given["a"].on_disk:
            return result
        return result.compute(scheduler="threads")


def _mapped(shard: Iterable[Block], affine: Affine) -> np.ndarray:
    (block,) = shard
    return affine.apply(block)
