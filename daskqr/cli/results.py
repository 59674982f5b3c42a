"""Calling each command's method, and what is printed and saved of its result."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..categories.spelling import text_of
from ..engine import Engine, Reduction
from ..files.matrix import Matrix
from ..files.output import TallFile
from ..kernel import Summary
from ..linalg.lost_digits import checked_svd
from ..linalg.qr import qr
from ..linalg.small_svd import singular_values
from ..linalg.svd import check_k, svd
from ..linalg.svd_compressed import svd_compressed
from ..models.pca.pca import pca
from ..models.regression.by_group import regress_by
from ..models.regression.regress import regress
from . import report

TALL_FACTORS = {"qr": "q", "svd": "u"}

_FIT_ATTRIBUTES = (
    *("coef", "stderr", "t_values", "p_values", "r_squared", "residual_std"),
    *("rank", "n_rows", "names", "dependent"),
)
_ABSORBED_ATTRIBUTES = ("within_r_squared", "n_levels", "n_singletons")
_GROUP_ATTRIBUTES = ("names", "coef", "stderr", "t_values", "p_values", "r_squared", "n_rows")
_PCA_ATTRIBUTES = ("components", "explained_variance", "explained_variance_ratio", "mean")


@dataclass
class Report:
    """`tall` and `arrays` go to -o, unless there is a `table` to make for it. JSON has `facts` and `arrays`."""

    text: str
    arrays: dict[str, ArrayLike]
    n_dropped: int
    facts: dict[str, object] = field(default_factory=dict)
    tall: dict[str, TallFile] = field(default_factory=dict)
    table: Callable[[], dict[str, np.ndarray]] | None = None
    spectrum: tuple[np.ndarray, str] | None = None


def result_of(
    engine: Engine, arguments: argparse.Namespace, operands: dict[str, Matrix], tall: TallFile | None
) -> Report:
    """With `tall`, the engine's sink writes Q or U there."""
    seen: list[Reduction] = []
    engine.hooks = engine.hooks._replace(on_reduction=seen.append)
    a, command = operands["a"], arguments.command
    if command == "regress":
        return (_group_fits if "by" in operands else _fit)(engine, arguments, operands, seen)
    if command == "pca":
        return _components(engine, arguments, a, seen)

    k, randomized = getattr(arguments, "components", None), getattr(arguments, "randomized", False)
    small: Any
    if randomized:
        small = engine.run(svd_compressed, a, k, **_sketch_options(arguments))
        small = small if tall else (None, *small[1:])
    elif not tall:
        small = [engine.run(qr, a, "r")]
    else:
        small = engine.run(qr, a, reread=True) if command == "qr" else engine.run(svd, a, k=k, reread=True)
    *small, summary = engine.now(*small, seen[0].summary)
    result = _headed(summary, a, seen[0].layout.dtype)
    if command == "svd":
        s, vh = small[1:] if tall or randomized else _leading(small[0], k)
        text, result.arrays, result.spectrum = report.describe_spectrum(s), {"s": s, "vh": vh}, (s, "singular value")
    else:
        s = singular_values(r := small[-1])
        text, result.arrays = report.describe_r(r, s, a.names), {"r": r}
    result.facts["rank"] = rank = None if randomized else _rank(s if k is None else singular_values(summary.r))
    result.text += (", randomized" if randomized else f", rank {rank}") + ("\n" if command == "svd" else ", ") + text
    if tall:
        result.tall = {TALL_FACTORS[command]: replace(tall, shape=(summary.n_rows, len(s)), dtype=summary.r.dtype)}
    return result


def _fit(engine: Engine, arguments: argparse.Namespace, operands: dict[str, Matrix], seen: list[Reduction]) -> Report:
    options = {"intercept": arguments.intercept, "cov_type": arguments.cov_type, "use_t": arguments.use_t or None}
    fit = engine.run(regress, **operands, **options)
    arrays = {name: getattr(fit, name) for name in (*_FIT_ATTRIBUTES, *_ABSORBED_ATTRIBUTES * ("absorb" in operands))}
    arrays |= {} if fit.cov_type == "nonrobust" else {"cov": fit.cov, "cov_type": fit.cov_type}
    arrays |= {"use_t": True} if arguments.use_t or "absorb" in operands else {}
    return Report(str(fit), arrays, seen[0].computed.n_skipped)


def _group_fits(
    engine: Engine, arguments: argparse.Namespace, operands: dict[str, Matrix], seen: list[Reduction]
) -> Report:
    fits, (name,) = engine.run(regress_by, **operands, intercept=arguments.intercept), operands["by"].names

    def table() -> dict[str, np.ndarray]:
        columns = fits._columns()
        return {"key" if name in columns else name: fits.keys, **columns}

    keys = fits.keys if fits.keys.dtype.kind in "biuf" else list(map(text_of, fits.keys))
    facts = {"keys": keys, **{each: getattr(fits, each) for each in _GROUP_ATTRIBUTES}}
    return Report(str(fits), {}, seen[0].computed.n_skipped, facts, table=table)


def _components(engine: Engine, arguments: argparse.Namespace, a: Matrix, seen: list[Reduction]) -> Report:
    options = {"solver": "randomized", **_sketch_options(arguments)} if arguments.randomized else {}
    found = engine.run(pca, a, arguments.components, standardize=arguments.standardize, **options)
    result = _headed(seen[0].computed, a, seen[0].layout.dtype)
    result.text += ", randomized" * arguments.randomized + f"\n{report.describe_components(found, a.names)}"
    result.arrays = {name: getattr(found, name) for name in (*_PCA_ATTRIBUTES, *["scale"] * arguments.standardize)}
    result.spectrum = found.explained_variance_ratio, "share of the variance"
    return result


def _sketch_options(arguments: argparse.Namespace) -> dict[str, int]:
    return {"n_power_iter": arguments.power_steps, "seed": arguments.seed}


def _leading(r: np.ndarray, k: int | None) -> tuple[np.ndarray, np.ndarray]:
    check_k(k or 0, len(r), "singular values")
    return checked_svd(r, k)[1:]


def _headed(summary: Summary, a: Matrix, dtype: np.dtype) -> Report:
    if summary.n_rows == 0:
        raise ValueError("every row has a missing value" if summary.n_skipped else "the input has no rows to use")
    heading = f"{summary.n_rows:,} rows x {len(a.names)} columns, {dtype}"
    return Report(heading, {}, summary.n_skipped, {"n_rows": summary.n_rows, "names": a.names})


def _rank(s: np.ndarray) -> int:
    # R's error does not grow with the rows, so neither does the threshold.
    return int(np.count_nonzero(s > s[0] * max(len(s), 50) * np.finfo(s.dtype).eps))
