"""A regression for each group of rows."""

from collections import Counter
from functools import cached_property

import numpy as np

from ...categories.key_order import in_order
from ...categories.keys import warn_of_labels
from ...categories.spelling import text_of
from ...engine import Engine
from ...hints import DataFrame, Input
from ...linalg.lost_digits import BLURRED
from ...rows import listed
from ...text import library, table, warn
from ..fitted import FORMAT, without_format
from .design import Design
from .inference import p_values, t_values
from .keyed import reduce_by_key
from .many_fits import ManyFits, fit_each
from .request import RegressionInput

_MOST_SHOWN = 20


def regress_by(
    engine: Engine, a: Input, b: Input, by: Input, *, intercept: bool = True, weights: Input | None = None
) -> "GroupFits":
    """Fit a linear regression of `b` on the columns of `a` in each group, now, in one pass.

    The rows may be in any order, and a group may span chunks and ranks. It holds a few triangles for
    each group. A group with too few rows gets NaN, and so does a column that depends on earlier ones
    within a group. One warning counts both.

    Parameters
    ----------
    a : array_like
        Real numbers and categories, as for `regress`.
    b : array_like
        The response: one value per row.
    by : array_like
        Each row's group, as numbers, text, dates or categories.
    intercept : bool
        Whether to fit a constant in each group, as the first coefficient.
    weights : array_like, optional
        One per row, not negative, inversely proportional to the row's variance.

    Returns
    -------
    GroupFits
    """
    if by is None:
        raise TypeError("by is None; pass each row's group, or call regress for one fit of all rows")
    request, levels = RegressionInput(a, b, weights, {"by": by}).request(engine, intercept=False)
    passes = engine.one_pass(request)
    found, layout = reduce_by_key(engine, passes, "by", shared=False), passes.layout
    if not found.centred.means.counts.any():
        raise ValueError("there are no rows to fit; pass some that have a weight, and no missing value")
    warn_of_labels(found.keys)

    has_rows = [True] * bool(intercept) + [each.any() for each in found.centred.means.mean.T[:-1]]
    design = Design.of_columns(layout.names, levels, np.array(has_rows), bool(intercept))
    used = design.used if intercept else [i + 1 for i in design.used]
    fits = fit_each(found.centred, used, design.noise_levels(layout.column_dtypes, layout.dtype))
    keys, order = in_order(found.keys)
    names, fits = list(map(design.name, design.used_terms)), ManyFits(*(each[order] for each in fits))
    _warn_of_poor_groups(keys, names, fits)
    return GroupFits(keys, names, fits)


def _warn_of_poor_groups(keys: np.ndarray, names: list[str], fits: ManyFits) -> None:
    def counted(chosen: np.ndarray) -> str:
        return f"{np.count_nonzero(chosen):,}, such as {text_of(keys[chosen.argmax()])!r},"

    few, dependent, causes = fits.has_too_few_rows, fits.has_dependent_column, []
    if few.any():
        causes.append(f"{counted(few)} have too few rows for a fit")
    if dependent.any():
        columns = listed([name for name, x in zip(names, fits.coef[dependent].T, strict=True) if np.isnan(x).any()], 5)
        causes.append(
            f"{counted(dependent)} are fitted without a column that depends on earlier ones there ({columns})"
        )
    if causes:
        warn(f"{np.count_nonzero(few | dependent):,} of the {len(keys):,} groups get NaN: {'; and '.join(causes)}")
    if fits.may_be_rounding.any():
        warn(f"of the groups, {counted(fits.may_be_rounding)} have coefficients that {BLURRED}")


class GroupFits:
    """A linear regression for each group, as `regress_by` returns them. Printing it gives a table.

    Attributes
    ----------
    keys : numpy.ndarray
        The groups' own values, in ascending order.
    names : list of str
        One per coefficient, as in `Fit`.
    coef, stderr, t_values, p_values : numpy.ndarray
        A row for each key, and a column for each name. P-values are two-sided, from t.
    r_squared : numpy.ndarray
        For each key: about its mean if there is an intercept, else about zero.
    n_rows : numpy.ndarray
        For each key. Rows of weight zero do not count.
    """

    __module__ = "daskqr"

    def __init__(self, keys: np.ndarray, names: list[str], fits: ManyFits) -> None:
        self.keys, self.names, self._freedom = keys, names, fits.freedom
        self.coef, self.stderr, self.r_squared, self.n_rows = fits.coef, fits.stderr, fits.r_squared, fits.n_rows

    @cached_property
    def t_values(self) -> np.ndarray:
        return t_values(self.coef, self.stderr)

    @cached_property
    def p_values(self) -> np.ndarray:  # for small groups they take as long as the fits
        return p_values(self.t_values, self._freedom)

    def to_frame(self) -> DataFrame:
        """A pandas dataframe with a row for each key: n_rows, r_squared, and coef[x], stderr[x], t[x] and p[x]."""
        pandas = library("pandas", "dataframe", "to_frame")
        return pandas.DataFrame(self._columns(), index=pandas.Index(list(self.keys), name="key", tupleize_cols=False))

    def _columns(self) -> dict[str, np.ndarray]:
        if repeated := [name for name, count in Counter(self.names).items() if count > 1]:
            raise ValueError(f"several coefficients are called {listed(repeated)}; rename those columns of a")
        kinds = {"coef": self.coef, "stderr": self.stderr, "t": self.t_values, "p": self.p_values}
        by_name = {f"{kind}[{name}]": x[:, i] for kind, x in kinds.items() for i, name in enumerate(self.names)}
        return {"n_rows": self.n_rows, "r_squared": self.r_squared, **by_name}

    def __repr__(self) -> str:
        rows = [
            [text_of(key), f"{count:,}", *(f"{x:.6g}" for x in (*coef, r_squared))]
            for key, count, coef, r_squared in zip(
                self.keys[:_MOST_SHOWN], self.n_rows, self.coef, self.r_squared, strict=False
            )
        ]
        shown = f", of which the first {_MOST_SHOWN} are shown" if len(self.keys) > _MOST_SHOWN else ""
        note = f"{self.n_rows.sum():,} rows in {len(self.keys):,} groups{shown}"
        return f"{table([['key', 'rows', *self.names, 'R-squared'], *rows])}\n{note}"

    def __getstate__(self) -> dict[str, object]:
        return dict(vars(self), _format=FORMAT)

    def __setstate__(self, saved: dict[str, object]) -> None:
        vars(self).update(without_format(saved))
