"""The kernel on one core, beside DGEMM, A.T @ A and one read of the data.

python -m benchmarks.kernel                       the tables
python -m benchmarks.kernel --sweep widths.png    every width, in both memory orders, and where panels start to win
"""

import argparse
import math
from functools import partial
from time import perf_counter

import numpy as np
from threadpoolctl import threadpool_limits

from daskqr.kernel.block import Block, Place
from daskqr.kernel.choice import available_kernels, kernel_name
from daskqr.kernel.local_r import block_r

from .panels import draw_crossing
from .timing import assert_same, forced_kernel, heading, row, take_turns

VALUES = np.random.default_rng(0).standard_normal(50_000_000)  # 400 MB: far more than the caches hold
SQUARE = VALUES[: 1200**2].reshape(1200, 1200)
# Both sides of the multiples of a panel and of a vector, and the powers of two, where caches conflict.
SWEPT = [*range(1, 11), 12, 13, 15, 16, 17, 24, 31, 32, 33, 50, 64, 65, 100, 128, 129, 200, 256, 512, 1000, 1024, 2000]


def r_of(a: np.ndarray) -> np.ndarray:
    return block_r(Block([a], a.dtype, Place("the block")))


def r_on(kernel: str, a: np.ndarray) -> np.ndarray:
    with forced_kernel(kernel):
        return r_of(a)


def matrix(n: int, order: str = "C") -> np.ndarray:
    return VALUES[: len(VALUES) // n * n].reshape(-1, n, order=order)


def by_width() -> None:
    heading("n", "seconds", "share of DGEMM", "time over `A.T @ A`", "time over one read")
    for n in (1, 2, 4, 8, 16, 32, 50, 200, 1000):
        a = matrix(n)[: 12_500_000 // n]  # short turns, since a shared core's speed changes within seconds
        products = math.ceil(len(a) * n**2 / len(SQUARE) ** 3)  # so that DGEMM's turn is as long as a wide R's
        calls = {
            "r": partial(r_of, a),
            "gram": partial(np.matmul, a.T, a),
            "read": partial(np.dot, a.ravel(), a.ravel()),
            "gemm": lambda products=products: [SQUARE @ SQUARE for _ in range(products)],
        }
        seconds, results = take_turns(calls, 21 if n <= 200 else 9)
        assert_same(results["r"].T @ results["r"], results["gram"])
        share = len(a) * n**2 / seconds["r"] / (products * len(SQUARE) ** 3 / seconds["gemm"])
        row(
            n,
            f"{seconds['r']:.3f}",
            f"{share:.0%}",
            *(f"{seconds['r'] / seconds[peer]:.2f}" for peer in ("gram", "read")),
        )


def by_kernel() -> None:
    heading("1M x 50", "seconds", "speed-up over the LAPACK path")
    a = matrix(50)
    calls = {kernel: partial(r_on, kernel, a) for kernel in available_kernels()}
    calls[f"{kernel_name()}, float32"] = partial(r_of, a.astype(np.float32))
    seconds, results = take_turns(calls, 7)
    for name, time in seconds.items():
        assert_same(results[name], results["lapack"], 1e-5)
        row(name, f"{time:.3f}", f"{seconds['lapack'] / time:.2f}x")


def sweep(picture: str) -> None:
    from matplotlib.figure import Figure

    lines: dict[str, list[float]] = {}
    heading("n", "row-major, s", "column-major, s", "`A.T @ A`, s", "NumPy's QR, s")
    for n in SWEPT:
        a = matrix(n)
        calls = {
            "daskqr, row-major": partial(r_of, a),
            "daskqr, column-major": partial(r_of, np.asfortranarray(a)),
            "A.T @ A (unstable)": partial(np.matmul, a.T, a),
        }
        seconds, results = take_turns(calls, 5 if n < 100 else 1)
        start = perf_counter()
        numpys = np.linalg.qr(a, "r")  # once: it takes seconds
        slow = {"np.linalg.qr": perf_counter() - start}
        for order in ("row", "column"):
            assert_same(results[f"daskqr, {order}-major"], numpys)
        row(n, *(f"{time:.3f}" for time in (seconds | slow).values()))
        for name, time in (seconds | slow).items():
            lines.setdefault(name, []).append(time)

    figure = Figure((11, 4), dpi=100, layout="constrained")
    axes, crossing = figure.subplots(ncols=2, width_ratios=(3, 2))
    for (name, times), style in zip(lines.items(), ("C0-", "C9--", "C7:", "C3-"), strict=True):
        axes.loglog(SWEPT, times, style, label=name, linewidth=2)
    axes.set(xlabel="columns", ylabel="seconds (lower is better)", title="R of 400 MB of float64, on one core")
    axes.set_xticks(ticks := [1, 2, 4, 8, 16, 50, 200, 1000], map(str, ticks))
    axes.grid(alpha=0.3)
    axes.legend()
    print()
    draw_crossing(crossing)
    figure.savefig(picture)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sweep", metavar="FILE.png")
    picture = parser.parse_args().sweep
    r_of(np.eye(2) * 1j)  # loads SciPy's BLAS, so that the limit reaches it
    with threadpool_limits(1):
        if picture:
            sweep(picture)
        else:
            by_width()
            print()
            by_kernel()
