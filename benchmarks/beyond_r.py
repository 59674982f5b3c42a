"""What each method costs beyond R, and Q beside CholeskyQR2.

python -m benchmarks.beyond_r          on one core
python -m benchmarks.beyond_r --wide   svd of 40k x 2000, on two
"""

import argparse
from collections.abc import Callable
from functools import partial

import dask
import dask.array as da
import numpy as np
from scipy.linalg import blas, cholesky, lapack
from threadpoolctl import threadpool_limits

import daskqr
from daskqr import mpi

from .timing import assert_same, heading, row, take_turns, timed

VALUES = np.random.default_rng(0).standard_normal(25_000_000)  # 200 MB: far more than the caches hold


def matrix(n: int, values: np.ndarray = VALUES) -> np.ndarray:
    return values[: len(values) // n * n].reshape(-1, n)


def fits(n: int) -> dict[str, float]:
    a = matrix(n)
    b, weights = a.sum(axis=1) + a[:, 0] ** 2, 1 + a[:, 1] ** 2
    single, complex_ = a.astype(np.float32), matrix(n, VALUES.view(complex))
    calls = {
        "R": lambda: mpi.tsqr_r(a),
        "`lstsq`": lambda: mpi.lstsq(a, b)[0],
        "`regress`": lambda: mpi.regress(a, b).coef,
        "`regress`, weighted": lambda: mpi.regress(a, b, weights=weights).coef,
        "`pca`": lambda: mpi.pca(a).explained_variance,
        "`pca` of float32": lambda: mpi.pca(single).explained_variance,
        "R of as many bytes of complex128": lambda: mpi.tsqr_r(complex_),
    }
    seconds, results = take_turns(calls, 11)
    r, x, coef, weighted, variances, single_variances, complex_r = results.values()
    assert_same(r.T @ r, a.T @ a)
    assert_same(x, np.linalg.solve(a.T @ a, a.T @ b))
    with_ones = np.insert(a, 0, 1, axis=1)
    for ours, scaled in ((coef, with_ones.T), (weighted, with_ones.T * weights)):
        assert_same(ours, np.linalg.solve(scaled @ with_ones, scaled @ b))
    assert_same(variances, np.linalg.eigvalsh(np.cov(a.T))[::-1])
    assert_same(single_variances, variances, 1e-6)
    assert_same(complex_r.conj().T @ complex_r, complex_.conj().T @ complex_)
    return {name: time / seconds["R"] for name, time in seconds.items() if name != "R"}


def cholesky_qr2(a: np.ndarray, first_pass: str, second_pass: str) -> tuple[np.ndarray, np.ndarray]:
    """Each pass is a product with the inverse of a triangle, or a solve. Only the first needs new memory."""
    q, r = a, np.eye(a.shape[1])
    for routine in (first_pass, second_pass):
        triangle = cholesky(q.T @ q, check_finite=False)
        r, inverse = triangle @ r, lapack.dtrtri(triangle)[0]
        if routine == "gemm":
            q = q @ inverse
        elif routine == "trmm":
            q = blas.dtrmm(1.0, inverse, q.T, trans_a=True, overwrite_b=q is not a).T
        else:
            q = blas.dtrsm(1.0, triangle, q.T, trans_a=True, overwrite_b=q is not a).T
    return q, r


def formed_q(n: int) -> dict[str, float]:
    a = matrix(n)
    chunked = da.from_array(a, chunks=(-(-len(a) // 16), n), name=False).persist()
    variants = [("gemm", "gemm"), ("gemm", "trmm"), ("trmm", "trmm"), ("trsm", "trsm")]
    best = min(variants, key=lambda each: min(timed(partial(cholesky_qr2, a, *each))[0] for _ in range(2)))
    calls = {
        "`qr` on MPI": lambda: mpi.qr(a)[0][:1000].copy(),
        "`qr` on Dask, 16 chunks": lambda: dask.persist(*daskqr.qr(chunked))[0][:1000].compute(),
        "peer": lambda: cholesky_qr2(a, *best)[0][:1000].copy(),
    }
    seconds, results = take_turns(calls, 7 if n < 100 else 5)
    for result in results.values():
        assert_same(result, results["peer"])
    return {name: time / seconds["peer"] for name, time in seconds.items() if name != "peer"}


def table(title: str, by_width: dict[int, dict[str, float]]) -> None:
    heading(title, *(f"n = {n}" for n in by_width))
    for name in next(iter(by_width.values())):
        row(name, *(f"{ratios[name]:.2f}" for ratios in by_width.values()))
    print()


def many_targets() -> None:
    a, b = matrix(3)[-8000:], matrix(3000)[:8000]
    heading("`lstsq`, 8,000 x 3 with 3,000 right-hand sides", "ours, s", "`da.linalg.lstsq`, s", "speed-up")
    for chunks in ((8000, 3000), (1000, 3000), (2000, 500)):
        lazy = dask.persist(da.from_array(a, chunks=(chunks[0], 3)), da.from_array(b, chunks=chunks, name=False))
        calls = {f: lambda f=f, lazy=lazy: dask.compute(*f(*lazy)) for f in (daskqr.lstsq, da.linalg.lstsq)}
        seconds, results = take_turns(calls, 5)
        for i in (0, 1):
            assert_same(results[daskqr.lstsq][i], results[da.linalg.lstsq][i])
        ours, theirs = seconds.values()
        row("b in chunks of {:,} x {:,}".format(*chunks), f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.1f}x")


def x_alone() -> None:
    """On two cores."""
    a, b = matrix(3)[-8000:], matrix(3000)[:8000]

    def x_of(lstsq: Callable[..., tuple[da.Array, ...]], lazy: tuple[da.Array, ...]) -> np.ndarray:
        return lstsq(*lazy)[0].compute()

    heading("the same, x alone", "ours, s", "`da.linalg.lstsq`, s", "speed-up")
    for chunks in ((8000, 3000), (1000, 3000), (2000, 500), (1000, 1000), (2000, 2000)):
        lazy = dask.persist(da.from_array(a, chunks=(chunks[0], 3)), da.from_array(b, chunks=chunks, name=False))
        calls = {f: partial(x_of, f, lazy) for f in (daskqr.lstsq, da.linalg.lstsq)}
        timings = []
        for threads in (1, 2):
            with threadpool_limits(threads):
                seconds, results = take_turns(calls, 15)
            assert_same(*results.values())
            timings.append(list(seconds.values()))
        ours, theirs = min(timings, key=lambda each: each[1])  # BLAS as suits the peer
        row("b in chunks of {:,} x {:,}".format(*chunks), f"{ours:.3f}", f"{theirs:.3f}", f"{theirs / ours:.2f}x")


def wide_svd() -> None:
    """Each is run once, between two runs of R: it takes a minute."""
    heading("40k x 2000", "R, s", "`svd`, s", "time over R")
    for chunks in (2, 4):
        a = da.random.default_rng(0).standard_normal((40_000, 2000), chunks=(40_000 // chunks, 2000)).persist()
        calls = (daskqr.tsqr_r(a).compute, partial(dask.persist, *daskqr.svd(a)), daskqr.tsqr_r(a).compute)
        (before, r), (seconds, (u, s, vh)), (after, _) = map(timed, calls)
        assert_same((vh.T * s**2 @ vh).compute(), r.T @ r)
        assert_same((u[-100:] * s @ vh).compute(), a[-100:].compute())
        row(
            f"{chunks} chunks", f"{(before + after) / 2:.1f}", f"{seconds:.1f}", f"{2 * seconds / (before + after):.2f}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--wide", action="store_true")
    if parser.parse_args().wide:
        with dask.config.set(scheduler="threads", num_workers=2):
            return wide_svd()
    with threadpool_limits(1), dask.config.set(scheduler="sync"):
        table("time over R", {n: fits(n) for n in (8, 50)})
        table("time over the best CholeskyQR2", {n: formed_q(n) for n in (8, 50, 200)})
        many_targets()
    print()
    x_alone()


if __name__ == "__main__":
    main()
