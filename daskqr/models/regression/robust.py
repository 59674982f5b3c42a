"""Robust errors, from a second pass. It finds a matrix T, for which the covariance is (T R^-1 R^-H)^H (T R^-1 R^-H).

T is R of the rows times their residuals, or of those added up by group. Nothing is squared.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine import Passes, changed_error
from ...hints import Input
from ...kernel import column_norms, norm, one_blas_thread
from ...linalg.lost_digits import warn_of_blurred_coefficients
from ...linalg.rounding import noise_level
from .absorbed import Absorbed
from .leverage import HighRows, Solution, exactly_fitted, refit
from .scores import USING_LEVERAGE, Scorer, Scores, r_of_rows, shrinkage

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")

# What rounding usually does to a sum, beside the size of its terms. `noise_level` is the most that it may do.
_USUAL_ROUNDING = 4 * float(np.finfo(np.float64).eps)
# A relative error that is too small to matter.
_NEGLIGIBLE = 1e-8


def check_cov_type(cov_type: object, groups: Input | None, *, absorbs: bool) -> None:
    if not isinstance(cov_type, str) or cov_type not in COV_TYPES:
        raise ValueError(f"cov_type must be one of {', '.join(map(repr, COV_TYPES))}, not {cov_type!r}")
    if cov_type == "cluster" and groups is None:
        raise ValueError("cov_type='cluster' needs groups=, with the group of each row")
    if cov_type != "cluster" and groups is not None:
        raise ValueError(f"groups serves only cov_type='cluster', not {cov_type!r}; pass that, or leave groups out")
    if absorbs and cov_type in USING_LEVERAGE:
        raise ValueError(f"{cov_type} cannot go with absorb; use HC1 or clusters, or make the key a category of a")


class Spread(NamedTuple):
    """`factor^H factor` is the covariance of the `solution`'s z. Rounding may have moved each column by its `noise`."""

    solution: Solution
    factor: np.ndarray
    noise: np.ndarray
    scores: Scores

    @property
    def n_groups(self) -> int:
        """0 without clusters."""
        return 0 if self.scores.keys is None else len(self.scores.keys.ids)


@dataclass(frozen=True)
class Sandwich:
    """`r` is of all the columns of [1 a b]. `kept` has those of the coefficients, and `noise` their noise levels.

    With `absorbed`, they are of [a b] less the means of its levels.
    """

    passes: Passes
    cov_type: str
    r: np.ndarray
    kept: list[int]
    noise: np.ndarray
    n_rows: int
    absorbed: Absorbed | None

    def spread(self, first: Solution) -> Spread:
        """One pass. Rows of high leverage cost a second, and a third if they had spoilt the `first` solution."""
        unit = max(first.residual, noise_level("d") * self._size_of_terms(self.r, first)) or 1.0
        scores = self._scores(first, unit, factors_others=False)
        if scores.high_rows:
            scores = self._scores(first, unit, factors_others=True)
        solution, high = self._refitted(first, scores)
        moved = norm(scores.r_of_others[:, self.kept] @ (solution.coef - first.coef))
        if moved > _NEGLIGIBLE * solution.residual:
            unit = solution.residual or unit
            scores = self._scores(solution, unit, factors_others=True)
            solution, high = self._refitted(solution, scores)
        with one_blas_thread:
            return self._spread_of(solution, scores, high, unit)

    def _scores(self, solution: Solution, unit: float, *, factors_others: bool) -> Scores:
        width = self.r.shape[1]
        minus_coef, inverse = np.zeros(width, self.r.dtype), np.zeros((width, len(self.kept)), self.r.dtype)
        minus_coef[self.kept], minus_coef[-1], inverse[self.kept] = -solution.coef, 1, solution.inverse
        cancelled = _USUAL_ROUNDING * self._size_of_terms(self.r, solution) / _NEGLIGIBLE
        prepare = self.absorbed.within_levels() if self.absorbed else None
        scorer = Scorer(self.cov_type, minus_coef, inverse, unit, cancelled, factors_others, prepare)
        scores = self.passes.total(scorer, Scores.merged)
        self._check_same_rows(scores, solution, unit)
        if scores.keys is not None and len(scores.keys.ids) == 1:
            raise ValueError("all rows are in one group, but clustered errors need two or more; pass finer groups")
        return scores

    def _check_same_rows(self, scores: Scores, solution: Solution, unit: float) -> None:
        """The residuals show a change in b, and the probe one in a column whose coefficient is small."""
        condition = float((column_norms(self.r[:, self.kept]) @ abs(solution.inverse)).sum())
        for found, expected, size in (
            (scores.residual * unit, solution.residual, self._size_of_terms(self.r, solution)),
            (scores.probe, len(self.kept) ** 0.5, condition),
        ):
            if scores.n_rows != self.n_rows or abs(found - expected) > _NEGLIGIBLE * expected + noise_level("d") * size:
                raise changed_error()

    def _size_of_terms(self, r: np.ndarray, solution: Solution) -> float:
        """Of those that cancel in the residuals of the rows whose R this is."""
        return float(column_norms(r[:, [*self.kept, -1]]) @ np.append(abs(solution.coef), 1))

    def _refitted(self, solution: Solution, scores: Scores) -> tuple[Solution, HighRows]:
        if not scores.high_rows:
            return solution, HighRows(np.empty((0, len(self.kept))), np.empty(0), np.empty(0))
        columns = [*self.kept, -1]
        rows, others = np.array([row.values[columns] for row in scores.high_rows]), scores.r_of_others[:, columns]
        with one_blas_thread:
            solution, high = refit(rows, others)
            exact = exactly_fitted(rows, high.room, others, self.noise) if self.cov_type in USING_LEVERAGE else None
        if exact is not None:
            raise ValueError(
                f"{self.cov_type} is not defined, since the fit passes exactly through a row, as it does where a level "
                f"has only one: {scores.high_rows[exact].place}. Drop such rows, or use HC1"
            )
        return solution, high

    def _spread_of(self, solution: Solution, scores: Scores, high: HighRows, unit: float) -> Spread:
        rows = scores.rows[:, self.kept] @ solution.inverse
        high_scores = high.q * (high.residuals.conj() / unit / shrinkage(self.cov_type, high.room))[:, None]
        # Levels that each lie within one cluster count as one intercept.
        n_levels = 0 if self.absorbed is None else 1 if scores.nesting is not None else self.absorbed.n_levels
        freedom = self.n_rows - len(self.kept) - n_levels
        if scores.keys is None:
            factor = np.vstack([rows, high_scores])
            correction = self.n_rows / freedom if self.cov_type == "HC1" else 1.0
        else:
            np.add.at(rows, np.searchsorted(scores.keys.ids, [row.key for row in scores.high_rows]), high_scores)
            factor = r_of_rows(rows) if self.kept else rows
            correction = len(rows) / (len(rows) - 1) * (self.n_rows - 1) / freedom

        # The scores are rounded on their way to Q's basis, and so were the residuals in them.
        others = scores.r_of_others if scores.high_rows else self.r
        of_basis = column_norms(scores.rows[:, self.kept]) @ abs(solution.inverse) * unit
        of_residuals = column_norms(others[:, self.kept] @ solution.inverse) * self._size_of_terms(others, solution)
        noise = _USUAL_ROUNDING * (of_basis + of_residuals + column_norms(high_scores) * unit)
        warn_of_blurred_coefficients(others[:, self.kept], others[:, -1:], solution.coef[:, None], self.n_rows)
        return Spread(solution, factor * (unit * correction**0.5), noise, scores)
