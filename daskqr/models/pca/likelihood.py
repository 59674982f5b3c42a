"""The normal distribution that probabilistic PCA fits, from its axes. No covariance is formed, and none inverted."""

from typing import NamedTuple

import numpy as np

from ...engine import Affine
from ...kernel import Block
from ...linalg.rounding import CENTRING_ERROR
from ...linalg.small_svd import completed
from ...rows import max_r_gib
from ...text import warn

_MOST_ROUNDING = 1e-3  # in a row's distance from the mean, in deviations


class Normal(NamedTuple):
    """A row less the mean, times `whitening`, is standard normal."""

    whitening: np.ndarray
    log_density_at_mean: float

    @classmethod
    def of(cls, axes: np.ndarray, s: np.ndarray, variances: np.ndarray, noise_variance: float) -> "Normal":
        """With these variances along the axes, whose singular values are `s`, and `noise_variance` across them."""
        count, n = axes.shape
        if noise_variance > 0:
            _check_size(n)
            axes = completed(s, axes.astype(float), n)
            variances = np.pad(variances, (0, n - count), constant_values=noise_variance)
        deviations = np.sqrt(variances[variances > 0])
        if len(deviations) < n:
            warn(
                f"the fitted rows vary in only {len(deviations)} of {n} directions, so the likelihood and precision "
                "leave out the others, and do not compare with those of fewer components; drop constant and "
                f"dependent columns, or keep under {len(deviations)} components"
            )
        return cls(axes[variances > 0].T / deviations, -float(np.log(deviations * np.sqrt(2 * np.pi)).sum()))

    def warn_of_rounding(self, sizes: np.ndarray) -> None:
        """For rows whose entries that vary have these sizes."""
        if np.finfo(float).eps * (sizes @ abs(self.whitening)).max(initial=0) > _MOST_ROUNDING:
            warn(
                "the likelihood has few right digits: the rounding of some large columns is near the model's least "
                "deviation; drop those that depend on others, or scale the columns alike"
            )


class Standardizer(Affine):
    """A value within rounding of the mean counts as the mean. A large constant's last bit may be many deviations."""

    def _shifted(self, slab: np.ndarray) -> np.ndarray:
        deviations = slab - self.shift
        return np.where(abs(deviations) <= CENTRING_ERROR * abs(self.shift), 0, deviations)

    def _stays_sparse(self, block: Block) -> bool:
        return False


def _check_size(n: int) -> None:
    if (gib := 8 * n**2 / 2**30) > max_r_gib():
        raise ValueError(
            f"the likelihood of {n:,} columns needs a basis of {gib:,.3g} GiB, over the limit of {max_r_gib():g}; "
            "set DASKQR_MAX_R_GIB to raise it, or judge the fit by explained_variance_ratio_"
        )
