"""LinearRegression and Ridge."""

from numbers import Real
from typing import ClassVar, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils.validation import check_is_fitted

from ..engine import Affine, Engine
from ..hints import Array, Comm, Input
from ..kernel import Summary, one_blas_thread
from ..linalg.lost_digits import warn_of_blurred_coefficients
from ..linalg.rounding import noise_level
from ..linalg.small_svd import singular_values
from ..models.fitted import FitState
from ..models.ridge.problem import Errors, Problem
from ..rows import Layout, Request
from ..text import warn
from .base import Estimator, FitOptions, check_some_weight
from .inputs import engine_for, is_plain, warn_of_labels

_MOST_BLUR = 1e-3


class LinearModel(Estimator):
    fit_intercept: bool
    _squeezes = True  # whether a y of one column gives a vector of coefficients

    def fit(self, X: Input, y: Input, sample_weight: Input | None = None, *, comm: Comm | None = None) -> Self:
        """Fit the model to anything that `daskqr.lstsq` takes. With `comm` it is collective, over each rank's rows."""
        return self._fitted(X, self._given(y), sample_weight, comm)

    def predict(self, X: Input) -> Array:
        """Lazy for lazy or on-disk input, and otherwise a NumPy array."""
        check_is_fitted(self)
        matrix = np.asarray(self.coef_).T
        return self._mapped(X, Affine(np.zeros(len(matrix)), matrix, self.intercept_, matrix.dtype))

    def score(self, X: Input, y: Input, sample_weight: Input | None = None) -> float:
        """R-squared, averaged over the targets. Lazy input takes one pass, in which its rows stay paired."""
        check_is_fitted(self)
        all_plain = all(x is None or is_plain(x) for x in (X, y, sample_weight)) and not hasattr(y, "columns")
        if all_plain and not _has_constant_target(y):
            warn_of_labels(a=X, b=y, weights=sample_weight)
            return float(super().score(X, y, sample_weight))  # type: ignore[misc]
        engine, coef = engine_for(X, y, sample_weight), np.atleast_2d(self.coef_).T
        summary = engine.reduce(self._request(engine, X, self._given(y), sample_weight, more=True), now=True).computed
        check_some_weight(summary)
        if (found := (summary.r.shape[1] - 1 - summary.n_targets, summary.n_targets)) != coef.shape:
            raise ValueError(
                "X has {} columns and y {}, but the fit was made with {} and {}".format(*found, *coef.shape)
            )
        return float(Errors.of(summary, coef, np.atleast_1d(self.intercept_)).r_squared().mean())

    def _given(self, y: Input | None) -> Input:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        return y

    def _set_coefficients(
        self, problem: Problem, coef: np.ndarray, layout: Layout, dtype: np.dtype, *, is_later: bool = False
    ) -> None:
        intercepts, is_vector = problem.intercepts(coef).astype(dtype), layout.b_row == ()
        self._targets = self._targets if is_later else layout.b_names
        self.coef_ = (coef[:, 0] if is_vector or (self._squeezes and coef.shape[1] == 1) else coef.T).astype(dtype)
        self.intercept_ = 0.0 if not self.fit_intercept else intercepts[0] if is_vector else intercepts

    def _warn_of_rounding(self, summary: Summary, problem: Problem, coef: np.ndarray, dtype: np.dtype) -> None:
        first, end = int(not self.fit_intercept), len(coef) + 1
        all_coef = np.vstack([problem.intercepts(coef), coef])[first:]
        warn_of_blurred_coefficients(summary.r[:, first:end], summary.r[:, end:], all_coef, summary.n_rows)
        _warn_if_too_coarse(summary, problem, coef, dtype)


def _has_constant_target(y: object) -> bool:
    """scikit-learn would score it 0 for a miss in the last bit."""
    values = np.atleast_1d(np.asarray(y))
    return len(values) > 1 and bool((values == values[0]).all(axis=0).any())


def _warn_if_too_coarse(summary: Summary, problem: Problem, coef: np.ndarray, dtype: np.dtype) -> None:
    """As in scikit-learn, the model of a float32 X is float32, which cannot hold a small change of a large number."""
    if dtype != np.float32:
        return
    means = summary.r[0, 1 : len(coef) + 1] / summary.r[0, 0]  # the problem has none without an intercept
    terms = abs(problem.intercepts(coef)) + abs(means) @ abs(coef)
    errors = Errors.of_residuals(summary, np.zeros(summary.n_targets))
    deviations = np.sqrt(errors.variation / errors.weight)
    is_blurred = (np.finfo(dtype).eps * terms > _MOST_BLUR * deviations) & (deviations > 0)
    if is_blurred.any():
        warn(
            "X is float32, and so are the intercept and the predictions, which the large means of X or y leave "
            "with under three digits of y's spread; convert X to float64, or subtract the means"
        )


def noise_of(dtype: np.dtype, column_dtypes: str | None) -> np.ndarray:
    return np.array(list(map(noise_level, column_dtypes or dtype.char)))


