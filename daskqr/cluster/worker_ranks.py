"""A cluster's workers as one MPI communicator, and their side of `on_ranks`."""

import asyncio
import concurrent.futures
import contextlib
import pickle
import sys
import threading
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from distributed import Client, Worker

from ..hints import Comm
from ..mpi.runtime import load_mpi, needs_comm
from ..rows import RowBlocks
from ..text import message_of
from .loan import Loan, OthersLeft
from .raised import Raised, collected_warnings, formatted
from .results import pickled_for_client
from .row_blocks import Plan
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

    rank: int
    result: bytes
    error: Raised | None
    is_secondary: bool
    warnings: list[Raised]


class WorkerRanks:
    """`comm` is None for a cluster inside one process, which loads MPI only if it is asked for."""

    current: "WorkerRanks | None" = None

    def __init__(self, comm: Comm | None, size: int = 1, *, has_nannies: bool = False) -> None:
        self._comm, self.size, self.has_nannies = comm, size, has_nannies
        self._loan: Loan | None = None
        # On the client:
        self.client: Client | None = None
        self.in_a_call = False
        self.one_call_at_a_time = threading.Lock()

    async def call(self, function: bytes, plan: Plan, worker: Worker) -> Outcome:
        """On a thread of its own: the event loop sends the heartbeats, and the task threads may be busy or paused."""
        blocks: list[RowBlocks] | BaseException
        try:
            blocks = plan.blocks_on(worker)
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
    def _rank(self) -> int:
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
                result = pickled_for_client(function(*blocks, comm=loan.begin()))
            except BaseException as raised:
                error = raised
        self._wait_for_the_others(loan, error)
        loan.clear()
        sent_error = None if error is None else Raised.of_error(error)
        sent_warnings = list(map(Raised.of, warned.values()))
        return Outcome(self._rank, result, sent_error, isinstance(error, OthersLeft), sent_warnings)

    def _wait_for_the_others(self, loan: Loan, error: BaseException | None) -> None:
        """After an error they get only so long. The client cannot see to that: a rank in MPI may hold its GIL."""
        if error is None:
            loan.leave(failed=False, seconds=float("inf"))
            return
        # In turn, so that only one speaks, and if possible the one at fault.
        turn = min(self._rank, _MOST_TURNS) + (_MOST_TURNS + 1 if isinstance(error, OthersLeft) else 0)
        if not loan.leave(failed=True, seconds=_GRACE_SECONDS + turn / 2):
            self._end_the_job(error, f"others have not returned {_GRACE_SECONDS} s later")

    def _after_own_failure(self, error: BaseException) -> Outcome:
        """For what went wrong around the function, and not in it."""
        if self.size > 1:
            self._end_the_job(error, "the others may be waiting for it")
        self._loan = None
        raised = Raised(type(error).__name__, message_of(error), RuntimeError, pickles=[], traceback=formatted(error))
        return Outcome(rank=0, result=b"", error=raised, is_secondary=False, warnings=[])

    def _end_the_job(self, error: BaseException, reason: str) -> NoReturn:
        notice = f"daskqr: on_ranks raised that on rank {self._rank} of the workers, and {reason}; ending the job"
        try:
            print(formatted(error) + notice, file=sys.stderr)
        finally:
            abort()


@contextlib.contextmanager
def enlisted(worker_ranks: WorkerRanks) -> Iterator[WorkerRanks]:
    earlier, WorkerRanks.current = WorkerRanks.current, worker_ranks
    try:
        yield worker_ranks
    finally:
        WorkerRanks.current = earlier


async def answer(function: bytes, plan: Plan, dask_worker: Worker) -> Outcome:
    assert WorkerRanks.current is not None
    return await WorkerRanks.current.call(function, plan, dask_worker)
