"""Principal components, and what can be done with them."""

from collections.abc import Sequence

import numpy as np

from ...engine import Affine, Engine
from ...hints import Array, Comm, Input
from ...kernel import dense_r
from ...linalg.svd import check_count
from ...linalg.svd_compressed import Sketching
from ...rows import Columns, Request, column_name
from ...text import html_table
from ..fitted import FitState, Fitted
from .principal_axes import Axes, Wanted, axes_of, from_r

_OVERSAMPLES = 10
_MOST_SHOWN = 20


def pca(
    engine: Engine,
    a: Input,
    n_components: float | None = None,
    *,
    standardize: bool = False,
    weights: Input | None = None,
    solver: str = "full",
    n_power_iter: int = 4,
    seed: object = 0,
) -> "PCA":
    """Compute the principal components of `a`, now, centring included.

    The full solver is exact, and takes one pass. On Dask a wide array goes through its transpose,
    in two. The randomized solver takes ``n_power_iter + 2``, at any width, and keeps a sparse matrix sparse.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    n_components : int or float, optional
        How many to keep, or the fraction of the variance that they must exceed. By default, all.
        The randomized solver needs a count.
    standardize : bool
        Divide each column by its standard deviation, as scikit-learn's StandardScaler does. A
        constant column is left as it is, and one so tiny that it may be rounding gets a warning.
    weights : array_like, optional
        One per row, not negative. A weight of 3 acts as three copies of its row.
    solver : {"full", "randomized"}
        The second approximates, as `svd_compressed` does.
    n_power_iter : int
        For the randomized solver, as in `svd_compressed`.
    seed : int, or a random generator, or None
        Likewise.

    Returns
    -------
    PCA
        On MPI its `update` is collective, and its two transforms are local.
    """
    (wanted := Wanted(n_components, bool(standardize))).check()
    if solver not in ("full", "randomized"):
        raise ValueError(f"solver must be 'full' or 'randomized', not {solver!r}")
    sketching = None
    if solver == "randomized":
        check_count("n_power_iter", n_power_iter, 0)
        sketching = Sketching(n_power_iter, _OVERSAMPLES, seed)
    return PCA(axes_of(engine, _request(a, weights, Columns()), wanted, sketching), wanted, engine)


def _request(a: Input, weights: Input | None, fitted: Columns) -> Request:
    return Request(a, None, weights, intercept=True, precision="double", columns=fitted)


def _more_rows(engine: Engine, a: Input, weights: Input | None, fitted: Columns) -> FitState:
    return FitState.of(engine.reduce(_request(a, weights, fitted), now=True))


