"""Regressions and estimators on two cores, beside statsmodels and scikit-learn: python -m benchmarks.models

Each peer runs with BLAS on one thread and on two, and keeps the quicker.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd
import scipy.sparse
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn import decomposition, linear_model

import daskqr
from daskqr import estimators
from examples.flights import CATEGORIES, flights_file

from .processes import peak_megabytes
from .timing import assert_same, heading, on_threads, row, take_turns, timed

ROBUST = """
import dask, dask.array as da, daskqr
dask.config.set(num_workers=2)
rng = da.random.default_rng(0)
a, b = rng.random(({m}, 50), chunks=(62_500, 50)), rng.random({m}, chunks=62_500)
daskqr.regress(a, b, {options})
"""


def beside(ours: Callable[[], Any], peer: Callable[[], Any], rounds: int = 5) -> tuple[float, float, Any, Any]:
    # In this order, so that no idle BLAS thread is still spinning when ours starts.
    calls = {0: ours, 2: partial(on_threads, 2, peer), 1: partial(on_threads, 1, peer)}
    seconds, results = take_turns(calls, rounds)
    return seconds[0], min(seconds[1], seconds[2]), results[0], results[2]


def compare(label: str, ours: Callable[[], Any], peer: Callable[[], Any], rounds: int = 5) -> None:
    own, theirs, found, expected = beside(ours, peer, rounds)
    assert_same(np.asarray(found), np.asarray(expected), 1e-8)
    row(label, f"{own:.3f}", f"{theirs:.3f}", f"{theirs / own:.3g}x")


def regressions(a: np.ndarray, b: np.ndarray) -> None:
    heading("1M x 50, in NumPy", "ours, s", "peer, s", "speed-up")
    for name in ("LinearRegression", "Ridge"):
        ours, theirs = (partial(coefficients, getattr(each, name)(), a, b) for each in (estimators, linear_model))
        compare(f"`{name}`", ours, theirs)
    design, groups = sm.add_constant(a), np.random.default_rng(1).integers(0, 1000, len(a))
    for cov_type, options in (("HC1", {}), ("HC3", {}), ("cluster", {"groups": groups})):
        compare(
            f"`regress`, {cov_type}",
            partial(lambda kind, more: daskqr.regress(a, b, cov_type=kind, **more).stderr, cov_type, options),
            partial(lambda kind, more: sm.OLS(b, design).fit(cov_type=kind, cov_kwds=more).bse, cov_type, options),
            rounds=3 if cov_type == "HC1" else 1,
        )

    t = pd.read_csv(flights_file(), usecols=["arr_delay", "dep_delay", "distance", *CATEGORIES]).dropna()
    t = t.astype(dict.fromkeys(CATEGORIES, "category"))
    compare(
        "the flights, with three categories",
        lambda: np.sort(daskqr.regress(t[["dep_delay", "distance", *CATEGORIES]], t.arr_delay).stderr),
        lambda: np.sort(smf.ols("arr_delay ~ dep_delay + distance + " + " + ".join(CATEGORIES), t).fit().bse),
    )


def coefficients(estimator: Any, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return estimator.fit(a, b).coef_


def penalties(a: np.ndarray, b: np.ndarray) -> None:
    alphas = np.logspace(-2, 6, 50)
    calls = {
        "`Ridge`": partial(coefficients, estimators.Ridge(), a, b),
        "`RidgeCV`, 5 folds": partial(coefficients, estimators.RidgeCV(alphas, cv=5), a, b),
        "`RidgeCV`, one row out": partial(coefficients, estimators.RidgeCV(alphas), a, b),
    }
    seconds, results = take_turns(calls, 11)
    # Apart, since its BLAS threads would still spin during the next call.
    seconds["scikit-learn's, one row out"], theirs = timed(partial(coefficients, linear_model.RidgeCV(alphas), a, b))
    assert_same(results["`RidgeCV`, one row out"], theirs, 1e-8)
    heading("50 penalties", "seconds", "time over one fit")
    for name, each in seconds.items():
        row(name, f"{each:.3f}", f"{each / seconds['`Ridge`']:.2f}")


def components() -> None:
    """The variances fall to 1e-14 of the largest. The truth is LAPACK's SVD of the centred rows."""
    heading("`PCA`, 400 MB", "ours, s", "scikit-learn's, s", "speed-up", "digits of the least variance", "its")
    rng = np.random.default_rng(0)
    for n in (10, 50, 200, 800):
        turn = np.linalg.qr(rng.standard_normal((n, n)))[0] * np.logspace(0, -7, n)[:, None]
        a = rng.standard_normal((50_000_000 // n, n)) @ turn + 1
        true = np.linalg.svd(a - a.mean(axis=0), compute_uv=False)[-1] ** 2 / (len(a) - 1)
        own, theirs, *found = beside(*(partial(each.PCA().fit, a) for each in (estimators, decomposition)))
        assert_same(*(each.explained_variance_ for each in found), 1e-8)
        digits = [max(0, -np.log10(abs(each.explained_variance_[-1] / true - 1))) for each in found]
        row(f"n = {n}", f"{own:.3f}", f"{theirs:.3f}", f"{theirs / own:.2f}x", *(f"{each:.0f}" for each in digits))


def sparse_rows() -> None:
    """The peer is the bare product, with no checks, and without the means or the intercept."""
    heading("CSR, and its stored entries", "ours, ms", "SciPy's product, ms", "time over it")
    for m, n, per_row in ((20_000, 20_000, 4), (1_000_000, 200_000, 10), (1_000_000, 1000, 10)):
        x = scipy.sparse.random(m, n, density=per_row / n, format="csr", random_state=np.random.default_rng(0))
        for name, (method, matrix, shift) in fitted_maps(x).items():
            seconds, found = take_turns({"ours": partial(method, x), "bare": partial(x.__matmul__, matrix)}, 21)
            assert_same(np.asarray(found["ours"]), found["bare"] + shift)
            times = (f"{1000 * each:.2f}" for each in seconds.values())
            row(f"{m:,} x {n:,}, {x.nnz:,}: {name}", *times, f"{seconds['ours'] / seconds['bare']:.2f}")


def fitted_maps(x: scipy.sparse.csr_matrix) -> dict[str, tuple[Callable[..., np.ndarray], np.ndarray, np.ndarray]]:
    """Each method, with the matrix that it multiplies by and what it then adds."""
    first = x[:20_000]
    svd = estimators.TruncatedSVD(5, algorithm="randomized", random_state=0).fit(first)
    pca = estimators.PCA(5, svd_solver="randomized", random_state=0).fit(first)
    maps = {
        "`TruncatedSVD(5).transform`": (svd.transform, svd.components_.T, np.zeros(5)),
        "`PCA(5).transform`": (pca.transform, pca.components_.T, -pca.components_ @ pca.mean_),
    }
    if x.shape[1] <= 1000:  # a regression needs R
        b = first @ np.arange(x.shape[1]) + 1
        ridge, fit = estimators.Ridge().fit(first, b), daskqr.regress(first, b)
        maps["`Ridge.predict`"] = ridge.predict, ridge.coef_, ridge.intercept_
        maps["`Fit.predict`"] = fit.predict, fit.coef[1:], fit.coef[0]
    return maps


def memory() -> None:
    heading("`regress` of a generated array", "peak MB at 1M rows", "at 10M rows")
    clusters = "cov_type='cluster', groups=rng.integers(0, 1000, len(b), chunks=62_500)"
    for label, options in (("HC1", "cov_type='HC1'"), ("1,000 clusters", clusters)):
        peaks = (peak_megabytes("-c", ROBUST.format(m=m, options=options)) for m in (10**6, 10**7))
        row(label, *(f"{each:.0f}" for each in peaks))


def main() -> None:
    dask.config.set(num_workers=2)
    rng = np.random.default_rng(0)
    a = rng.standard_normal((1_000_000, 50))
    b = a @ rng.standard_normal(50) / 100 + rng.standard_normal(len(a)) * (1 + abs(a[:, 0]))
    for table in (partial(regressions, a, b), partial(penalties, a, b), components, sparse_rows, memory):
        table()
        print()


if __name__ == "__main__":
    main()
