"""A regression's result: its coefficients and errors from R of [1 a b], its predictions, and more rows."""

import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from ...categories.coding import coded_columns, encoded, keyed
from ...categories.encodings import Codes
from ...categories.keys import warn_of_labels
from ...engine import Affine, Engine, Passes, after_dropping
from ...hints import Array, Comm, DataFrame, Input
from ...kernel import column_norms, narrowed, norm, one_blas_thread, overflow_error, solve_triangular, square
from ...linalg.dependence import drop_dependent
from ...linalg.lost_digits import warn_of_blurred_coefficients
from ...linalg.rounding import noise_level
from ...text import library, warn
from ..fitted import FitState, Fitted
from . import fit_table
from .absorbed import Absorbed
from .design import Design
from .inference import half_width, p_values, robust_f, t_values
from .leverage import Solution
from .request import check_absorb, check_one_target
from .robust import Sandwich
from .update import with_more_rows

_UNSEEN = "which the fit has not seen{}; drop those rows, or update the fit with some"


class Robust(NamedTuple):
    """What robust errors need beyond R."""

    cov_type: str
    passes: Passes


class _Independent(NamedTuple):
    """The columns that are estimated: their places among the named `terms`, and among the `columns` of `whole_r`.

    `r` has those and b, `inverse` is that of their triangle, and `noise` has their levels.
    """

    terms: list[int]
    columns: list[int]
    noise: np.ndarray
    r: np.ndarray
    inverse: np.ndarray
    whole_r: np.ndarray

    @classmethod
    def of(cls, whole_r: np.ndarray, state: FitState, design: Design) -> "_Independent":
        noise = design.noise_levels(state.column_dtypes, state.dtype)
        with one_blas_thread:
            terms, r, inverse = drop_dependent(square(design.r_of_used(whole_r)), noise)
        return cls(terms, [design.used[i] for i in terms], noise[terms], r, inverse, whole_r)

    def without_ones(self) -> "_Independent":
        """Of the rows less their means."""
        terms, columns = ([i - 1 for i in each[1:]] for each in (self.terms, self.columns))
        return _Independent(terms, columns, self.noise[1:], self.r[1:, 1:], self.inverse[1:, 1:], self.whole_r[1:, 1:])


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
        The root of the weighted residual sum of squares over ``n_rows - rank - n_levels``.
    rank : int
        The number of coefficients estimated.
    n_rows : int
        The rows used. Rows of weight zero do not count, nor do singletons.
    within_r_squared : float
        With `absorb`, about the levels' means. Otherwise NaN.
    n_levels, n_singletons : int
        With `absorb`, the levels that have several rows, and those that have one. Otherwise 0.
    """

    __module__ = "daskqr"
    _absorbed: Absorbed | None = None
    within_r_squared, n_levels, n_singletons = math.nan, 0, 0

    def __init__(
        self,
        state: FitState,
        intercept: bool,
        engine: Engine | str,
        robust: Robust | None = None,
        use_t: bool = True,
        absorbed: Absorbed | None = None,
    ) -> None:
        """With `absorbed`, R has a column of ones that stands for its levels, and gets no coefficient."""
        self._state, self._intercept, self._engine = state, intercept, engine
        self.cov_type, self.use_t, self._n_groups = "nonrobust" if robust is None else robust.cov_type, use_t, 0
        if absorbed:
            self._absorbed, self.n_levels, self.n_singletons = absorbed, absorbed.n_levels, absorbed.n_singletons
        self.n_rows, whole_r = state.summary.n_rows, narrowed(state.summary.r)
        if not np.isfinite(whole_r).all():
            raise overflow_error(whole_r.dtype)
        check_one_target(state.summary.n_targets)
        design = Design.of(state, intercept)
        self.names = list(map(design.name, design.used_terms[1:] if absorbed else design.used_terms))
        self._check_enough_rows(0 if absorbed else len(self.names))  # a level may explain many columns

        kept = _Independent.of(whole_r, state, design)
        size, kept = norm(kept.r[:, -1]), kept.without_ones() if absorbed else kept
        self.rank = len(kept.terms)
        self._check_enough_rows(self.rank)
        self.dependent = [self.names[i] for i in sorted(set(range(len(self.names))) - set(kept.terms))]
        self.coef = np.full(len(self.names), np.nan, whole_r.dtype)
        if kept.terms:
            with one_blas_thread:
                self.coef[kept.terms] = solve_triangular(kept.r[:-1, :-1], kept.r[:-1, -1])
        if robust is None:
            self._measure_fit(kept.r[:, -1], size)
            self._set_errors(kept.terms, self.residual_std * kept.inverse)
            warn_of_blurred_coefficients(kept.r[:, :-1], kept.r[:, -1:], self.coef[kept.terms, None], self.n_rows)
        else:
            self._set_robust_errors(robust, kept, size)

    def _set_robust_errors(self, robust: Robust, kept: _Independent, size: float) -> None:
        """The second pass may also correct the coefficients."""
        r, z, residual = kept.r[:-1, :-1], kept.r[:-1, -1], float(kept.r[-1, -1].real)
        sandwich = Sandwich(
            robust.passes, self.cov_type, kept.whole_r, kept.columns, kept.noise, self.n_rows, self._absorbed
        )
        spread = sandwich.spread(Solution(r, kept.inverse, z, self.coef[kept.terms], residual))
        self.coef[kept.terms], self._n_groups = spread.solution.coef, spread.n_groups
        self._measure_fit(np.append(z, spread.solution.residual), size)
        with one_blas_thread:
            self.f_value = robust_f(spread, self._names_intercept)
            self._set_errors(kept.terms, spread.solution.inverse @ spread.factor.conj().T)
        if spread.scores.keys is not None:
            warn_of_labels(spread.scores.keys)
            self._warn_of_few_groups()

    @property
    def _names_intercept(self) -> bool:
        return self._intercept and not self._absorbed

    @property
    def _design(self) -> Design:
        design = Design.of(self._state, self._intercept)
        return design._replace(used=design.used[1:]) if self._absorbed else design

    def _check_enough_rows(self, n_coefficients: int) -> None:
        if self.n_rows > (n := n_coefficients + self.n_levels):
            return
        found = f"there are {self.n_rows}{after_dropping(self._state.summary)}"
        if self._absorbed and not self.n_rows + self.n_singletons:
            raise ValueError(f"there are no rows to fit{after_dropping(self._state.summary)}; pass some with a weight")
        if self._absorbed:
            raise ValueError(
                f"too few rows: {self.n_levels:,} levels and {n_coefficients} coefficients need at least {n + 1:,}, "
                f"but beside {self.n_singletons:,} that are alone in their level {found}. Absorb a coarser key"
            )
        raise ValueError(
            f"too few rows: {n} coefficients and their errors need at least {n + 1} rows, but {found}. "
            "Use fewer columns, or lstsq for the minimum-norm solution"
        )

    def _warn_of_few_groups(self) -> None:
        if self._n_groups <= self.rank:
            warn(
                f"there are only {self._n_groups:,} groups for {self.rank:,} coefficients, so the clustered errors "
                "may be far too small, and their covariance is singular; use finer groups, or fewer columns"
            )

    def _measure_fit(self, z: np.ndarray, size: float) -> None:
        """From R's last column: Q^H b, and then the residual. `size` is the length of b."""
        freedom, residual, first = (
            self.n_rows - self.rank - self.n_levels,
            float(z[-1].real),
            int(self._names_intercept),
        )
        self.residual_std = residual / math.sqrt(freedom)

        def unexplained(variation: float) -> float:
            return math.nan if variation <= noise_level(z.dtype) * size else (residual / variation) ** 2

        explained, variation = norm(z[first:-1]), norm(z[first:])
        with np.errstate(all="ignore"):  # an exact fit has no error
            f_value = (np.float64(explained) / self.residual_std) ** 2 / (self.rank - first)
        self.f_value = math.nan if math.isnan(unexplained(variation)) else float(f_value)
        if self._absorbed:
            self.within_r_squared = 1 - unexplained(variation)
            variation = math.hypot(variation, self._absorbed.variation_between())
        self.r_squared = 1 - unexplained(variation)
        self.adj_r_squared = 1 - unexplained(variation) * (self.n_rows - self._intercept) / freedom

    def _set_errors(self, kept: list[int], root: np.ndarray) -> None:
        """`root` times its conjugate transpose is the covariance."""
        n = len(self.coef)
        self.stderr, self.cov = np.full(n, np.nan), np.full((n, n), np.nan, root.dtype)
        self.stderr[kept] = column_norms(root.T)
        with one_blas_thread, np.errstate(all="ignore"):
            self.cov[np.ix_(kept, kept)] = root @ root.conj().T
        self.t_values = t_values(self.coef, self.stderr)
        self.p_values = p_values(self.t_values, self._freedom)

    @property
    def _freedom(self) -> float:
        if not self.use_t:
            return math.inf
        return self._n_groups - 1 if self._n_groups else self.n_rows - self.rank - self.n_levels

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

    def predict(self, a: Input, *, absorb: Input | None = None) -> Array:
        """The fitted values for the rows of `a`. A dataframe's columns are matched by name.

        The Dask engine returns a lazy array for lazy or on-disk input; otherwise, and on the
        MPI engine, the result is a NumPy array. Dependent columns count as zero. A level that
        the fit has not seen is an error. A fit that was made with `absorb` needs these rows' levels.
        """
        check_absorb(self._absorbed is not None, absorb)
        engine, design, coef = self._own_engine(), self._design, np.where(np.isnan(self.coef), 0, self.coef)
        slopes, fitted = design.slopes(coef), self._state.fitted_columns
        offset = coef[0] if self._names_intercept else 0
        affine = Affine(np.zeros(len(slopes)), slopes, offset, coef.dtype, coded_columns(fitted, design.seen))
        if design.seen:
            a = encoded(
                engine,
                a,
                fitted,
                Codes(design.seen, fitted.names, _UNSEEN.format(", or only in singletons" * bool(self.n_singletons))),
            )
        if self._absorbed:
            by_term = np.zeros(len(design.terms))
            by_term[design.used] = coef
            affine = self._absorbed.with_intercepts(affine, by_term[1:])
        return engine.map(affine, a, lazy=False, beside={"absorb": keyed(engine, absorb, "absorb")})

    def update(
        self, a: Input, b: Input, *, weights: Input | None = None, absorb: Input | None = None, comm: Comm | None = None
    ) -> "Fit":
        """A new fit with these rows added, and any new levels. The old rows are not needed.

        On MPI it is collective, over `comm` or else the fit's own communicator. A fit that was
        pickled keeps only ``COMM_WORLD`` and ``COMM_SELF``. A fit with robust errors cannot be updated.
        One that was made with `absorb` needs these rows' levels.
        """
        if self.cov_type != "nonrobust":
            raise ValueError(
                f"update cannot keep cov_type={self.cov_type!r} right: new rows change the residuals of the old ones, "
                "which the fit does not have. Call regress on all the rows"
            )
        engine = self._engine_on(comm)
        state, absorbed = with_more_rows(engine, self._state, self._intercept, self._absorbed, a, b, weights, absorb)
        return Fit(state, self._intercept, engine, use_t=self.use_t, absorbed=absorbed)

    def __getstate__(self) -> dict[str, object]:
        return super().__getstate__() | ({"_absorbed": self._absorbed.as_plain_data()} if self._absorbed else {})

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        if absorbed := saved.get("_absorbed"):
            self._absorbed = Absorbed.from_plain_data(**absorbed)

    def __repr__(self) -> str:
        return fit_table.as_text(self)

    def _repr_html_(self) -> str:
        return fit_table.as_html(self)