class PCA(Fitted):
    """Principal components, as `pca` returns them.

    Attributes
    ----------
    components : numpy.ndarray
        One component per row. The largest entry of each is real and positive.
    explained_variance : numpy.ndarray
        The variance along each component, with the count of rows less one in the denominator.
        Weights count as copies. It is 0 where rounding could explain it.
    explained_variance_ratio : numpy.ndarray
        Each variance as a share of the total, of kept and dropped components alike.
        All are 0 for constant data.
    singular_values : numpy.ndarray
        Those of the centred and scaled rows.
    mean, scale : numpy.ndarray
        What each column is centred on, and then divided by. Without `standardize` the scales are 1.
    n_rows : int
        Rows of weight zero do not count, and others count once.
    """

    __module__ = "daskqr"
    _slabs: list[np.ndarray] | None = None

    def __init__(self, axes: Axes, wanted: Wanted, engine: Engine) -> None:
        state = axes.state
        dtype, real = state.dtype, np.finfo(state.dtype).dtype
        self.n_rows = state.summary.n_rows
        self.components = axes.vh.astype(dtype, order="C")
        self.explained_variance = ((axes.s / np.sqrt(axes.copies - 1)) ** 2).astype(real)
        self.explained_variance_ratio = ((axes.s / (axes.total or 1)) ** 2).astype(real)
        self.singular_values = axes.s.astype(real)
        dropped = min(self.n_rows, axes.vh.shape[1]) - len(axes.s)
        self._noise_variance = float((axes.rest / np.sqrt(axes.copies - 1)) ** 2 / dropped) if dropped else 0.0
        self.mean, self.scale = axes.mean.astype(dtype), axes.scale.astype(real)
        matrix = (axes.vh / axes.scale).conj().T
        self._projection = Affine(axes.mean, matrix, 0, dtype, state.fitted_columns)
        self._state, self._slabs, self._wanted, self._engine = state, axes.slabs, tuple(wanted), engine

    def transform(self, a: Input) -> Array:
        """The scores of the rows of `a`: lazy on the Dask engine, a NumPy array on MPI.

        A dataframe's columns are matched by name.
        """
        return self._own_engine().map(self._projection, a, lazy=True)

    def inverse_transform(self, scores: Input) -> Array:
        """The rows that have these scores and no other components, in a's units. It is lazy where `transform` is."""
        back = from_scores(self.components * self.scale, self._projection.shift, self.components.dtype)
        return self._own_engine().map(back, scores, lazy=True)

    def update(self, rows: Input, *, weights: Input | None = None, comm: Comm | None = None) -> "PCA":
        """The components with these rows added, exactly, as a new PCA. The old rows are not needed.

        `comm` is as in `Fit.update`.
        """
        self._check_updatable()
        engine, old = self._engine_on(comm), self._state
        new = engine.run(_more_rows, rows, weights, old.fitted_columns)
        return self._with_rows(new, Wanted(*self._wanted), engine)

    def _check_updatable(self) -> None:
        if self._slabs is None:
            raise ValueError(
                "this PCA keeps too little to be updated: it is randomized, or from 0.1.0, or of a wide matrix over "
                "DASKQR_MAX_R_GIB. Call pca on all the rows"
            )

    def _with_rows(self, new: FitState, wanted: Wanted, engine: Engine) -> "PCA":
        old = self._state
        if self._slabs:
            centred = np.hstack([np.zeros((len(self._slabs[0]), 1)), *self._slabs])
            old = old._replace(summary=old.summary._replace(r=dense_r(np.vstack([old.summary.r, centred]))))
        return PCA(from_r(old.with_rows(new, other_columns=1), wanted), wanted, engine)

    def __repr__(self) -> str:
        count, n = self.components.shape
        return (
            f"PCA of {self.n_rows:,} rows by {n} columns: {count} components "
            f"explain {self.explained_variance_ratio.sum():.2%} of the variance"
        )

    def _repr_html_(self) -> str:
        names = [column_name(self._projection.columns.names, i) for i in range(len(self.mean))]
        rows, shown = self._table(names, _MOST_SHOWN), names[:_MOST_SHOWN]
        loadings = [shown, *([f"{x:.3g}" for x in row] for row in self.components[:_MOST_SHOWN, :_MOST_SHOWN])]
        cut = [f"Only the first {_MOST_SHOWN} components and columns are shown."] * (len(names) > _MOST_SHOWN)
        return html_table([row + more for row, more in zip(rows, loadings, strict=True)], [repr(self), *cut])

    def _table(self, names: Sequence[str], most: int | None = None) -> list[list[str]]:
        ratios = self.explained_variance_ratio
        rows = [["component", "variance", "share", "cumulative", "heaviest column"]]
        for i, (total, component) in enumerate(zip(ratios.cumsum()[:most], self.components, strict=False)):
            heaviest = names[abs(component).argmax()]
            rows.append([str(i + 1), f"{self.explained_variance[i]:.6g}", f"{ratios[i]:.2%}", f"{total:.2%}", heaviest])
        return rows


def from_scores(components: np.ndarray, mean: np.ndarray | float, dtype: np.dtype) -> Affine:
    return _FromScores(np.zeros(len(components)), components, mean, dtype)


class _FromScores(Affine):
    def width_error(self, width: float) -> ValueError:
        return ValueError(f"the scores have {width} columns, but there are {len(self.matrix)} components")
