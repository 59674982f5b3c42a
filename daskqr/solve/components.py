"""Principal components from R of [1 a]."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from ..rows.request import Request
from .affine import Affine
from .engine import Engine, Reduced, after_dropping
from .saving import Result
from .scaling import column_norms
from .spectrum import small_svd

# Centring leaves up to about 30 eps of a constant column, which must not pass for its variance.
_CENTRING_ERROR = 100 * np.finfo(np.float64).eps


def pca(engine: Engine, a: Any, n_components: float | None = None) -> "PCA":
    """Compute the principal components of `a`, now, in one pass, centring included.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    n_components : int or float, optional
        How many to keep, or the fraction of the variance that they must exceed. By default, all.

    Returns
    -------
    PCA
        On MPI its `transform` is local.
    """
    _check_n_components(n_components)
    request = Request(
        a, intercept=True, double=True, check=lambda layout: _check_n_components(n_components, layout.width)
    )
    return PCA(engine.reduce(request, now=True).as_reduced(), n_components, engine)


def _check_n_components(n_components: Any, most: float = np.inf) -> None:
    if n_components is None:
        return
    is_count = isinstance(n_components, Integral) and not isinstance(n_components, bool)
    if is_count and n_components > most:
        raise ValueError(f"n_components is {n_components}, but the data has at most {most} components")
    if not (n_components >= 1 if is_count else isinstance(n_components, Real) and 0 < float(n_components) < 1):
        raise ValueError(
            f"n_components must be a count from 1, or a fraction of the variance between 0 and 1, not {n_components!r}"
        )


class PCA(Result):
    """Principal components, as `pca` returns them.

    Attributes
    ----------
    components : numpy.ndarray
        One component per row. The largest entry of each is real and positive.
    explained_variance : numpy.ndarray
        The variance along each component, with ``n_rows - 1`` in the denominator.
    explained_variance_ratio : numpy.ndarray
        Each variance as a share of the total, of kept and dropped components alike.
        All are 0 for constant data.
    mean : numpy.ndarray
        The mean of each column.
    n_rows : int
    """

    def __init__(self, reduced: Reduced, n_components: float | None, engine: Engine) -> None:
        r, self.n_rows = reduced.summary.r, reduced.summary.n_rows
        if self.n_rows < 2:
            dropped = after_dropping(reduced.summary)
            raise ValueError(f"too few rows: a variance needs at least 2, but there are {self.n_rows}{dropped}")
        most = min(self.n_rows, r.shape[1] - 1)
        _check_n_components(n_components, most)

        # Eliminating the column of ones subtracts the means: the rest of R is R of the centred data.
        mean = r[0, 1:] / r[0, 0]
        varies = column_norms(r[1:, 1:]) > _CENTRING_ERROR * abs(r[0, 1:])
        _, s, vh = small_svd(r[1:, 1:] * varies, most)
        shares = (s / s[0]) ** 2 if s.any() else s
        ratio = shares / (shares.sum() or 1)
        if n_components is None:
            count = most
        elif n_components >= 1:
            count = int(n_components)
        else:
            count = min(int(np.searchsorted(ratio.cumsum(), n_components, side="right")) + 1, most)

        real = np.finfo(reduced.dtype).dtype
        self.components = vh[:count].astype(reduced.dtype)
        self.explained_variance = ((s[:count] / np.sqrt(self.n_rows - 1)) ** 2).astype(real)
        self.explained_variance_ratio = ratio[:count].astype(real)
        self.mean = mean.astype(reduced.dtype)
        self._projection = Affine(mean, vh[:count].conj().T, 0, reduced.dtype, reduced.columns, reduced.column_dim)
        self._engine = engine

    def transform(self, a: Any) -> Any:
        """The scores of the rows of `a`: lazy on the Dask engine, a NumPy array on MPI.

        A dataframe's columns are matched by name.
        """
        return self._own_engine().map(self._projection, a, lazy=True)

    def __repr__(self) -> str:
        count, n = self.components.shape
        return (
            f"PCA of {self.n_rows:,} rows by {n} columns: {count} components "
            f"explain {self.explained_variance_ratio.sum():.2%} of the variance"
        )
