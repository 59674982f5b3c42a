"""PCA and TruncatedSVD."""

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from sklearn import decomposition
from sklearn.utils.validation import check_is_fitted

from ..engine import Affine, Engine
from ..hints import Array, Input
from ..linalg.small_svd import completed, with_zeros
from ..linalg.svd_compressed import Sketching
from ..models.fitted import FitState
from ..models.pca import pca as components
from ..models.pca.likelihood import Normal, Standardizer
from ..models.pca.principal_axes import Wanted, axes_of
from ..models.pca.uncentred import exact_directions, sketched_directions
from ..rows import Layout, Request, is_sparse_matrix, max_r_gib
from .base import FitOptions, check_some_weight
from .transformer import Transformer, Wrapped

_AUTO_POWER_STEPS = 7  # the most that scikit-learn takes
_MOST_SPARSE_COLUMNS = 1000  # that "auto" makes dense, a slab at a time


class PCA(Transformer, Wrapped, decomposition.PCA):
    """scikit-learn's PCA, as `daskqr.pca` computes it. A sample weight of 3 acts as three copies of its row.

    Parameters
    ----------
    n_components : int or float, optional
        A count, or a fraction of the variance; not "mle".
    whiten : bool
        As in scikit-learn. A component without variance gives scores of 0.
    copy : bool
        X is never changed.
    svd_solver : {"auto", "full", "covariance_eigh", "arpack", "tsqr", "randomized"}
        All but the last are exact, and take one pass. So is that, unless `n_components` is a count.
    iterated_power, n_oversamples, random_state
        For the randomized solver. "auto" is 7 steps.
    power_iteration_normalizer, tol
        They have no effect: every product is orthogonalized, and nothing else iterates.
    """

    _namesake = decomposition.PCA
    _honoured = ("n_components", "copy", "whiten", "iterated_power", "n_oversamples", "random_state")
    _without_effect = ("power_iteration_normalizer", "tol")
    _limited: ClassVar = {"svd_solver": ("auto", "full", "covariance_eigh", "arpack", "tsqr", "randomized")}
    _parameter_constraints: ClassVar = _namesake._parameter_constraints | {"svd_solver": [str]}
    _fewest_rows = 2

    def _is_randomized(self, a: Any) -> bool:
        return bool(self.svd_solver == "randomized" and isinstance(self.n_components, Integral))

    def _fit(self, engine: Engine, request: Request, options: FitOptions) -> FitState:
        (wanted := Wanted(self.n_components, False)).check()
        if options.more:
            self._pca._check_updatable()
            found = self._pca._with_rows(FitState.of(engine.reduce(request, now=True)), wanted, engine)
        else:
            steps = _AUTO_POWER_STEPS if self.iterated_power == "auto" else self.iterated_power
            sketching = Sketching(steps, self.n_oversamples, self.random_state) if self._is_randomized(None) else None
            found = components.PCA(axes_of(engine, request, wanted, sketching), wanted, engine)
        found._engine = engine.home  # which serves nothing here, and may hold a communicator
        self._pca: components.PCA = found
        self._set_attributes(found)
        return found._state

    def _set_attributes(self, found: components.PCA) -> None:
        self.n_components_ = count = self._count(found)
        self.mean_, self.n_samples_, self.n_samples_seen_ = found.mean, found.n_rows, found.n_rows
        self.singular_values_ = with_zeros(found.singular_values, count)
        self.explained_variance_ = with_zeros(found.explained_variance, count)
        self.explained_variance_ratio_ = with_zeros(found.explained_variance_ratio, count)
        # Components without variance must not depend on rounding, nor on how rows repeat.
        rank = min(np.count_nonzero(found.singular_values), count)
        self.components_ = completed(self.singular_values_, found.components[:rank], count)
        dropped = found.explained_variance[count:]
        self.noise_variance_ = float(dropped.mean()) if len(dropped) else found._noise_variance

    def _count(self, found: components.PCA) -> int:
        """Without `n_components` scikit-learn keeps one for each column or row, and with ARPACK one less."""
        count, n = found.components.shape
        if self.n_components is not None:
            return int(count)
        copies = min(round(found._state.summary.r[0, 0] ** 2), n)
        if copies * n * 8 < max_r_gib() * 2**30:
            count = max(count, copies)
        return int(max(count - (self.svd_solver == "arpack"), 1))

    def score_samples(self, X: Input) -> Array:
        """The log-likelihood of each row. It is lazy where `transform` is."""
        normal, spreads = self._normal(), np.sqrt(self.explained_variance_) @ abs(self.components_)
        normal.warn_of_rounding(spreads + abs(self.mean_) * (spreads > 0))
        standardized = self._mapped(X, Standardizer(self.mean_, normal.whitening, 0, self.components_.dtype))
        return normal.log_density_at_mean - (standardized**2).sum(axis=1) / 2

    def score(self, X: Input, y: Input | None = None) -> float:
        """The mean log-likelihood."""
        return float(self.score_samples(X).mean())

    def get_precision(self) -> np.ndarray:
        """The inverse of `get_covariance`, which is not formed for it."""
        whitening = self._normal().whitening
        return np.asarray(whitening @ whitening.T, self.components_.dtype)

    def _normal(self) -> Normal:
        check_is_fitted(self)
        variances, noise = self.explained_variance_.astype(float), float(self.noise_variance_)
        # With `whiten`, scikit-learn's model has its components scaled by their deviations.
        above_noise = np.maximum(variances - noise, 0) * (variances if self.whiten else 1)
        return Normal.of(self.components_, self.singular_values_, above_noise + noise, noise)

    def _scales(self) -> np.ndarray:
        return np.sqrt(self.explained_variance_) if self.whiten else np.ones_like(self.explained_variance_)

    def _forward(self) -> Affine:
        matrix = self.components_.T
        if self.whiten:
            matrix = matrix / np.where((scales := self._scales()) > 0, scales, np.inf)
        return Affine(self.mean_, matrix, 0, self.components_.dtype)

    def _backward(self) -> Affine:
        return components.from_scores(self.components_ * self._scales()[:, None], self.mean_, self.components_.dtype)