class _FromOneR(LinearModel):
    def partial_fit(self, X: Input, y: Input, sample_weight: Input | None = None, *, comm: Comm | None = None) -> Self:
        """Add rows to those of `fit` and of earlier calls. The result is that of one fit to all."""
        return self._fitted(X, self._given(y), sample_weight, comm, partial=True)

    def _solve(self, problem: Problem, state: FitState) -> np.ndarray:
        raise NotImplementedError

    def _fit(self, engine: Engine, request: Request, options: FitOptions) -> FitState:
        state, layout = self._all_rows(engine, request, more=options.more)
        problem = Problem.of(state.summary, self.fit_intercept, noise_of(state.dtype, state.column_dtypes))
        with one_blas_thread:
            coef = self._solve(problem, state)
            self._set_coefficients(problem, coef, layout, state.dtype, is_later=options.more)
        self._keep(state)
        self._warn_of_rounding(state.summary, problem, coef, state.dtype)
        return state


class LinearRegression(_FromOneR, linear_model.LinearRegression):
    """scikit-learn's LinearRegression, in one pass. Dependent columns get the shortest solution.

    Parameters
    ----------
    fit_intercept, positive : bool
        As in scikit-learn.
    copy_X : bool
        X is never changed.
    tol : float, optional
        Singular values up to this share of the largest count as zero. By default only those do
        that may be rounding, whatever the columns' units. With `positive` it has no effect.
    n_jobs
        It has no effect: Dask's scheduler sets the threads.
    """

    _namesake = linear_model.LinearRegression
    _honoured = ("fit_intercept", "copy_X", "tol", "positive")
    _without_effect = ("n_jobs",)
    _parameter_constraints: ClassVar = _namesake._parameter_constraints | {
        "tol": [None, *_namesake._parameter_constraints["tol"]]
    }
    _squeezes = False

    def __init__(
        self,
        *,
        fit_intercept: bool = True,
        copy_X: bool = True,
        tol: float | None = None,
        n_jobs: int | None = None,
        positive: bool = False,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, copy_X=copy_X, tol=tol, n_jobs=n_jobs, positive=positive)

    def _solve(self, problem: Problem, state: FitState) -> np.ndarray:
        coef, self.rank_ = problem.least_squares() if self.tol is None or self.positive else problem.truncated(self.tol)
        if self.tol is None and not self.positive and self.rank_ < len(coef):
            _warn_if_only_rounding_depends(problem, self.rank_)
        count = min(state.summary.n_rows, len(coef))
        self.singular_ = singular_values(problem.a, count).astype(state.dtype)
        return problem.not_negative() if self.positive else coef


def _warn_if_only_rounding_depends(problem: Problem, rank: int) -> None:
    """Whole numbers, such as years and their squares, may be exact in float32."""
    finest = np.minimum(problem.noise_level, noise_level("d"))
    if (finest < problem.noise_level).any() and rank < problem._replace(noise_level=finest).least_squares()[1]:
        warn(
            "some columns of X count as dependent, since the rounding of float32 could explain what sets them apart; "
            "if their values are exact, convert X to float64"
        )


class Ridge(_FromOneR, linear_model.Ridge):
    """scikit-learn's Ridge, solved directly in one pass, so that `n_iter_` is 1.

    Parameters
    ----------
    alpha : float, or one for each target
        The penalty.
    fit_intercept, positive : bool
        As in scikit-learn.
    copy_X : bool
        X is never changed.
    solver, max_iter, tol, random_state
        They have no effect: the answer is computed directly.
    """

    _namesake = linear_model.Ridge
    _honoured = ("alpha", "fit_intercept", "copy_X", "positive")
    _without_effect = ("solver", "max_iter", "tol", "random_state")
    _parameter_constraints: ClassVar = _namesake._parameter_constraints | {
        "alpha": [*_namesake._parameter_constraints["alpha"], "array-like"]  # scikit-learn 1.7 takes no list
    }

    def _solve(self, problem: Problem, state: FitState) -> np.ndarray:
        alphas, count = checked_penalties(self.alpha), state.summary.n_targets
        if len(alphas) not in (1, count):
            raise ValueError(f"alpha has {len(alphas)} penalties, but y has {count} target(s); pass one, or one each")
        self.solver_, self.n_iter_ = "svd", np.ones(count, int)
        return by_target(problem, np.broadcast_to(alphas, count), positive=self.positive)


def checked_penalties(alphas: object) -> np.ndarray:
    found = np.asarray([alphas] if isinstance(alphas, Real) else alphas, float).ravel()
    if not len(found) or not (np.isfinite(found) & (found >= 0)).all():
        raise ValueError(f"penalties must be finite and not negative, not {alphas!r}")
    return found


def by_target(problem: Problem, alphas: np.ndarray, *, positive: bool = False) -> np.ndarray:
    """The coefficients, where each target has its own penalty."""
    coef = np.empty((problem.a.shape[1], len(alphas)))
    for alpha in np.unique(alphas):
        own = problem._replace(b=problem.b[:, alphas == alpha])
        coef[:, alphas == alpha] = own.not_negative(alpha) if positive else own.ridges(np.array([alpha]))[0]
    return coef
