"""PCA and TruncatedSVD."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from sklearn import decomposition
from sklearn.utils.validation import check_is_fitted

from ..rows.limits import max_r_gib
from ..rows.recognition import libraries_of
from ..rows.request import Layout, Request
from ..solve import components
from ..solve.affine import Affine
from ..solve.engine import Engine, Reduced
from ..solve.principal_axes import Wanted, axes_of
from ..solve.randomized import Sketching
from ..solve.scaling import CENTRING_ERROR
from ..solve.spectrum import completed
from ..solve.uncentred import exact_directions, sketched_directions
from .base import How, check_some_weight
from .transformer import Transformer, Wrapped

_AUTO_POWER_STEPS = 7  # the most that scikit-learn takes
_MOST_SPARSE_COLUMNS = 1000  # that "auto" makes dense, a slab at a time
_NORMALIZERS = ("auto", "QR")


class PCA(Transformer, Wrapped, decomposition.PCA):
    """scikit-learn's PCA, as `daskqr.pca` computes it. A sample weight of 3 acts as three copies of its row.

    Parameters
    ----------
    n_components : int or float, optional
        A count, or a fraction of the variance; not "mle".
    whiten : bool
        As in scikit-learn.
    copy : bool
        X is never changed.
    svd_solver : {"auto", "full", "tsqr", "randomized"}
        All but the last are exact, and take one pass.
    iterated_power, n_oversamples, random_state
        For the randomized solver. "auto" is 7 steps.
    power_iteration_normalizer : {"auto", "QR"}
        Every product is orthogonalized.
    tol
        It belongs to ARPACK, and must stay 0.
    """

    _namesake = decomposition.PCA
    _honoured = ("n_components", "copy", "whiten", "iterated_power", "n_oversamples", "random_state")
    _limited: ClassVar = {
        "svd_solver": ("auto", "full", "tsqr", "randomized"),
        "power_iteration_normalizer": _NORMALIZERS,
    }
    _parameter_constraints: ClassVar = _namesake._parameter_constraints | {"svd_solver": [str]}
    _fewest_rows = 2

    def _is_randomized(self, a: Any) -> bool:
        return bool(self.svd_solver == "randomized")

    def _fit(self, engine: Engine, request: Request, how: How) -> Reduced:
        (wanted := Wanted(self.n_components, False)).check()
        if how.more:
            self._pca._check_updatable()
            found = self._pca._with_rows(engine.reduce(request, now=True).as_reduced(), wanted, engine)
        else:
            steps = _AUTO_POWER_STEPS if self.iterated_power == "auto" else self.iterated_power
            sketching = Sketching(steps, self.n_oversamples, self.random_state) if self._is_randomized(None) else None
            found = components.PCA(axes_of(engine, request, wanted, sketching), wanted, engine)
        found._engine = engine.home  # which serves nothing here, and may hold a communicator
        self._pca: components.PCA = found
        self.components_, self.mean_, self.singular_values_ = found.components, found.mean, found.singular_values
        self.explained_variance_, self.explained_variance_ratio_ = (
            found.explained_variance,
            found.explained_variance_ratio,
        )
        self.n_components_, self.n_samples_ = len(found.components), found.n_rows
        self.n_samples_seen_, self.noise_variance_ = found.n_rows, found._noise_variance
        if found.n_rows <= len(found.mean) and not self._is_randomized(None):
            self._complete(found._reduced.summary.r[0])
        return found._reduced

    def _complete(self, first_row: np.ndarray) -> None:
        """Wide data leaves components without variance. They must not depend on rounding, nor on how rows repeat."""
        s, n, count = self.singular_values_, len(self.mean_), self.n_components_
        if self.n_components is None and min(copies := round(first_row[0] ** 2), n) * n * 8 < max_r_gib() * 2**30:
            count = max(count, min(copies, n))
        rank = int((s > CENTRING_ERROR * np.hypot(s[0], np.linalg.norm(first_row[1:]))).sum())
        if rank < count:
            self.components_, self.n_components_ = completed(self.components_[:rank], count), count
            for name in ("singular_values_", "explained_variance_", "explained_variance_ratio_"):
                setattr(self, name, np.pad(getattr(self, name)[:rank], (0, count - rank)))

    def score_samples(self, X: Any) -> Any:
        """The log-likelihood of each row. It is lazy where `transform` is."""
        check_is_fitted(self)
        values, vectors = np.linalg.eigh(self.get_precision().astype(float))
        root, dtype = vectors * np.sqrt(values.clip(0)), self.components_.dtype
        with np.errstate(divide="ignore"):
            constant = float(np.log(values.clip(0) / (2 * np.pi)).sum())
        return (constant - (self._mapped(X, Affine(self.mean_, root, 0, dtype, None)) ** 2).sum(axis=1)) / 2

    def score(self, X: Any, y: Any = None) -> float:
        """The mean log-likelihood."""
        return float(self.score_samples(X).mean())

    def _scales(self) -> np.ndarray:
        deviations = np.sqrt(self.explained_variance_)
        return np.asarray(deviations.clip(np.finfo(deviations.dtype).eps) if self.whiten else np.ones_like(deviations))

    def _forward(self) -> Affine:
        return Affine(self.mean_, self.components_.T / self._scales(), 0, self.components_.dtype, None)

    def _backward(self) -> Affine:
        return components.from_scores(self.components_ * self._scales()[:, None], self.mean_, self.components_.dtype)


class TruncatedSVD(Transformer, Wrapped, decomposition.TruncatedSVD):
    """scikit-learn's TruncatedSVD, which is exact here unless that would be slow.

    Parameters
    ----------
    n_components : int
        How many singular vectors to keep.
    algorithm : {"auto", "tsqr", "randomized"}
        "tsqr" is exact, in one pass. "auto" is that, but randomized for a sparse matrix of over 1,000 columns.
    n_iter, n_oversamples, random_state
        For the randomized algorithm.
    power_iteration_normalizer : {"auto", "QR"}
        Every product is orthogonalized.
    tol
        It belongs to ARPACK, and must stay 0.
    compute : True
        As in dask-ml: the fitted attributes are NumPy arrays.
    """

    _namesake = decomposition.TruncatedSVD
    _honoured = ("n_components", "n_iter", "n_oversamples", "random_state")
    _limited: ClassVar = {
        "algorithm": ("auto", "tsqr", "randomized"),
        "power_iteration_normalizer": _NORMALIZERS,
        "compute": (True,),
    }
    _parameter_constraints: ClassVar = _namesake._parameter_constraints | {"algorithm": [str], "compute": ["boolean"]}

    def __init__(
        self,
        n_components: int = 2,
        *,
        algorithm: str = "auto",
        n_iter: int = 5,
        n_oversamples: int = 10,
        power_iteration_normalizer: str = "auto",
        random_state: Any = None,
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
        is_sparse = bool({"scipy", "sparse"} & set(libraries_of(getattr(a, "_meta", a))))
        is_slow = is_sparse and a.shape[-1] > _MOST_SPARSE_COLUMNS
        return bool(self.algorithm == "randomized" or (self.algorithm == "auto" and is_slow))

    def _fit(self, engine: Engine, request: Request, how: How) -> Reduced:
        def check(layout: Layout, others: Any = request.check) -> None:
            others(layout)
            if self.n_components > layout.width:
                raise ValueError(f"n_components({self.n_components}) must be <= n_features({layout.width})")

        request, is_randomized = replace(request, check=check), not how.exact and self._is_randomized(request.a)
        engine.compare("whether the SVD is randomized", str(is_randomized))
        if is_randomized:
            sketching = Sketching(self.n_iter, self.n_oversamples, self.random_state)
            found, reduced = sketched_directions(engine, request, self.n_components, sketching)
            check_some_weight(reduced.summary)
        else:
            reduced = self._all_rows(engine, request, more=how.more)[0]
            found = exact_directions(reduced.summary, self.n_components)
        self._keep(None if is_randomized else reduced)
        self.components_, self.singular_values_ = found.vh.astype(reduced.dtype), found.s.astype(reduced.dtype)
        self.explained_variance_ = (found.deviations**2).astype(reduced.dtype)
        self.explained_variance_ratio_ = ((found.deviations / (found.total or np.inf)) ** 2).astype(reduced.dtype)
        return reduced

    def _forward(self) -> Affine:
        return Affine(np.zeros(self.components_.shape[1]), self.components_.T, 0, self.components_.dtype, None)

    def _backward(self) -> Affine:
        return components.from_scores(self.components_, 0, self.components_.dtype)