class TruncatedSVD(Transformer, Wrapped, decomposition.TruncatedSVD):
    """scikit-learn's TruncatedSVD, which is exact here unless that would be slow.

    Parameters
    ----------
    n_components : int
        How many singular vectors to keep.
    algorithm : {"auto", "tsqr", "arpack", "randomized"}
        "tsqr" and "arpack" are exact, in one pass. "auto" is that, but randomized for a sparse matrix of over
        1,000 columns.
    n_iter, n_oversamples, random_state
        For the randomized algorithm.
    power_iteration_normalizer, tol
        They have no effect: every product is orthogonalized, and nothing else iterates.
    compute : True
        As in dask-ml: the fitted attributes are NumPy arrays.
    """

    _namesake = decomposition.TruncatedSVD
    _honoured = ("n_components", "n_iter", "n_oversamples", "random_state")
    _without_effect = ("power_iteration_normalizer", "tol")
    _limited: ClassVar = {"algorithm": ("auto", "tsqr", "arpack", "randomized"), "compute": (True,)}
    _parameter_constraints: ClassVar = _namesake._parameter_constraints | {"algorithm": [str], "compute": ["boolean"]}

    def __init__(
        self,
        n_components: int = 2,
        *,
        algorithm: str = "auto",
        n_iter: int = 5,
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: object = None,
        tol: float = 0.0,
        compute: bool = True,
    ) -> None:
        super().__init__(
            n_components,
            algorithm=algorithm,
            n_iter=n_iter,
            n_oversamples=n_oversamples,
            power_iteration_normalizer=power_iteration_normalizer,
            random_state=random_state,
            tol=tol,
        )
        self.compute = compute

    def _is_randomized(self, a: Any) -> bool:
        is_slow = is_sparse_matrix(getattr(a, "_meta", a)) and a.shape[-1] > _MOST_SPARSE_COLUMNS
        return bool(self.algorithm == "randomized" or (self.algorithm == "auto" and is_slow))

    def _fit(self, engine: Engine, request: Request, options: FitOptions) -> FitState:
        def check(layout: Layout, others: Callable[[Layout], None] = request.check) -> None:
            others(layout)
            if self.n_components > layout.width:
                raise ValueError(f"n_components({self.n_components}) must be <= n_features({layout.width})")

        request, is_randomized = replace(request, check=check), not options.exact and self._is_randomized(request.a)
        engine.team.require_same("whether the SVD is randomized", str(is_randomized))
        if is_randomized:
            sketching = Sketching(self.n_iter, self.n_oversamples, self.random_state)
            found, state = sketched_directions(engine, request, self.n_components, sketching)
            check_some_weight(state.summary)
        else:
            state = self._all_rows(engine, request, more=options.more)[0]
            found = exact_directions(state, self.n_components)
        self._keep(None if is_randomized else state)
        self.components_, self.singular_values_ = found.vh.astype(state.dtype), found.s.astype(state.dtype)
        self.explained_variance_ = (found.deviations**2).astype(state.dtype)
        self.explained_variance_ratio_ = ((found.deviations / (found.total or np.inf)) ** 2).astype(state.dtype)
        return state

    def _forward(self) -> Affine:
        return Affine(np.zeros(self.components_.shape[1]), self.components_.T, 0, self.components_.dtype)

    def _backward(self) -> Affine:
        return components.from_scores(self.components_, 0, self.components_.dtype)
