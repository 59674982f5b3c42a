"""RidgeCV."""

from collections.abc import Callable
from itertools import chain
from typing import ClassVar, Self

import numpy as np
from sklearn import linear_model
from sklearn.utils.metadata_routing import UNUSED

from ..engine import Engine, Reduction
from ..hints import Comm, Input
from ..kernel import one_blas_thread
from ..models.fitted import FitState
from ..models.ridge.folds import trials_of_folds, trials_of_splits
from ..models.ridge.leave_one_out import errors_one_out
from ..models.ridge.problem import Errors, Problem
from ..rows import Request
from .base import FitOptions, check_some_weight
from .linear import LinearModel, by_target, checked_penalties, noise_of
from .splitters import folds_and_splits, paired_groups

_SCORES: dict[str, Callable[[Errors], np.ndarray]] = {
    "r2": Errors.r_squared,
    "neg_mean_squared_error": lambda errors: -errors.mean_squared(),
    "neg_root_mean_squared_error": lambda errors: -np.sqrt(errors.mean_squared()),
}


class RidgeCV(LinearModel, linear_model.RidgeCV):
    """scikit-learn's RidgeCV. Any number of penalties over k folds take one pass, with one triangle for each fold.

    Parameters
    ----------
    alphas : array_like
        The penalties to choose from.
    cv : int, splitter or iterable of splits, optional
        A number means that many runs of neighbouring rows. Input of unknown length costs a pass to
        count them. Splits that overlap, or that do not train on all other rows, cost a pass for every
        ten. By default one row is left out at a time, which takes a second pass.
    scoring : {"r2", "neg_mean_squared_error", "neg_root_mean_squared_error"}, optional
        The default is R-squared over folds, and the squared error where one row is left out.
    fit_intercept, alpha_per_target : bool
        As in scikit-learn.
    gcv_mode
        It has no effect: the errors are computed directly.
    store_cv_results : False
        The error of each row is not kept.
    """

    _namesake = linear_model.RidgeCV
    _honoured = ("alphas", "fit_intercept", "cv", "alpha_per_target")
    _without_effect = ("gcv_mode",)
    _limited: ClassVar = {"scoring": (None, *_SCORES)}

    __metadata_request__fit: ClassVar = {"groups": UNUSED}  # the splitter asks for them

    def fit(
        self,
        X: Input,
        y: Input,
        sample_weight: Input | None = None,
        *,
        groups: Input | None = None,
        comm: Comm | None = None,
    ) -> Self:
        """As `Ridge.fit`. `groups` is for a splitter such as GroupKFold, and on MPI has those of all ranks' rows."""
        if groups is not None and not hasattr(self.cv, "split"):
            raise ValueError(f"groups cannot be honoured by cv={self.cv!r}; pass a splitter such as GroupKFold")
        return self._fitted(X, self._given(y), sample_weight, comm, groups=groups)

    def _fit(self, engine: Engine, request: Request, options: FitOptions) -> FitState:
        alphas = checked_penalties(self.alphas)
        if self.cv is None and not alphas.all():
            raise ValueError("leaving one row out needs penalties above zero; drop the zero, or pass cv=5")
        groups = paired_groups(engine, request, self.cv, options.groups)
        passes = engine.passes(request, reread=True)
        layout = passes.layout
        model = alphas, self.fit_intercept, noise_of(layout.dtype, layout.column_dtypes)
        if self.cv is None:
            check_some_weight(summary := passes.reduce(now=True).computed)
            errors, m = errors_one_out(passes, summary, *model)
            scores = -errors.residual / m if self.scoring is None else _SCORES[self.scoring](errors)
        else:
            folds, splits = folds_and_splits(engine, passes, self.cv, request.b, groups)
            summary, trials = trials_of_folds(passes, folds)
            trials = chain(trials, trials_of_splits(passes, splits))
            scores = np.mean([self._score(each.errors(*model), each.test.n_rows) for each in trials], axis=0)

        scores = scores if self.alpha_per_target and summary.n_targets > 1 else scores.mean(axis=1)
        self.alpha_, self.best_score_ = engine.team.once(lambda: (alphas[scores.argmax(axis=0)], scores.max(axis=0)))
        if self.alpha_per_target and layout.b_row:
            self.best_score_ = np.atleast_1d(self.best_score_)
        problem = Problem.of(summary, *model[1:])
        with one_blas_thread:
            coef = by_target(problem, np.broadcast_to(self.alpha_, summary.n_targets))
        self._set_coefficients(problem, coef, layout, layout.dtype)
        self._warn_of_rounding(summary, problem, coef, layout.dtype)
        return FitState.of(Reduction.of(summary, layout))

    def _score(self, errors: Errors, n_rows: int) -> np.ndarray:
        if (scoring := self.scoring or "r2") == "r2" and n_rows < 2:
            raise ValueError("R-squared needs 2 rows in each fold; use fewer folds, or another scoring")
        return _SCORES[scoring](errors)
