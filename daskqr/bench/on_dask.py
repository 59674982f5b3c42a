"""The Dask rows of the table, on the arrays that the ranks already hold."""

import math
import pickle
import statistics
import time
import timeit
from collections.abc import Callable
from functools import partial
from itertools import cycle, islice
from operator import attrgetter

import dask.array as da
import numpy as np
from distributed import Client, Scheduler, Worker, wait

from .. import mpi
from ..cluster.caller import Caller
from ..cluster.joining import on_ranks
from ..cluster.relay import MOST_CHILDREN, RelayedCall, relayed
from ..graph.reduction import tsqr_r
from .rank import call_rank, local_chunk

_FEW_CALLS = 10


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
        a = _square_chunks(chunks, cols)
        return min(self._serial(lambda: tsqr_r(a).compute()) for _ in range(2))

    def joined_serial_seconds(self, ranks: int, cols: int) -> float:
        """For one `on_ranks` with a chunk and a result for each of that many ranks."""
        wait(a := _square_chunks(ranks, cols).persist())
        result = pickle.dumps(on_ranks(mpi.tsqr_r, a)[0])

        def call() -> object:
            return on_ranks(mpi.tsqr_r, a), [pickle.loads(result) for _ in range(ranks)]

        return min(self._serial(call) for _ in range(_FEW_CALLS))

    def joined_cpu_seconds(self) -> tuple[float, float]:
        """For one `on_ranks` on these ranks; and for as long a time without one, in which heartbeats go on."""
        a = self._array(1, reduction_only=True)
        start = time.perf_counter()
        busy = self._serial(lambda: [on_ranks(mpi.tsqr_r, a) for _ in range(_FEW_CALLS)])
        idle = self._serial(partial(time.sleep, time.perf_counter() - start))
        return busy / _FEW_CALLS, idle / _FEW_CALLS

    def doubling_seconds(self, cols: int) -> float:
        """What twice the ranks add to the tree of `on_ranks`, from one level of it. Few workers stand in by turns."""
        assert Caller.current is not None
        first, *others = workers = Caller.current.addresses

        def seconds(children: int) -> float:
            call = RelayedCall(
                _zero_bytes, [(address, 8 * cols**2) for address in (first, *islice(cycle(others), children))]
            )
            return statistics.median(timeit.repeat(lambda: relayed(self._client, call, workers), number=1, repeat=25))

        return max(seconds(MOST_CHILDREN) - seconds(0), 0) / math.log2(MOST_CHILDREN)


async def _zero_bytes(worker: Worker, count: int) -> bytes:
    return bytes(count)


def _square_chunks(chunks: int, cols: int) -> da.Array:
    return da.random.default_rng().random((chunks * cols, cols), chunks=(cols, cols))


def _remembers_a_result(dask_scheduler: Scheduler) -> bool:
    return any("qr" in str(key) or "finalize" in str(key) for key, task in dask_scheduler.tasks.items() if task.who_has)
