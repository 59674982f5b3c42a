"""Linear regression from R of [1 a b]."""

import math
from typing import Any

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import overflow_error
from ..kernel.extended import narrowed
from ..kernel.uppers import square
from ..rows.names import Columns
from ..rows.request import Layout, Request
from ..text import printable, table
from .affine import Affine
from .dependence import drop_dependent, noise_level
from .engine import Engine, Reduced, after_dropping, check_response
from .saving import Result
from .scaling import column_norms


def regress(engine: Engine, a: Any, b: Any, *, intercept: bool = True, weights: Any = None) -> "Fit":
    """Fit a linear regression of `b` on the columns of `a`, now, in one pass.

    A column that depends on earlier ones gets NaN, and is named in `Fit.dependent`.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes. A dataframe's columns name the coefficients.
    b : array_like
        The response: one value per row.
    intercept : bool
        Whether to fit a constant, as the first coefficient.
    weights : array_like, optional
        One per row, not negative, inversely proportional to the row's variance.

    Returns
    -------
    Fit
        On MPI its `update` is collective, and its `predict` local.
    """
    return Fit(_reduced_rows(engine, a, b, weights, bool(intercept), None), bool(intercept), engine)


def _reduced_rows(engine: Engine, a: Any, b: Any, weights: Any, intercept: bool, fitted: Columns | None) -> Reduced:
    check_response(b)
    request = Request(a, b, weights, intercept, double=True, extended=True, fitted=fitted, check=_check_layout)
    return engine.reduce(request, now=True).as_reduced()


def _check_layout(layout: Layout) -> None:
    _check_one_target(layout.n_targets)


def _check_one_target(n_targets: float) -> None:
    if n_targets > 1 or n_targets == 0:
        raise ValueError(f"regress fits one response, but b has {n_targets} columns; lstsq takes several")


class Fit(Result):
    """A linear regression, as `regress` returns it. Printing it gives a table.

    Attributes
    ----------
    names : list of str
        One per coefficient: "intercept", then a dataframe's columns, or else x0, x1, ...
    coef, stderr, t_values, p_values : numpy.ndarray
        In the order of `names`; NaN for a dependent column. P-values are two-sided.
    dependent : list of str
        The columns left out because they depend on earlier ones.
    r_squared : float
        About the mean if there is an intercept, else about zero, and printed as "uncentred".
    residual_std : float
        The root of the weighted residual sum of squares over ``n_rows - rank``.
    rank : int
        The number of coefficients estimated.
    n_rows : int
        The rows used. Rows of weight zero do not count.
    """

    def __init__(self, reduced: Reduced, intercept: bool, engine: Engine) -> None:
        from scipy.linalg import solve_triangular

        self._reduced, self._intercept, self._engine = reduced, intercept, engine
        summary = reduced.summary._replace(r=narrowed(reduced.summary.r))
        if not np.isfinite(summary.r).all():
            raise overflow_error(summary.r.dtype)
        _check_one_target(summary.n_targets)
        n = summary.r.shape[1] - 1
        self.n_rows = summary.n_rows
        if self.n_rows <= n:
            raise ValueError(
                f"too few rows: {n} coefficients and their errors need at least {n + 1} rows, but there "
                f"are {self.n_rows}{after_dropping(summary)}. Use fewer columns, or lstsq for the minimum-norm solution"
            )
        self.names = ["intercept"] * intercept + list(reduced.columns or (f"x{i}" for i in range(n - intercept)))

        noise = np.array([noise_level(each) for each in "d" * intercept + _precisions(reduced, n - intercept)])
        self.coef, self.stderr = np.full(n, np.nan, summary.r.dtype), np.full(n, np.nan)
        with one_blas_thread:
            kept, r, inverse_norms = drop_dependent(square(summary.r), noise)
            if kept:
                self.coef[kept] = solve_triangular(r[:-1, :-1], r[:-1, -1])
        self.rank = len(kept)
        self.dependent = [self.names[i] for i in sorted(set(range(n)) - set(kept))]

        freedom, residual = self.n_rows - self.rank, float(r[-1, -1].real)
        self.residual_std = residual / math.sqrt(freedom)
        self.stderr[kept] = self.residual_std * inverse_norms
        with np.errstate(divide="ignore", invalid="ignore"):  # an exact fit has no error
            self.t_values = self.coef / self.stderr
        self.p_values = _p_values(self.t_values, freedom)
        variation, size = (float(column_norms(r[first:, -1:])[0]) for first in (int(intercept), 0))
        constant = variation <= noise_level(summary.r.dtype) * size
        self.r_squared = math.nan if constant else 1 - (residual / variation) ** 2

    def predict(self, a: Any) -> Any:
        """The fitted values for the rows of `a`. A dataframe's columns are matched by name.

        The Dask engine returns a lazy array for lazy or on-disk input; otherwise, and on the
        MPI engine, the result is a NumPy array. Dependent columns count as zero.
        """
        coef = np.where(np.isnan(self.coef), 0, self.coef)
        slopes = coef[int(self._intercept) :]
        offset = coef[0] if self._intercept else 0
        affine = Affine(
            np.zeros(len(slopes)), slopes, offset, coef.dtype, self._reduced.columns, self._reduced.column_dim
        )
        return self._own_engine().map(affine, a, lazy=False)

    def update(self, a: Any, b: Any, *, weights: Any = None, comm: Any = None) -> "Fit":
        """A new fit with these rows added. The old rows are not needed.

        On MPI it is collective, over `comm` or else the fit's own communicator. A fit that was
        pickled keeps only ``COMM_WORLD`` and ``COMM_SELF``.
        """
        engine, old = self._engine_on(comm), self._reduced
        new = engine.run(_reduced_rows, a, b, weights, self._intercept, Columns(old.columns, old.column_dim))
        _check_one_target(new.summary.n_targets)
        summary, n = old.with_rows(new, other_columns=1 + self._intercept), len(self.coef) - self._intercept
        pairs = zip(_precisions(old, n), _precisions(new, n), strict=True)
        coarsest = "".join(max(pair, key=noise_level) for pair in pairs)
        return Fit(old._replace(summary=summary, column_dtypes=coarsest), self._intercept, engine)

    def __repr__(self) -> str:
        rows = [["", "coef", "stderr", "t", "p"]]
        for name, coef, stderr, t, p in zip(
            self.names, self.coef, self.stderr, self.t_values, self.p_values, strict=True
        ):
            rows.append([name, f"{coef:.6g}", f"{stderr:.4g}", f"{t:.4g}", f"{p:.3g}"])
        centring = "" if self._intercept else "uncentred "
        lines = [
            table(rows),
            f"{self.n_rows:,} rows, rank {self.rank}, {centring}R-squared {self.r_squared:.6g}, "
            f"residual std {self.residual_std:.6g}",
        ]
        if self.dependent:
            lines.append(printable(f"dependent on earlier columns, so not estimated: {', '.join(self.dependent)}"))
        return "\n".join(lines)


def _precisions(reduced: Reduced, n: int) -> str:
    return reduced.column_dtypes or reduced.dtype.char * n


def _p_values(t: np.ndarray, freedom: int) -> np.ndarray:
    from scipy import special

    if np.iscomplexobj(t):  # a complex coefficient is two numbers, tested together
        return np.asarray(special.fdtrc(2, 2 * freedom, abs(t) ** 2))
    return np.asarray(2 * special.stdtr(freedom, -abs(t)))
