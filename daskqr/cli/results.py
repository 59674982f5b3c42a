"""What each command makes of R."""

import argparse
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..files.matrix import Matrix
from ..kernel.local_r import Summary
from ..solve.components import PCA
from ..solve.engine import Engine, Reduced
from ..solve.regression import Fit
from ..solve.spectrum import singular_values, small_svd
from . import report

_FIT_ATTRIBUTES = (
    *("coef", "stderr", "t_values", "p_values", "r_squared", "residual_std"),
    *("rank", "n_rows", "names", "dependent"),
)
_PCA_ATTRIBUTES = ("components", "explained_variance", "explained_variance_ratio", "mean")


@dataclass
class Result:
    """`arrays` go to -o, after the tall factor Q @ `z` if there is one. JSON has them and `facts`."""

    text: str
    arrays: dict[str, Any]
    facts: dict[str, Any] = field(default_factory=dict)
    z: np.ndarray | None = None
    spectrum: tuple[np.ndarray, str] | None = None


def result_of(arguments: argparse.Namespace, summary: Summary, matrix: Matrix, engine: Engine) -> Result:
    if summary.n_rows == 0:
        raise ValueError("every row has a missing value" if summary.n_skipped else "the input has no rows to use")
    r, reduced = summary.r, Reduced(summary, tuple(matrix.names), matrix.input_dtype, matrix.column_dtypes)
    if arguments.command == "regress":
        fit = Fit(reduced, arguments.intercept, engine)
        return Result(str(fit), {name: getattr(fit, name) for name in _FIT_ATTRIBUTES})

    heading = f"{summary.n_rows:,} rows x {len(matrix.names)} columns, {matrix.input_dtype}"
    facts = {"n_rows": summary.n_rows, "names": matrix.names}
    if arguments.command == "pca":
        pca = PCA(reduced, arguments.components, engine)
        return Result(
            f"{heading}\n{report.describe_components(pca, matrix.names)}",
            {name: getattr(pca, name) for name in _PCA_ATTRIBUTES},
            facts,
            spectrum=(pca.explained_variance_ratio, "share of the variance"),
        )
    if arguments.command == "svd":
        u, s, vh = small_svd(r)
        text = f"{heading}, {report.describe_spectrum(s, _rank(s))}"
        return Result(text, {"s": s, "vh": vh}, {**facts, "rank": _rank(s)}, u, (s, "singular value"))
    s = singular_values(r)
    text = f"{heading}, {report.describe_r(r, s, _rank(s), matrix.names)}"
    return Result(text, {"r": r}, {**facts, "rank": _rank(s)}, np.eye(len(r), dtype=r.dtype))


def _rank(s: np.ndarray) -> int:
    # R's error does not grow with the rows, so neither does the threshold.
    return int(np.count_nonzero(s > s[0] * max(len(s), 50) * np.finfo(s.dtype).eps))
