"""A fit as people read it."""

from typing import Any

import numpy as np

from ...kernel import norm
from ...linalg.rounding import noise_level
from ...text import html_table, printable, table

_FORMATS = {"coef": ".6g", "stderr": ".4g", "t": ".4g", "p": ".3g"}


def columns_of(fit: Any) -> dict[str, np.ndarray]:
    ends = {} if np.iscomplexobj(fit.coef) else dict(zip(("lower", "upper"), fit.conf_int().T, strict=True))
    return {"coef": fit.coef, "stderr": fit.stderr, "t": fit.t_values, "p": fit.p_values, **ends}


def as_text(fit: Any) -> str:
    return "\n".join([table(_rows(fit, _FORMATS)), *map(printable, _notes(fit))])


def as_html(fit: Any) -> str:
    return html_table(_rows(fit, _FORMATS | {"lower": ".4g", "upper": ".4g"}), _notes(fit))


def _rows(fit: Any, formats: dict[str, str]) -> list[list[str]]:
    columns = {name: values for name, values in columns_of(fit).items() if name in formats}
    cells = [[format(value, formats[name]) for value in values] for name, values in columns.items()]
    return [["", *columns], *map(list, zip(fit.names, *cells, strict=True))]


def _notes(fit: Any) -> list[str]:
    centring, design = "" if fit._intercept else "uncentred ", fit._design
    notes = [
        f"{fit.n_rows:,} rows, rank {fit.rank}, {centring}R-squared {fit.r_squared:.6g}, "
        f"residual std {fit.residual_std:.6g}"
    ]
    if fit.n_levels:
        left_out = f", and {fit.n_singletons:,} singleton(s) left out" if fit.n_singletons else ""
        notes.append(f"{fit.n_levels:,} levels are absorbed{left_out}; within R-squared {fit.within_r_squared:.6g}")
    source = f"t with {fit._freedom:,} degrees of freedom" if fit.use_t else "the normal distribution"
    if fit.cov_type != "nonrobust":
        kind = f"clustered in {fit._n_groups:,} groups" if fit._n_groups else f"robust ({fit.cov_type})"
        notes.append(f"errors are {kind}, and p is from {source}")
    elif not fit.use_t:
        notes.append(f"p is from {source}")
    if fit.cov_type == "nonrobust" and _is_rounding(fit.residual_std, fit.n_rows, fit._state.summary.r):
        notes.append("the residuals may be only rounding: the fit is exact, or the response has a huge outlier")
    if design.base_levels:
        notes.append(f"levels are compared with {', '.join(map(design.name, design.base_levels))}")
    if fit.dependent:
        others = "the absorbed levels and earlier columns" if fit.n_levels else "earlier columns"
        notes.append(f"dependent on {others}, so not estimated: {', '.join(fit.dependent)}")
    return notes


def _is_rounding(residual_std: float, n_rows: int, r: np.ndarray) -> bool:
    return bool(residual_std * n_rows**0.5 <= noise_level("d") * norm(r[:, -1]))
