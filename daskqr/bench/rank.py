"""What a computing rank holds and times. Every method is collective over the computing ranks."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from ..hints import Comm
from ..kernel import summarize
from ..linalg.qr_uppers import qr_uppers
from ..mpi import tsqr_r
from ..mpi.operation import merge_packed, packed
from ..rows import LocalRows, Request
from .scalapack import Scalapack, find_library

Timing = tuple[float, Any]  # seconds, and what the work gave


class Rank:
    current: "Rank"  # where a call that arrives through Dask finds it

    def __init__(self, comm: Comm, rows: int, cols: int) -> None:
        self.comm, rank = comm, comm.Get_rank()
        share = math.ceil(rows / comm.Get_size())
        self.local = np.random.default_rng(rank).standard_normal((max(min(share, rows - rank * share), 0), cols))
        library = find_library()
        usable = all(comm.allgather(library is not None)) and share * cols < 2**31  # its indices have 32 bits
        self._scalapack = Scalapack(library, comm, rows, share) if library and usable else None
        qr_uppers([[1j]], [[1j]])  # loads SciPy's BLAS, so that the limit reaches it
        threadpool_limits(1)

    def describe(self) -> dict[str, object]:
        gram = self.comm.allreduce(self.local.T @ self.local)
        return {"gram": gram, "scalapack": self._scalapack is not None}

    def _timed(self, work: Callable[[], object]) -> Timing:
        self.comm.Barrier()
        start = time.perf_counter()
        result = work()
        return time.perf_counter() - start, result

    def native(self, method: str, reduction_only: bool = False) -> Timing:
        rows = self.local[: self.local.shape[1]] if reduction_only else self.local
        return self._timed(lambda: tsqr_r(rows, self.comm, method=method))

    def scalapack(self, panel: int) -> Timing:
        assert self._scalapack is not None
        return self._scalapack.timed_r(self.local, panel)

    def local_qr(self) -> Timing:
        return self._timed(lambda: summarize(LocalRows(Request(self.local))))

    def numpy_qr(self, chunks: int) -> Timing:
        return self._timed(lambda: [np.linalg.qr(rows)[1] for rows in np.array_split(self.local, chunks)])[0], None

    def merge(self) -> Timing:
        triangle = packed(np.triu(np.ones((self.local.shape[1],) * 2)))
        return statistics.median(self._timed(lambda: merge_packed(triangle, triangle))[0] for _ in range(9)), None

    def message(self, size: int) -> Timing:
        """Half a round trip between the first rank and the last."""
        rank, last, buffer = self.comm.Get_rank(), self.comm.Get_size() - 1, np.zeros(size, np.uint8)

        def round_trips() -> None:
            for _ in range(10 if rank in (0, last) else 0):
                for step in (self.comm.Send, self.comm.Recv)[:: -1 if rank else 1]:
                    step(buffer, last - rank)

        return statistics.median(self._timed(round_trips)[0] for _ in range(7)) / 20, None


def call_rank(method: str, *arguments: object) -> tuple[int, object]:
    return Rank.current.comm.Get_rank(), getattr(Rank.current, method)(*arguments)


def local_chunk(index: int, count: int, reduction_only: bool) -> np.ndarray:
    """A view of the rank's rows, for Dask to hold."""
    chunk = np.array_split(Rank.current.local, count)[index]
    return chunk[: chunk.shape[1]] if reduction_only else chunk
