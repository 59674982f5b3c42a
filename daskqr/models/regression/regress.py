"""Linear regression from R of [1 a b]."""

import math
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from ...categories.coding import LevelsByColumn, coded_columns, encoded, keyed, with_codes
from ...categories.encodings import Codes
from ...categories.group_labels import warn_of_labels
from ...engine import Affine, Engine, Passes, after_dropping
from ...hints import Array, Comm, DataFrame, Input
from ...kernel import column_norms, narrowed, norm, one_blas_thread, overflow_error, solve_triangular, square
from ...linalg.dependence import drop_dependent
from ...linalg.lost_digits import warn_of_blurred_coefficients
from ...linalg.rounding import noise_level
from ...rows import Columns, Request, check_response
from ...text import library, warn
from ..fitted import FitState, Fitted
from . import fit_table
from .design import Design, terms_of, with_levels
from .inference import half_width, p_values, robust_f
from .leverage import Solution
from .robust import Sandwich, check_cov_type

_UNSEEN = "which the fit has not seen; drop those rows, or update the fit with some"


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
) -> "Fit":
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
        With g clusters t has g - 1 degrees of freedom. The default is t for "nonrobust" alone.

    Returns
    -------
    Fit
        On MPI its `update` is collective, and its `predict` local.
    """
    check_cov_type(cov_type, groups)
    if not isinstance(use_t, bool | np.bool_ | None):
        raise TypeError(f"use_t must be True, False or None, not {use_t!r}")
    intercept, with_t = bool(intercept), cov_type == "nonrobust" if use_t is None else bool(use_t)
    keys = keyed(engine, groups)
    a, levels = with_codes(engine, a)
    request = _request(a, b, weights, intercept, coded_columns(Columns(), levels), keys)
    if cov_type == "nonrobust":
        reduction, robust = engine.reduce(request, now=True), None
    else:
        robust = _Robust(cov_type, engine.passes(request, reread=True), groups)
        reduction = robust.passes.reduce(now=True)
    return Fit(FitState.of(reduction)._replace(levels=levels), intercept, engine, robust, use_t=with_t)


class _Robust(NamedTuple):
    """What robust errors need beyond R. `groups` is as the user passed it."""

    cov_type: str
    passes: Passes
    groups: Input | None


def _request(
    a: Input, b: Input, weights: Input | None, intercept: bool, columns: Columns, keys: Input | None = None
) -> Request:
    check_response(b)
    request = Request(a, b, weights, intercept, "extended", columns, beside={"groups": keys})
    return replace(request, check=lambda layout: _check_one_target(layout.n_targets))


def _more_rows(
    engine: Engine, a: Input, b: Input, weights: Input | None, intercept: bool, fitted: Columns, earlier: LevelsByColumn
) -> FitState:
    a, levels = with_codes(engine, a, fitted, earlier)
    request = _request(a, b, weights, intercept, coded_columns(fitted, levels))
    return FitState.of(engine.reduce(request, now=True))._replace(levels=levels)


def _check_one_target(n_targets: float) -> None:
    if n_targets > 1 or n_targets == 0:
        raise ValueError(f"regress fits one response, but b has {n_targets} columns; lstsq takes several")


class Fit(Fitted):
    """A linear regression, as `regress` returns it. Printing it gives a table.

    Attributes
    ----------
    names : list of str
        One per coefficient: "intercept", then a dataframe's columns, or else x0, x1, ...
        A level is named as in "carrier[AA]".
    coef, stderr, t_values, p_values : numpy.ndarray
        In the order of `names`; NaN for a dependent column. P-values are two-sided.
    use_t : bool
        Whether p-values and intervals are from t, or else from the normal distribution.
    cov : numpy.ndarray
        The covariance of the coefficients.
    cov_type : str
        As it was passed.
    dependent : list of str
        The columns left out because they depend on earlier ones.
    r_squared, adj_r_squared : float
        About the mean if there is an intercept, else about zero, and printed as "uncentred".
    f_value : float
        The F statistic for all coefficients but the intercept. With robust errors it is Wald's, and
        is NaN where `cov` is singular to within rounding, as with fewer groups than coefficients.
    residual_std : float
        The root of the weighted residual sum of squares over ``n_rows - rank``.
    rank : int
        The number of coefficients estimated.
    n_rows : int
        The rows used. Rows of weight zero do not count.
    """

    __module__ = "daskqr"

    def __init__(
        self, state: FitState, intercept: bool, engine: Engine | str, robust: _Robust | None = None, use_t: bool = True
    ) -> None:
        self._state, self._intercept, self._engine = state, intercept, engine
        summary = state.summary._replace(r=narrowed(state.summary.r))
        if not np.isfinite(summary.r).all():
            raise overflow_error(summary.r.dtype)
        _check_one_target(summary.n_targets)
        design = Design.of(state, intercept)
        n, self.n_rows = len(design.used), summary.n_rows
        if self.n_rows <= n:
            raise ValueError(
                f"too few rows: {n} coefficients and their errors need at least {n + 1} rows, but there "
                f"are {self.n_rows}{after_dropping(summary)}. Use fewer columns, or lstsq for the minimum-norm solution"
            )
        self.names = list(map(design.name, design.used_terms))

        precisions = _precisions(state, intercept) + "d"  # the intercept's comes last
        noise = np.array([noise_level(precisions[term.column]) for term in design.used_terms])
        self.coef = np.full(n, np.nan, summary.r.dtype)
        with one_blas_thread:
            kept, r, inverse = drop_dependent(square(design.r_of_used(summary.r)), noise)
            if kept:
                self.coef[kept] = solve_triangular(r[:-1, :-1], r[:-1, -1])
        self.rank = len(kept)
        self.dependent = [self.names[i] for i in sorted(set(range(n)) - set(kept))]
        self.cov_type, self.use_t, self._n_groups = "nonrobust" if robust is None else robust.cov_type, use_t, 0
        if robust is None:
            self._measure_fit(r[:, -1])
            self._set_errors(kept, self.residual_std * inverse)
            warn_of_blurred_coefficients(r[:, :-1], r[:, -1:], self.coef[kept, None], self.n_rows)
            return

        columns = [design.used[i] for i in kept]
        sandwich = Sandwich(robust.passes, self.cov_type, summary.r, columns, noise[kept], self.n_rows)
        spread = sandwich.spread(Solution(r[:-1, :-1], inverse, r[:-1, -1], self.coef[kept], float(r[-1, -1].real)))
        self.coef[kept], self._n_groups = spread.solution.coef, spread.n_groups
        self._measure_fit(np.append(r[:-1, -1], spread.solution.residual))
        with one_blas_thread:
            self.f_value = robust_f(spread, intercept)
            self._set_errors(kept, spread.solution.inverse @ spread.factor.conj().T)
        if spread.scores.keys is not None:
            warn_of_labels(self._own_engine(), robust.groups, spread.scores.keys, has_marks=spread.scores.has_marks)
            self._warn_of_few_groups()

    def _warn_of_few_groups(self) -> None:
        if self._n_groups <= self.rank:
            warn(
                f"there are only {self._n_groups:,} groups for {self.rank:,} coefficients, so the clustered errors "
                "may be far too small, and their covariance is singular; use finer groups, or fewer columns"
            )

    def _measure_fit(self, z: np.ndarray) -> None:
        """From R's last column: Q^H b, and then the residual."""
        freedom, residual, first = self.n_rows - self.rank, float(z[-1].real), int(self._intercept)
        self.residual_std = residual / math.sqrt(freedom)
        explained, variation, size = norm(z[first:-1]), norm(z[first:]), norm(z)
        constant = variation <= noise_level(z.dtype) * size
        unexplained = math.nan if constant else (residual / variation) ** 2
        self.r_squared, self.adj_r_squared = 1 - unexplained, 1 - unexplained * (self.n_rows - first) / freedom
        with np.errstate(all="ignore"):  # an exact fit has no error
            f_value = (np.float64(explained) / self.residual_std) ** 2 / (self.rank - first)
        self.f_value = math.nan if constant else float(f_value)

    def _set_errors(self, kept: list[int], root: np.ndarray) -> None:
        """`root` times its conjugate transpose is the covariance."""
        n = len(self.coef)
        self.stderr, self.cov = np.full(n, np.nan), np.full((n, n), np.nan, root.dtype)
        self.stderr[kept] = column_norms(root.T)
        with one_blas_thread, np.errstate(all="ignore"):
            self.cov[np.ix_(kept, kept)] = root @ root.conj().T
            self.t_values = self.coef / self.stderr
        self.p_values = p_values(self.t_values, self._freedom)

    @property
    def _freedom(self) -> float:
        if not self.use_t:
            return math.inf
        return self._n_groups - 1 if self._n_groups else self.n_rows - self.rank

    def conf_int(self, *, alpha: float = 0.05) -> np.ndarray:
        """The lower and upper end of each coefficient's interval, as two columns. The default is 95%."""
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise ValueError(f"alpha must lie between 0 and 1, as 0.05 does for a 95% interval, not {alpha!r}")
        if np.iscomplexobj(self.coef):
            raise TypeError("complex coefficients have no intervals; use stderr, or cov")
        return self.coef[:, None] + np.outer(self.stderr, [-1, 1]) * half_width(alpha, self._freedom)

    def to_frame(self) -> DataFrame:
        """A pandas dataframe with a row for each name: coef, stderr, t, p, and lower and upper of the 95% interval."""
        return library("pandas", "dataframe", "to_frame").DataFrame(fit_table.columns_of(self), index=self.names)

    def predict(self, a: Input) -> Array:
        """The fitted values for the rows of `a`. A dataframe's columns are matched by name.

        The Dask engine returns a lazy array for lazy or on-disk input; otherwise, and on the
        MPI engine, the result is a NumPy array. Dependent columns count as zero. A level that
        the fit has not seen is an error.
        """
        state, engine = self._state, self._own_engine()
        design, coef = Design.of(state, self._intercept), np.where(np.isnan(self.coef), 0, self.coef)
        slopes, fitted = design.slopes(coef), state.fitted_columns
        offset = coef[0] if self._intercept else 0
        affine = Affine(np.zeros(len(slopes)), slopes, offset, coef.dtype, coded_columns(fitted, design.seen))
        if design.seen:
            a = encoded(engine, a, fitted, Codes(design.seen, fitted.names, _UNSEEN))
        return engine.map(affine, a, lazy=False)

    def update(self, a: Input, b: Input, *, weights: Input | None = None, comm: Comm | None = None) -> "Fit":
        """A new fit with these rows added, and any new levels. The old rows are not needed.

        On MPI it is collective, over `comm` or else the fit's own communicator. A fit that was
        pickled keeps only ``COMM_WORLD`` and ``COMM_SELF``. A fit with robust errors cannot be updated.
        """
        if self.cov_type != "nonrobust":
            raise ValueError(
                f"update cannot keep cov_type={self.cov_type!r} right: new rows change the residuals of the old ones, "
                "which the fit does not have. Call regress on all the rows"
            )
        engine, old, intercept = self._engine_on(comm), self._state, self._intercept
        new = engine.run(_more_rows, a, b, weights, intercept, old.fitted_columns, old.levels or {})
        _check_one_target(new.summary.n_targets)
        state = with_levels(old, intercept, new.levels or {}).with_rows(new, other_columns=1 + intercept)
        return Fit(state, intercept, engine, use_t=self.use_t)

    def __repr__(self) -> str:
        return fit_table.as_text(self)

    def _repr_html_(self) -> str:
        return fit_table.as_html(self)


def _precisions(state: FitState, intercept: bool) -> str:
    """Of each column of a."""
    width = max((term.column + 1 for term in terms_of(state, intercept)), default=0)
    return state.column_dtypes or state.dtype.char * width
