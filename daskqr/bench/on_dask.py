"""The Dask rows of the table, on the arrays that the ranks already hold."""

import time
from collections.abc import Callable
from itertools import cycle, islice
from operator import attrgetter

import dask.array as da
import numpy as np
from distributed import Client, Scheduler

from .. import mpi
from ..cluster.joining import on_ranks
from ..graph.reduction import tsqr_r
from .rank import call_rank, local_chunk


class DaskSide:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._arrays: dict[tuple[int, bool], da.Array] = {}

    def each_rank(self, method: str, *arguments: object) -> list[object]:
        """It runs in each worker's main thread, while the scheduler and this client sleep."""
        return [result for _, result in sorted(self._client.run(call_rank, method, *arguments).values())]

    def _array(self, chunks_per_rank: int, reduction_only: bool) -> da.Array:
        if (key := (chunks_per_rank, reduction_only)) not in self._arrays:
            futures = [
                self._client.submit(local_chunk, i, *key, workers=[worker], pure=False)
                for worker in sorted(self._client.nthreads())
                for i in range(chunks_per_rank)
            ]
            shapes = self._client.gather(self._client.map(attrgetter("shape"), futures))
            chunks = [da.from_delayed(future, shape, float) for future, shape in zip(futures, shapes, strict=True)]
            self._arrays[key] = da.concatenate(chunks).persist()
            self._arrays[key][:, :1].sum().compute()
        return self._arrays[key]

    def _timed(self, r_of: Callable[[da.Array], np.ndarray], a: da.Array) -> tuple[float, np.ndarray]:
        # Until the scheduler has forgotten the last run, it could answer from memory.
        while self._client.run_on_scheduler(_remembers_a_result):
            time.sleep(0.01)
        start = time.perf_counter()
        r = r_of(a)
        return time.perf_counter() - start, r

    def ours(self, reduction_only: bool = False) -> tuple[float, np.ndarray]:
        return self._timed(lambda a: tsqr_r(a).compute(), self._array(1, reduction_only))

    def joined(self, reduction_only: bool = False) -> tuple[float, np.ndarray]:
        return self._timed(lambda a: on_ranks(mpi.tsqr_r, a)[0], self._array(1, reduction_only))

    def dasks(self, chunks_per_rank: int, reduction_only: bool = False) -> tuple[float, np.ndarray]:
        return self._timed(lambda a: da.linalg.tsqr(a)[1].compute(), self._array(chunks_per_rank, reduction_only))

    def _serial(self, work: Callable[[], object]) -> float:
        """CPU time of the client and the scheduler. More workers do not shorten it."""

        def clock() -> float:
            return float(time.process_time() + self._client.run_on_scheduler(time.process_time))

        start = clock()
        work()
        return clock() - start

    def serial_seconds(self, chunks: int, cols: int) -> float:
        """For one `tsqr_r` with a task for each chunk, as where each rank has one."""
        a = da.random.default_rng().random((chunks * cols, cols), chunks=(cols, cols))
        return self._serial(lambda: tsqr_r(a).compute())

    def joined_serial_seconds(self, ranks: int, cols: int) -> float:
        """For the messages of `on_ranks` with that many ranks, for which the workers stand in by turns."""
        workers, answer = list(islice(cycle(self._client.nthreads()), ranks)), 8 * min(cols, 50) ** 2
        return self._serial(lambda: self._client.run(lambda: bytes(answer), workers=workers))


def _remembers_a_result(dask_scheduler: Scheduler) -> bool:
    return any("qr" in str(key) or "finalize" in str(key) for key, task in dask_scheduler.tasks.items() if task.who_has)
