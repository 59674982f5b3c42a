"""Wide and square matrices on two cores, beside SciPy, LAPACK and NumPy.

python -m benchmarks.panels            the tables
python -m benchmarks.panels --large    18,000 x 18,000 on two worker processes
"""

import argparse
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING
from unittest import mock

import dask
import dask.array as da
import numpy as np
import scipy.linalg
from dask.callbacks import Callback
from dask.typing import Key
from distributed import Client, wait

import daskqr
from daskqr.panels import sizes

from .timing import assert_same, heading, row, take_turns, timed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def matrices(m: int, n: int) -> tuple[np.ndarray, da.Array]:
    """Column-major for the peers, which is their best, and in square chunks for us."""
    a = np.random.default_rng(0).standard_normal((m, n))
    return np.asfortranarray(a), da.from_array(a, chunks=1000, name=False).persist()


def forced(path: str) -> AbstractContextManager[object]:
    fewest = 1 if path == "panels" else math.inf
    return mock.patch.multiple(sizes, FEWEST_COLUMNS=fewest, crossing=lambda k, keeps_q: math.inf)


def compare(title: str, calls: dict[str, Callable[[], np.ndarray]], rounds: int = 3) -> None:
    """Ours comes first."""
    seconds, results = take_turns(calls, rounds)
    ours = next(iter(calls))
    for peer in list(calls)[1:]:
        assert_same(results[ours], results[peer], 1e-8)
        row(title, f"{seconds[ours]:.2f}", peer, f"{seconds[peer]:.2f}", f"{seconds[peer] / seconds[ours]:.2f}x")


def r_alone(m: int, n: int) -> None:
    a, chunked = matrices(m, n)
    block = min((64, 128, 256), key=lambda each: timed(partial(scipy.linalg.lapack.dgeqrt, each, a[:4000, :4000]))[0])
    calls = {
        "ours": lambda: daskqr.tsqr_r(chunked).compute()[-1],
        "`scipy.linalg.qr`": lambda: scipy.linalg.qr(a, mode="raw", check_finite=False)[1][-1],
        f"`dgeqrt`, blocks of {block}": lambda: np.triu(scipy.linalg.lapack.dgeqrt(block, a)[0][n - 1 : n], n - 1)[0],
    }
    if m > n:
        calls["ourselves on one thread"] = lambda: daskqr.tsqr_r(chunked).compute(scheduler="sync")[-1]
    compare(f"R, {m:,} x {n:,}", calls)


def beyond_r(m: int, n: int) -> None:
    a, chunked = matrices(m, n)
    calls = {
        "ours": lambda: dask.compute(*daskqr.qr(chunked))[0][-100:].copy(),
        "`scipy.linalg.qr`": lambda: scipy.linalg.qr(a, mode="economic", check_finite=False)[0][-100:].copy(),
    }
    compare(f"Q and R, {m:,} x {n:,}", calls)
    b = np.random.default_rng(1).standard_normal(m)
    calls = {
        "ours": lambda: daskqr.lstsq(chunked, b)[0].compute(),
        "`np.linalg.lstsq`": lambda: np.linalg.lstsq(a, b)[0],
    }
    compare(f"x of `lstsq`, {m:,} x {n:,}", calls, rounds=2)


def work_and_chain(result: da.Array) -> tuple[float, float]:
    """The seconds of all its tasks, and of the longest chain of tasks that wait for one another."""
    seconds: dict[Key, float] = {}
    chains: dict[Key, float] = {}

    def start(key: Key, *_: object) -> None:
        seconds[key] = perf_counter()

    def end(key: Key, value: object, graph: object, state: dict[str, dict[Key, set[Key]]], worker: object) -> None:
        seconds[key] = perf_counter() - seconds[key]
        chains[key] = seconds[key] + max((chains.get(each, 0) for each in state["dependencies"][key]), default=0)

    with Callback(pretask=start, posttask=end):
        result.persist(scheduler="sync")
    return sum(seconds.values()), max(chains.values())


def on_64_cores() -> None:
    heading("R", "path", "all tasks, s", "longest chain, s", "predicted speed-up on 64 cores")
    for m, n in ((8000, 4000), (8000, 8000), (40_000, 2000)):
        chunked = matrices(m, n)[1]
        for path in ("tree", "panels"):
            with forced(path):
                work, chain = work_and_chain(daskqr.tsqr_r(chunked))
            row(f"{m:,} x {n:,}", path, f"{work:.1f}", f"{chain:.2f}", f"{work / max(chain, work / 64):.1f}x")


def draw_crossing(axes: "Axes") -> None:
    """For the plot of `benchmarks.kernel --sweep`."""

    def run(path: str, method: Callable[[da.Array], list[da.Array]], a: da.Array) -> np.ndarray:
        with forced(path):
            return dask.persist(*method(a))[-1].compute()

    widths = [250, 500, 750, 1000, 1500, 2000]
    methods = {"R": lambda a: [daskqr.tsqr_r(a)], "Q and R": daskqr.qr}
    heading("speed-up of panels over the tree", *(f"n = {n}" for n in widths))
    for color, (name, method) in zip(("C0", "C1"), methods.items(), strict=True):
        for style, height in (("-", 0.5), ("--", 1), (":", 4)):
            gains = []
            for n in widths:
                a = da.random.default_rng(0).standard_normal((8 * n, n), chunks=(int(height * n), n)).persist()
                seconds, results = take_turns({path: partial(run, path, method, a) for path in ("tree", "panels")}, 3)
                assert_same(*results.values())
                gains.append(seconds["tree"] / seconds["panels"])
            row(label := f"{name}, h = {height}n".replace("1n", "n"), *(f"{gain:.2f}" for gain in gains))
            axes.semilogy(widths, gains, color + style, label=label, linewidth=2)
    axes.axhline(1, color="C7", linewidth=1)
    axes.axvline(sizes.FEWEST_COLUMNS, color="k", linewidth=1)
    axes.annotate(" panels start", (sizes.FEWEST_COLUMNS, 3.4))
    axes.set(
        xlabel="columns n, of 8n rows in chunks of h",
        ylabel="speed-up (higher is better)",
        title="Panels over the tree, on two cores",
    )
    axes.set_yticks(ticks := [0.25, 0.5, 1, 2, 4], map(str, ticks))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    axes.set_ylim(0.1, 4)
    axes.legend(loc="lower right", ncols=2, fontsize="small", framealpha=1)


def large(n: int = 18_000) -> None:
    """R is checked by the lengths of some products, which are those of a's."""
    with Client(n_workers=2, threads_per_worker=1, memory_limit="4GB", host="127.0.0.1", dashboard_address=None):
        a = da.random.default_rng(0).standard_normal((n, n), chunks=2000)
        start = perf_counter()
        wait(r := daskqr.tsqr_r(a).persist())
        seconds, x = perf_counter() - start, np.random.default_rng(1).standard_normal((n, 4))
        of_r, of_a = (np.linalg.norm((each @ x).compute(), axis=0) for each in (r, a))
    print(f"{seconds:.0f} s, {4 / 3 * n**3 / seconds / 1e9:.0f} GFlop/s; R is in tiles of {r.chunksize}")
    print(f"The lengths of R x and of a x differ by {abs(of_r / of_a - 1).max():.1e}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    if parser.parse_args().large:
        large()
    else:
        heading("in chunks of 1,000", "ours, s", "peer", "peer, s", "speed-up")
        for shape in ((4000, 4000), (8000, 4000), (8000, 8000)):
            r_alone(*shape)
        for shape in ((4000, 4000), (40_000, 2000)):
            beyond_r(*shape)
        print()
        on_64_cores()
