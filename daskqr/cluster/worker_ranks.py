"""A cluster's workers as one MPI communicator, and their side of `on_ranks`."""

import asyncio
import concurrent.futures
import contextlib
import pickle
import sys
import threading
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple, NoReturn

from distributed import Worker

from .. import mpi
from ..hints import Comm, Names
from ..mpi.runtime import load_mpi, needs_comm
from ..rows import RowBlocks
from ..text import message_of
from .loan import Loan, OthersLeft
from .placement import BlocksMovedError, OwnKeys, chunks_on
from .raised import Raised, collected_warnings, formatted
from .relay import prepare_worker
from .results import pickled_for_client
from .row_blocks import blocks_of
from .shutdown import abort

NEEDS_THREADS = (
    "calls MPI from a thread, which this job's MPI thread level forbids; "
    'leave mpi4py.rc.thread_level at "multiple", or set it to "serialized"'
)
# How long the other ranks get to end, once one has raised.
_GRACE_SECONDS = 10
_MOST_TURNS = 20


class Outcome(NamedTuple):
    """`result` is pickled. An error `is_secondary` if it only says that another rank had left the function."""

    result: bytes = b""
    error: Raised | None = None
    is_secondary: bool = False
    blocks_moved: bool = False
    warnings: tuple[Raised, ...] = ()


class WorkerRanks:
    """`comm` is None for a cluster inside one process, which loads MPI only if it is asked for."""

    current: "WorkerRanks | None" = None

    def __init__(self, comm: Comm | None, size: int = 1) -> None:
        self._comm, self.size = comm, size
        self._loan: Loan | None = None

    async def call(self, function: bytes, names: list[Names], worker: Worker, keys: OwnKeys) -> Outcome:
        """On a thread of its own: the event loop sends the heartbeats, and the task threads may be busy or paused."""
        blocks: list[RowBlocks] | BaseException
        try:
            blocks = blocks_of(chunks_on(worker, keys), names)
        except BaseException as error:  # the other ranks must hear of it
            blocks = error
        done = concurrent.futures.Future[Outcome]()
        done.set_running_or_notify_cancel()

        def run() -> None:
            try:
                done.set_result(self._run(function, blocks))
            except BaseException as error:
                done.set_result(self._after_own_failure(error))

        try:
            threading.Thread(target=run, daemon=True).start()
        except RuntimeError as error:
            return self._after_own_failure(error)
        return await asyncio.wrap_future(done)

    @property
    def rank(self) -> int:
        return 0 if self._comm is None else int(self._comm.Get_rank())

    def _run(self, pickled: bytes, blocks: list[RowBlocks] | BaseException) -> Outcome:
        loan = self._loan = self._loan or Loan(self._comm or load_mpi().COMM_SELF)
        result, error = b"", None
        needs_comm.set(True)
        with collected_warnings() as warned:
            try:
                if isinstance(blocks, BaseException):
                    raise blocks
                function = pickle.loads(pickled)
                result = pickled_for_client(function(*blocks, comm=loan.begin(is_tidy=_is_ours(function))))
            except BaseException as raised:
                error = raised
        self._wait_for_the_others(loan, error)
        loan.clear()
        return Outcome(
            result,
            error=None if error is None else Raised.of_error(error),
            is_secondary=isinstance(error, OthersLeft),
            blocks_moved=isinstance(error, BlocksMovedError),
            warnings=tuple(map(Raised.of, warned.values())),
        )

    def _wait_for_the_others(self, loan: Loan, error: BaseException | None) -> None:
        """After an error they get only so long. The client cannot see to that: a rank in MPI may hold its GIL."""
        if error is None or isinstance(error, BlocksMovedError):  # which is no fault
            loan.leave(failed=False, seconds=float("inf"))
            return
        # In turn, so that only one speaks, and if possible the one at fault.
        turn = min(self.rank, _MOST_TURNS) + (_MOST_TURNS + 1 if isinstance(error, OthersLeft) else 0)
        if not loan.leave(failed=True, seconds=_GRACE_SECONDS + turn / 2):
            self._end_the_job(error, f"others have not returned {_GRACE_SECONDS} s later")

    def _after_own_failure(self, error: BaseException) -> Outcome:
        """For what went wrong around the function, and not in it."""
        if self.size > 1:
            self._end_the_job(error, "the others may be waiting for it")
        self._loan = None
        raised = Raised(type(error).__name__, message_of(error), RuntimeError, pickles=(), traceback=formatted(error))
        return Outcome(error=raised)

    def _end_the_job(self, error: BaseException, reason: str) -> NoReturn:
        notice = f"daskqr: on_ranks raised that on rank {self.rank} of the workers, and {reason}; ending the job"
        try:
            print(formatted(error) + notice, file=sys.stderr)
        finally:
            abort()


def _is_ours(function: object) -> bool:
    """Whether it is a function of `daskqr.mpi`, perhaps with some arguments given."""
    if type(function) is partial:
        return _is_ours(function.func)
    return getattr(mpi, getattr(function, "__name__", ""), None) is function


@contextlib.contextmanager
def enlisted(worker_ranks: WorkerRanks) -> Iterator[None]:
    earlier, WorkerRanks.current = WorkerRanks.current, worker_ranks
    try:
        yield
    finally:
        WorkerRanks.current = earlier


def introduce(dask_worker: Worker) -> int:
    """Makes the worker ready for calls, and gives its rank."""
    if WorkerRanks.current is None:
        raise RuntimeError(f"on_ranks needs workers that are MPI ranks, and {dask_worker.address} is none; close it")
    prepare_worker(dask_worker)
    return WorkerRanks.current.rank


async def answer(function: bytes, names: list[Names], worker: Worker, keys: OwnKeys) -> Outcome:
    assert WorkerRanks.current is not None
    return await WorkerRanks.current.call(function, names, worker, keys)
