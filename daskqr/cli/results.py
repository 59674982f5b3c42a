"""Calling each command's method, and what is printed and saved of its result."""

import argparse
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..files.matrix import Matrix
from ..files.output import TallFile
from ..solve.components import pca
from ..solve.engine import Engine, Reduction
from ..solve.factors import qr, svd
from ..solve.regression import regress
from ..solve.spectrum import singular_values, small_svd
from . import report

TALL_FACTORS = {"qr": "q", "svd": "u"}

_FIT_ATTRIBUTES = (
    *("coef", "stderr", "t_values", "p_values", "r_squared", "residual_std"),
    *("rank", "n_rows", "names", "dependent"),
)
_PCA_ATTRIBUTES = ("components", "explained_variance", "explained_variance_ratio", "mean")


@dataclass
class Result:
    """`tall` and `arrays` go to -o. JSON has `facts` and `arrays`."""

    text: str
    arrays: dict[str, Any]
    n_dropped: int
    facts: dict[str, Any] = field(default_factory=dict)
    tall: dict[str, TallFile] = field(default_factory=dict)
    spectrum: tuple[np.ndarray, str] | None = None


def result_of(
    engine: Engine, arguments: argparse.Namespace, operands: dict[str, Matrix], tall: TallFile | None
) -> Result:
    """With `tall`, the engine's sink writes Q or U there."""
    seen: list[Reduction] = []
    engine.hooks = engine.hooks._replace(reduced=seen.append)
    a, command = operands["a"], arguments.command
    if command == "regress":
        fit = engine.run(regress, **operands, intercept=arguments.intercept)
        return Result(str(fit), {name: getattr(fit, name) for name in _FIT_ATTRIBUTES}, seen[0].summary.n_skipped)
    if command == "pca":
        found = engine.run(pca, a, arguments.components)
        summary = seen[0].summary
    else:
        small = engine.run(svd if command == "svd" else qr, a, reread=True) if tall else [engine.run(qr, a, "r")]
        *small, summary = engine.now(*small, seen[0].summary)
    if summary.n_rows == 0:
        raise ValueError("every row has a missing value" if summary.n_skipped else "the input has no rows to use")

    heading = f"{summary.n_rows:,} rows x {len(a.names)} columns, {seen[0].layout.dtype}"
    result = Result(heading, {}, summary.n_skipped, {"n_rows": summary.n_rows, "names": a.names})
    if command == "pca":
        result.text += f"\n{report.describe_components(found, a.names)}"
        result.arrays = {name: getattr(found, name) for name in _PCA_ATTRIBUTES}
        result.spectrum = found.explained_variance_ratio, "share of the variance"
        return result
    if command == "svd":
        s, vh = (small if tall else small_svd(small[0]))[1:]
        result.text += f", {report.describe_spectrum(s, _rank(s))}"
        result.arrays, result.spectrum = {"s": s, "vh": vh}, (s, "singular value")
    else:
        s = singular_values(r := small[-1])
        result.text += f", {report.describe_r(r, s, _rank(s), a.names)}"
        result.arrays = {"r": r}
    result.facts["rank"] = _rank(s)
    if tall:
        result.tall = {TALL_FACTORS[command]: replace(tall, shape=(summary.n_rows, len(s)), dtype=summary.r.dtype)}
    return result


def _rank(s: np.ndarray) -> int:
    # R's error does not grow with the rows, so neither does the threshold.
    return int(np.count_nonzero(s > s[0] * max(len(s), 50) * np.finfo(s.dtype).eps))
