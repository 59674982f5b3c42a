"""Linear models of real data, solved and judged from R of [1 a b]. Coefficients have a column for each target."""

from typing import NamedTuple

import numpy as np

from ...kernel import Summary, column_norms
from ...linalg.lstsq import truncated_solution
from ...linalg.pivoted import Pivoted, Svd
from ...linalg.rounding import CENTRING_ERROR
from ...linalg.small_svd import resolved_svd


class Problem(NamedTuple):
    """``a @ coef - b`` has the norm of the residuals, but for a constant. With an intercept both are centred.

    `sizes` are the lengths of a's columns before that. `noise_level` is the share of them that the input may be off by.
    """

    a: np.ndarray
    b: np.ndarray
    means: np.ndarray
    sizes: np.ndarray
    noise_level: np.ndarray

    @classmethod
    def of(cls, summary: Summary, intercept: bool, noise_level: np.ndarray) -> "Problem":
        end = summary.r.shape[1] - summary.n_targets
        r = summary.r[:end]
        a, sizes = r[int(intercept) :, 1:end], column_norms(r[:, 1:end])
        means = r[0, 1:] / r[0, 0] if intercept else np.zeros(r.shape[1] - 1)
        varies = column_norms(a) > CENTRING_ERROR * sizes
        return cls(a * varies, r[int(intercept) :, end:], means, sizes * varies, noise_level)

    def intercepts(self, coef: np.ndarray) -> np.ndarray:
        """`coef` may be a stack."""
        n = self.a.shape[1]
        return np.asarray(self.means[n:] - self.means[:n] @ coef)

    def least_squares(self) -> tuple[np.ndarray, int]:
        """The shortest solution, and the rank, which does not depend on the columns' units."""
        resolved = Pivoted.of(self.a).without_noise(self.noise_level * self.sizes, adds_up=True)
        return resolved.solve(self.b), resolved.rank

    def truncated(self, share: float) -> tuple[np.ndarray, int]:
        """The same, where singular values up to this share of the largest count as zero."""
        return truncated_solution(self.a, self.b, share)[:2]

    def svd(self) -> Svd:
        """Without the directions that only our own rounding made. In a large unit, no penalty would damp them."""
        return resolved_svd(self.a, CENTRING_ERROR * self.sizes)

    def ridges(self, alphas: np.ndarray) -> np.ndarray:
        """The coefficients for each penalty."""
        u, s, vh = self.svd()
        projected = u.T @ self.b
        return np.array(
            [vh.T @ (projected / (s + alpha / s)[:, None]) if alpha else self.least_squares()[0] for alpha in alphas]
        )

    def not_negative(self, alpha: float = 0) -> np.ndarray:
        from scipy.optimize import nnls

        n = self.a.shape[1]
        a, b = np.vstack([self.a, alpha**0.5 * np.eye(n)]), np.pad(self.b, ((0, n), (0, 0)))
        a_scales, b_scales = (np.where((norms := column_norms(each)) == 0, 1, norms) for each in (a, b))
        return (
            np.column_stack([nnls(a / a_scales, each)[0] for each in (b / b_scales).T]) * b_scales / a_scales[:, None]
        )


class Errors(NamedTuple):
    """Weighted sums over some rows: of each target's squared residuals, of its squared deviations, and of ones."""

    residual: np.ndarray
    variation: np.ndarray
    weight: float

    @classmethod
    def of(cls, summary: Summary, coef: np.ndarray, intercepts: np.ndarray) -> "Errors":
        """`coef` and `intercepts` may be stacks."""
        r, end = summary.r, summary.r.shape[1] - summary.n_targets
        residual = ((r[:, end:] - r[:, 1:end] @ coef - r[:, :1] * intercepts[..., None, :]) ** 2).sum(axis=-2)
        return cls.of_residuals(summary, residual)

    @classmethod
    def of_residuals(cls, summary: Summary, residual: np.ndarray) -> "Errors":
        r, end = summary.r, summary.r.shape[1] - summary.n_targets
        noise = (CENTRING_ERROR * r[0, end:]) ** 2
        variation = (r[1:, end:] ** 2).sum(axis=0)
        return cls(residual * (residual > noise), variation * (variation > noise), r[0, 0] ** 2)

    def r_squared(self) -> np.ndarray:
        """As in scikit-learn, a constant target scores 1 if it is met, and else 0."""
        varies = self.variation > 0
        return np.where(varies, 1 - self.residual / np.where(varies, self.variation, 1), self.residual == 0)

    def mean_squared(self) -> np.ndarray:
        return np.asarray(self.residual / self.weight)
