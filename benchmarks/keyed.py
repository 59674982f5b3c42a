"""A triangle for each key, beside the peers on two cores; and its peak memory.

python -m benchmarks.keyed
"""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import daskqr

from .processes import peak_megabytes
from .timing import assert_same, heading, on_threads, row, take_turns

M, NAMES = 5_000_000, [f"x{i}" for i in range(5)]
Calls = dict[str, Callable[[], np.ndarray]]
GENERATED = """
import dask, dask.array as da, numpy as np, xarray as xr, daskqr
dask.config.set(num_workers=2)
rng, m, steps = da.random.default_rng(0), 5_000_000 * {times}, 480 * {times}
a, b = rng.random((m, 5), chunks=(625_000, 5)), rng.random(m, chunks=625_000)
few, many = (rng.integers(0, count, m, chunks=625_000) for count in (1000, 100_000))
values = rng.random((steps, 180, 360), chunks=(1, -1, -1))
field = xr.DataArray(values, {{"time": np.arange(steps)}}, ["time", "y", "x"])
times = xr.Dataset({{"t": field.time, "t2": field.time**2}})
"""


def table(n_keys: int) -> pd.DataFrame:
    """The keys are in no order."""
    rng = np.random.default_rng(0)
    t = pd.DataFrame({name: rng.normal(size=M) for name in NAMES})
    return t.assign(key=(key := rng.integers(0, n_keys, M)), y=t.sum(axis=1) + np.sin(key) + rng.normal(size=M))


def by_group(n_keys: int) -> Calls:
    import polars as pl
    import polars_ols  # noqa: F401  (it registers its namespace)

    t = table(n_keys)
    a, b, keys, in_polars = np.ascontiguousarray(t[NAMES]), t.y.to_numpy(), t.key.to_numpy(), pl.from_pandas(t)

    def loop() -> np.ndarray:
        order = np.argsort(keys)
        design, response, ends = np.c_[np.ones(M), a].take(order, axis=0), b[order], np.cumsum(np.bincount(keys))[:-1]
        return np.array(
            [np.linalg.lstsq(x, y)[0] for x, y in zip(np.split(design, ends), np.split(response, ends), strict=True)]
        )

    def polars_ols_with(method: str) -> np.ndarray:
        fit = pl.col("y").least_squares.ols(*NAMES, add_intercept=True, mode="coefficients", solve_method=method)
        found = in_polars.group_by("key").agg(fit.alias("coef")).sort("key").unnest("coef")
        return found.select("const", *NAMES).to_numpy()

    methods = ("qr", "chol") if n_keys <= 1000 else ()  # beyond that it takes several times as long as the loop
    return {
        "ours": lambda: daskqr.regress_by(a, b, keys).coef,
        "a NumPy loop": partial(on_threads, 1, loop),
        **{f"polars-ols, {method}": partial(polars_ols_with, method) for method in methods},
    }


def by_cell(chunks: dict[str, int] | None) -> Calls:
    rng, times = np.random.default_rng(0), np.linspace(-1, 1, 480)
    values = rng.normal(size=(480, 180, 360)) + times[:, None, None]
    values[rng.random(values.shape) < 0.1] = np.nan
    field = xr.DataArray(values, {"time": times}, ["time", "lat", "lon"])
    predictors, ours = xr.Dataset({"t": field.time, "t2": field.time**2}), field.chunk(chunks) if chunks else field

    def polyfit() -> np.ndarray:
        return field.polyfit("time", 2).polyfit_coefficients.to_numpy()[::-1]

    return {
        "ours": lambda: daskqr.regress_field(ours, "time", predictors).coef.to_numpy(),
        "xarray's `polyfit`": partial(on_threads, 1, polyfit),
    }


def absorbed() -> Calls:
    import pyfixest

    t, formula = table(100_000), f"y ~ {' + '.join(NAMES)} | key"
    options = {"vcov": "iid", "lean": True, "copy_data": False, "store_data": False}
    return {
        "ours": lambda: daskqr.regress(t[NAMES], t.y, absorb=t.key).stderr,
        "pyfixest": lambda: pyfixest.feols(formula, t, **options).se().to_numpy(),
    }


def clusters() -> Calls:
    t = table(300_000)
    a, texts = t[NAMES], np.array([f"firm {i}" for i in range(300_000)], object)[t.key]

    def errors(groups: object) -> np.ndarray:
        return daskqr.regress(a, t.y, cov_type="cluster", groups=groups).stderr

    return {"ours": partial(errors, pd.Series(texts)), "ourselves, on integers": partial(errors, t.key)}


def speeds() -> None:
    heading("work", "ours, s", "peer", "peer, s", "speed-up")
    for work, make in {
        "`regress_by`, 5M x 5, 1,000 groups": partial(by_group, 1000),
        "the same, 100,000 groups": partial(by_group, 100_000),
        "`regress_field`, 480 x 180 x 360": partial(by_cell, None),
        "the same, ours in a chunk for each step": partial(by_cell, {"time": 1}),
        "`absorb`, 5M x 5, 100,000 levels": absorbed,
        "`regress`, 5M x 5, 300,000 clusters of text": clusters,
    }.items():
        seconds, results = take_turns(make(), rounds=3)
        ours = seconds.pop("ours")
        for i, (peer, theirs) in enumerate(seconds.items()):
            assert_same(results["ours"], results[peer], 1e-8)
            row(*(["", ""] if i else [work, f"{ours:.3f}"]), peer, f"{theirs:.3f}", f"{theirs / ours:.3g}x")


def memory() -> None:
    heading("on generated chunks", "peak MB", "at ten times the rows or steps")
    for work, job in {
        "`regress_by`, 1,000 groups": "daskqr.regress_by(a, b, few)",
        "the same, 100,000 groups": "daskqr.regress_by(a, b, many)",
        "`regress_field`, a chunk for each step": "daskqr.regress_field(field, 'time', times)",
        "`absorb`, 100,000 levels": "daskqr.regress(a, b, absorb=many)",
    }.items():
        row(work, *(f"{peak_megabytes('-c', GENERATED.format(times=times) + job):.0f}" for times in (1, 10)))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    speeds()
    print()
    memory()
