"""daskqr beside Dask's own linear algebra and dask-ml, on two threads.

pip install --group benchmarks && python -m benchmarks.against_dask
"""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask_ml.decomposition import PCA
from threadpoolctl import threadpool_limits

import daskqr

from .timing import assert_same, forced_kernel, heading, row, take_turns


def in_memory(m: int, n: int, chunks: int = 16) -> da.Array:
    return da.random.default_rng(0).standard_normal((m, n), chunks=(-(-m // chunks), n)).persist()


def compare(label: str, ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int = 5) -> None:
    def limited() -> Any:
        with threadpool_limits(1):  # the peer's best setting; ours gets none
            return theirs()

    seconds, results = take_turns({"ours": ours, "theirs": limited}, rounds)
    assert_same(results["ours"], results["theirs"], 1e-8)
    ratio = seconds["theirs"] / seconds["ours"]
    row(label, f"{seconds['ours']:.3f}", f"{seconds['theirs']:.3f}", f"{ratio:.{1 if ratio > 3 else 2}f}x")


def compare_r(label: str, a: da.Array, rounds: int = 5) -> None:
    compare(label, lambda: daskqr.tsqr_r(a).compute(), lambda: da.linalg.tsqr(a)[1].compute(), rounds)


def compare_on_the_papers_matrix() -> None:
    a = in_memory(1_000_000, 50)
    b = (a.sum(axis=1) + a[:, 0] ** 2).persist()
    compare_r("`tsqr_r`, 1M x 50", a, 9)
    with forced_kernel("lapack"):
        compare_r("the same on the LAPACK path", a)
    compare("`lstsq`", lambda: dask.compute(*daskqr.lstsq(a, b))[0], lambda: dask.compute(*da.linalg.lstsq(a, b))[0])
    compare("`pca`", lambda: daskqr.pca(a).components, lambda: PCA(svd_solver="full").fit(a).components_)
    for name in ("qr", "svd"):
        ours, theirs = getattr(daskqr, name), getattr(da.linalg, name)
        compare(f"`{name}`, all factors", lambda f=ours: first_rows(f(a)), lambda f=theirs: first_rows(f(a)))
    compare(
        "`tsqr_r` on two threads; the peer is itself on one",
        lambda: daskqr.tsqr_r(a).compute(),
        lambda: daskqr.tsqr_r(a).compute(num_workers=1),
        25,
    )


def first_rows(factors: tuple[da.Array, ...]) -> np.ndarray:
    """Computes every factor into memory, in chunks, and returns a sample of the tall one."""
    return dask.persist(*factors)[0][:1000].compute()


def compare_overhead() -> None:
    a = in_memory(1_000_000, 10, chunks=10_000)
    seconds, results = take_turns({"ours": lambda: daskqr.tsqr_r(a).compute(), "sum": lambda: a.sum(axis=0).compute()})
    assert_same(results["ours"], np.linalg.qr(a.compute(), mode="r"))
    ratio = seconds["sum"] / seconds["ours"]
    row(
        "10,000 chunks of 100 x 10; the peer is `a.sum(axis=0)`",
        *(f"{s:.3f}" for s in seconds.values()),
        f"{ratio:.2f}x",
    )


def main() -> None:
    heading("measure", "ours, s", "peer, s", "speed-up")
    with dask.config.set(scheduler="threads", num_workers=2):
        compare_on_the_papers_matrix()
        compare_r("`tsqr_r`, 6M x 8", in_memory(6_000_000, 8), 9)
        compare_r("`tsqr_r`, 250k x 200", in_memory(250_000, 200))
        compare_r("`tsqr_r`, 50k x 1000", in_memory(50_000, 1000), 3)
        compare_overhead()


if __name__ == "__main__":
    main()
