"""Many small chunks that already lie on two workers, against Dask's own cheapest reduction.

python -m benchmarks.resident
"""

import time
from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
from distributed import Client, wait

import daskqr

from .timing import assert_same, heading, row, timed

ROUNDS = 5


def medians(client: Client, calls: dict[str, Callable[[], Any]]) -> tuple[dict[str, float], dict[str, Any]]:
    resident = client.run_on_scheduler(_count_tasks)
    samples: dict[str, list[float]] = {name: [] for name in calls}
    results = {}
    for _ in range(ROUNDS + 1):  # the first warms up
        for name, call in calls.items():
            # Until the scheduler has forgotten the last run, it is busy, and could answer from memory.
            while client.run_on_scheduler(_count_tasks) > resident:
                time.sleep(0.02)
            seconds, results[name] = timed(call)
            samples[name].append(seconds)
    return {name: float(np.median(each[1:])) for name, each in samples.items()}, results


def _count_tasks(dask_scheduler: Any) -> int:
    return len(dask_scheduler.tasks)


def main() -> None:
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        a = da.random.default_rng(0).standard_normal((1024 * 50, 50), chunks=(50, 50))
        wait(both := dask.persist(a, (a**2).sum(axis=1)))
        a, b = both
        seconds, results = medians(
            client,
            {
                "`a.sum(axis=0)`": lambda: a.sum(axis=0).compute(),
                "`tsqr_r`": lambda: daskqr.tsqr_r(a).compute(),
                "`lstsq`": lambda: daskqr.lstsq(a, b)[0].compute(),
                "`pca`": lambda: daskqr.pca(a).explained_variance,
                "`qr`, R alone": lambda: daskqr.qr(a)[1].compute(),
                "`qr`, Q and R": lambda: dask.compute(*daskqr.qr(a))[0],
            },
        )
        values, targets = dask.compute(a, b)
    q, r = np.linalg.qr(values)
    variances = np.linalg.eigvalsh(np.cov(values.T))[::-1]
    expected = [values.sum(axis=0), r, np.linalg.lstsq(values, targets)[0], variances, r, q]
    heading("1,024 chunks of 50 x 50", "seconds", "speed-up over the sum")
    for (name, result), answer in zip(results.items(), expected, strict=True):
        assert_same(result, answer)
        row(name, f"{seconds[name]:.2f}", f"{next(iter(seconds.values())) / seconds[name]:.1f}x")


if __name__ == "__main__":
    main()
