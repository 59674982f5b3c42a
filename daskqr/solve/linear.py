"""Linear models of real data, solved and judged from R of [1 a b]. Coefficients have a column for each target."""

from typing import NamedTuple

import numpy as np

from ..kernel.lapack import dense_r
from ..kernel.local_r import Summary
from .scaling import CENTRING_ERROR, column_norms

# Up to this condition the SVD, which serves all penalties at once, keeps 10 digits whatever the columns' units.
_MOST_CONDITION_FOR_SVD = 1e5


class Problem(NamedTuple):
    """``a @ coef - b`` has the norm of the residuals, but for a constant. With an intercept both are centred.

    `noise` is the rounding error in each column of a.
    """

    a: np.ndarray
    b: np.ndarray
    means: np.ndarray
    noise: np.ndarray

    @classmethod
    def of(cls, summary: Summary, intercept: bool, noise_level: np.ndarray) -> "Problem":
        end = summary.r.shape[1] - summary.n_targets
        r = summary.r[:end]
        a, sizes = r[int(intercept) :, 1:end], column_norms(r[:, 1:end])
        means = r[0, 1:] / r[0, 0] if intercept else np.zeros(r.shape[1] - 1)
        varies = column_norms(a) > CENTRING_ERROR * sizes
        return cls(a * varies, r[int(intercept) :, end:], means, noise_level * np.where(sizes == 0, 1, sizes))

    def intercepts(self, coef: np.ndarray) -> np.ndarray:
        n = self.a.shape[1]
        return np.asarray(self.means[n:] - self.means[:n] @ coef)

    def resolved(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The SVD of a in units of its noise, without what may be noise alone. Its length is a's rank."""
        u, s, vh = np.linalg.svd(self.a / self.noise, full_matrices=False)
        rank = np.count_nonzero(s > np.sqrt(self.a.shape[1]))
        return u[:, :rank], s[:rank], vh[:rank]

    def least_squares(self) -> tuple[np.ndarray, int]:
        """The shortest solution, and the rank, which does not depend on the columns' units."""
        u, s, vh = self.resolved()
        if len(s) == self.a.shape[1]:
            return _by_qr(self.a, self.b), len(s)
        coef = vh.T @ (u.T @ self.b / s[:, None]) / self.noise[:, None]
        for group in _dependent_groups(vh, self.noise):
            _, shares, rows = np.linalg.svd(vh[:, group], full_matrices=False)
            span = np.linalg.qr((rows[shares > 0.5] * self.noise[group]).T)[0]
            coef[group] = span @ (span.T @ coef[group])
        return coef, len(s)

    def truncated(self, share: float) -> tuple[np.ndarray, int]:
        """The same, where singular values up to this share of the largest count as zero."""
        u, s, vh = np.linalg.svd(self.a, full_matrices=False)
        rank = int(np.count_nonzero(s > share * s.max(initial=0)))
        return vh[:rank].T @ (u[:, :rank].T @ self.b / s[:rank, None]), rank

    def ridges(self, alphas: np.ndarray) -> np.ndarray:
        """The coefficients for each penalty."""
        u, s, vh = np.linalg.svd(self.a, full_matrices=False)
        lowest = s[-1] if len(s) == self.a.shape[1] else 0
        projected = u.T @ self.b

        def ridge(alpha: float) -> np.ndarray:
            if alpha == 0:
                return self.least_squares()[0]
            if s.max(initial=0) > _MOST_CONDITION_FOR_SVD * np.hypot(lowest, alpha**0.5):
                return _by_qr(*self._penalized(alpha))
            return np.asarray(vh.T @ ((s / (s**2 + alpha))[:, None] * projected))

        return np.array(list(map(ridge, alphas)))

    def not_negative(self, alpha: float = 0) -> np.ndarray:
        from scipy.optimize import nnls

        a, b = self._penalized(alpha)
        scales = np.where((norms := column_norms(a)) == 0, 1, norms)
        return np.column_stack([nnls(a / scales, each)[0] / scales for each in b.T])

    def _penalized(self, alpha: float) -> tuple[np.ndarray, np.ndarray]:
        n = self.a.shape[1]
        return np.vstack([self.a, alpha**0.5 * np.eye(n)]), np.pad(self.b, ((0, n), (0, 0)))


def _dependent_groups(vh: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
    """The columns of each dependence. Shortened together, rounding would trade between columns of unlike units.

    The largest come first, where Householder's method needs them to keep the digits of the others.
    """
    from scipy.sparse.csgraph import connected_components

    rank, n = vh.shape
    labels = connected_components(abs(vh.T @ vh) > 1e-10)[1] if n <= max(2 * rank, 1000) else np.zeros(n, int)
    order = np.argsort(-sizes)
    return [order[labels[order] == label] for label in np.flatnonzero(np.bincount(labels) > 1)]


def _by_qr(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    from scipy.linalg import solve_triangular

    n, r = a.shape[1], dense_r(np.hstack([a, b]))
    return np.asarray(solve_triangular(r[:n, :n], r[:n, n:]))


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
        noise = (CENTRING_ERROR * r[0, end:]) ** 2
        variation = (r[1:, end:] ** 2).sum(axis=0)
        return cls(residual * (residual > noise), variation * (variation > noise), r[0, 0] ** 2)

    def r_squared(self) -> np.ndarray:
        """As in scikit-learn, a constant target scores 1 if it is met, and else 0."""
        varies = self.variation > 0
        return np.where(varies, 1 - self.residual / np.where(varies, self.variation, 1), self.residual == 0)

    def mean_squared(self) -> np.ndarray:
        return np.asarray(self.residual / self.weight)
