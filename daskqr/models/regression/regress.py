"""Linear regression from R of [1 a b]."""

import numpy as np

from ...engine import Engine
from ...hints import Input
from ..fitted import FitState
from .absorbed import Absorbed
from .fit import Fit, Robust
from .request import RegressionInput
from .robust import check_cov_type


def regress(
    engine: Engine,
    a: Input,
    b: Input,
    *,
    intercept: bool = True,
    weights: Input | None = None,
    cov_type: str = "nonrobust",
    groups: Input | None = None,
    use_t: bool | None = None,
    absorb: Input | None = None,
) -> Fit:
    """Fit a linear regression of `b` on the columns of `a`, now, in one pass, or two for robust errors.

    A column that depends on earlier ones gets NaN, and is named in `Fit.dependent`.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes. A dataframe's columns name the coefficients. A categorical
        column is coded against its first level; levels that are not known cost a pass over it.
    b : array_like
        The response: one value per row.
    intercept : bool
        Whether to fit a constant, as the first coefficient.
    weights : array_like, optional
        One per row, not negative, inversely proportional to the row's variance.
    cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"}
        The kind of standard errors, with statsmodels' meanings and corrections.
    groups : array_like, optional
        For "cluster": each row's group, as numbers, text or categories.
    use_t : bool, optional
        Whether p-values and intervals are from t, as Stata's are, or from the normal distribution.
        With g clusters t has g - 1 degrees of freedom. The default is t for "nonrobust", and with `absorb`.
    absorb : array_like, optional
        Each row's level of one key, of the kinds that `groups` takes. Every level gets its own intercept,
        in place of the common one, and at the cost of one mean row. Rows that are alone in their level
        are left out, and the degrees of freedom are pyfixest's. It refuses HC2 and HC3.

    Returns
    -------
    Fit
        On MPI its `update` is collective, and its `predict` local.
    """
    check_cov_type(cov_type, groups, absorbs=(absorbs := absorb is not None))
    if not isinstance(use_t, bool | np.bool_ | None):
        raise TypeError(f"use_t must be True, False or None, not {use_t!r}")
    intercept, is_plain = bool(intercept), cov_type == "nonrobust"
    with_t = is_plain or absorbs if use_t is None else bool(use_t)
    given = RegressionInput(a, b, weights, {"groups": groups, "absorb": absorb})
    request, levels = given.request(engine, intercept and not absorbs)
    if is_plain and not absorbs:
        return Fit(FitState.of(engine.reduce(request, now=True), levels), intercept, engine, use_t=with_t)

    passes = engine.one_pass(request) if is_plain else engine.passes(request, reread=True)
    robust = None if is_plain else Robust(cov_type, passes)
    if not absorbs:
        return Fit(FitState.of(passes.reduce(now=True), levels), intercept, engine, robust, with_t)
    state, absorbed = Absorbed.of(engine, passes, levels)
    absorbed.warn_of_levels()
    return Fit(state, True, engine, robust, with_t, absorbed)
