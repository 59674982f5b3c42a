"""`transform` under `set_output`. scikit-learn would compute a lazy result to make a dataframe of it."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import sklearn
from sklearn.base import TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..engine import Affine, SerialEngine
from ..hints import Array, Comm, DataFrame, Input
from ..rows import libraries_of, recognise
from .base import Estimator
from .inputs import is_plain, warn_of_labels


class Wrapped(TransformerMixin):
    """scikit-learn wraps the `transform` of each class that derives from this one, so `Transformer` does not."""

    def transform(self, X: Input) -> Array:
        return self._mapped(X, self._forward())


def _is_exact(estimator: "Transformer") -> bool:
    if estimator._is_randomized(None):
        raise AttributeError("partial_fit is exact, and cannot honour the randomized solver; choose 'auto'")
    return True


class Transformer(Estimator):
    components_: np.ndarray
    # scikit-learn's take no weights, so a pipeline that routes them need not say so.
    __metadata_request__fit: ClassVar = {"sample_weight": False}
    __metadata_request__partial_fit: ClassVar = {"sample_weight": False}

    def _forward(self) -> Affine:
        raise NotImplementedError

    def _backward(self) -> Affine:
        raise NotImplementedError

    def fit(
        self, X: Input, y: Input | None = None, sample_weight: Input | None = None, *, comm: Comm | None = None
    ) -> Self:
        """Fit to anything that `daskqr.tsqr_r` takes. With `comm` it is collective, over each rank's rows."""
        return self._fitted(X, None, sample_weight, comm)

    @available_if(_is_exact)
    def partial_fit(
        self, X: Input, y: Input | None = None, sample_weight: Input | None = None, *, comm: Comm | None = None
    ) -> Self:
        """Add rows to those of `fit` and of earlier calls. The result is that of one exact fit to all."""
        return self._fitted(X, None, sample_weight, comm, partial=True)

    def _is_randomized(self, a: Any) -> bool:
        raise NotImplementedError

    def fit_transform(
        self, X: Input, y: Input | None = None, sample_weight: Input | None = None, *, comm: Comm | None = None
    ) -> Any:
        """`fit`, and then `transform`, which reads X again."""
        if isinstance(X, Iterator):
            raise TypeError("fit_transform reads the rows twice, which an iterator cannot do; pass a list")
        warn_of_labels(a=X, b=y)  # a pipeline's next step pairs y with scores that have no index
        return self.fit(X, y, sample_weight, comm=comm).transform(X)

    def transform(self, X: Input) -> Any:
        """Lazy for lazy or on-disk input: a Dask array, or where `set_output` asks for pandas a Dask dataframe."""
        check_is_fitted(self)
        own_setting = getattr(self, "_sklearn_output_config", {}).get("transform")
        output = own_setting or sklearn.get_config()["transform_output"]
        if output == "default" or is_plain(X) or not ((x := recognise(X, "X")).on_dask or x.on_disk):
            return super().transform(X)  # type: ignore[misc]
        if output != "pandas":
            raise ValueError(f"lazy input gives a Dask dataframe, not {output}; compute X, or ask for pandas")
        import dask.dataframe as dd

        scores, names = self._mapped(X, self._forward()), self.get_feature_names_out()  # type: ignore[attr-defined]
        if "dask" in libraries_of(X) and hasattr(X, "index"):  # by partition, so that each row keeps its label
            meta = x.native._meta.iloc[:, :0].assign(**dict.fromkeys(names, np.empty(0, scores.dtype)))
            return x.native.map_partitions(_frame_of_scores, self._by_name(self._forward()), meta, meta=meta)
        return dd.from_dask_array(scores, columns=list(names))

    def inverse_transform(self, X: Input) -> Array:
        """The rows that have these scores. It is lazy where `transform` is."""
        check_is_fitted(self)
        return self._mapped(X, self._backward(), of_features=False)


def _frame_of_scores(partition: DataFrame, affine: Affine, empty: DataFrame) -> DataFrame:
    if not len(partition):
        return empty
    scores = SerialEngine().map(affine, partition, lazy=False)
    return type(empty)(scores, index=partition.index, columns=empty.columns)
