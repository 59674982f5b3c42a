"""A cluster's workers as one MPI communicator, and their side of `on_ranks`."""

import asyncio
import concurrent.futures
import contextlib
import pickle
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..mpi.agreement import Call
from ..mpi.runtime import load_mpi, needs_comm
from .results import pickled_error, pickled_for_client
from .row_blocks import Plan
from .shutdown import abort, sleepy_barrier

NEEDS_THREADS = (
    "calls MPI from a thread, which this job's MPI thread level forbids; "
    'leave mpi4py.rc.thread_level at "multiple", or set it to "serialized"'
)
# How long the other ranks get to end, once one has raised.
_GRACE_SECONDS = 10


class Outcome(NamedTuple):
    """`result` and `error` are pickled."""

    rank: int
    result: bytes | None
    error: bytes | None
    warnings: list[tuple[type[Warning], str]]


class Crew:
    """`comm` is None for a cluster inside one process, which loads MPI only if it is asked for."""

    current: "Crew | None" = None

    def __init__(self, comm: Any, size: int = 1, *, has_nannies: bool = False) -> None:
        self._comm, self.size, self.has_nannies = comm, size, has_nannies
        self._lent: Any = None
        # On the client:
        self.client: Any = None
        self.in_a_call = False
        self.one_call_at_a_time = threading.Lock()

    async def call(self, function: bytes, plan: Plan, worker: Any) -> Outcome:
        """On a thread of its own: the event loop sends the heartbeats, and the task threads may be busy or paused."""
        blocks = failure = None
        try:
            blocks = plan.blocks_on(worker)
        except Exception as error:  # the other ranks must hear of it
            failure = error
        done = concurrent.futures.Future[Outcome]()
        done.set_running_or_notify_cancel()
        threading.Thread(target=lambda: done.set_result(self._run(function, blocks, failure)), daemon=True).start()
        return await asyncio.wrap_future(done)

    def _run(self, pickled: bytes, blocks: Any, failure: Exception | None) -> Outcome:
        call, result, error = Call("on_ranks", self._comm or load_mpi().COMM_SELF), None, None
        needs_comm.set(True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                function = self._agreed_start(call, pickled, failure)
                result = pickled_for_client(function(*blocks, comm=self._lent))
            except BaseException as raised:
                # Its unreceived messages must not meet the next call's, so the communicator is not even freed.
                self._lent, error = None, pickled_error(raised)
                _end_unless_all_come(call, raised)
            else:
                sleepy_barrier(call.comm)
        return Outcome(call.rank, result, error, [(each.category, str(each.message)) for each in caught])

    def _agreed_start(self, call: Call, pickled: bytes, failure: Exception | None) -> Any:
        def load() -> Any:
            if failure is not None:
                raise failure
            call.counts = [not self._lent]
            return pickle.loads(pickled)

        function = call.agreed(load)
        if call.counts[0]:
            self._lent = call.comm.Dup()
        return function


def _end_unless_all_come(call: Call, error: BaseException) -> None:
    """The client cannot be left to do it: a rank that waits in MPI may hold the GIL that the client needs."""
    if not sleepy_barrier(call.comm, _GRACE_SECONDS + min(call.rank, 20) / 2):  # in turn, so that only one speaks
        traceback.print_exception(error)
        print(
            f"daskqr: on_ranks raised that on rank {call.rank} of the workers, and others have not returned "
            f"{_GRACE_SECONDS} s later; ending the job",
            file=sys.stderr,
        )
        abort()


@contextlib.contextmanager
def enlisted(crew: Crew) -> Iterator[Crew]:
    earlier, Crew.current = Crew.current, crew
    try:
        yield crew
    finally:
        Crew.current = earlier


async def answer(function: bytes, plan: Plan, dask_worker: Any) -> Outcome:
    assert Crew.current is not None
    return await Crew.current.call(function, plan, dask_worker)
