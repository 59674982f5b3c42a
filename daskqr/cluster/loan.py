"""The communicator that `on_ranks` lends to a function, and how it is cleared for the next one.

A new communicator for each call would not do. MPICH has 2,048 contexts, and gives a freed one out again
together with the messages that were never received on it. So nothing may be left on it:

- Messages from rank to rank are received and dropped, and receives that still wait are cancelled. That takes a
  message between every two ranks, so it is left out after a function of `daskqr.mpi` that returned.
- The messages of a collective cannot be received in that way. So a collective that one rank could
  finish alone, such as a broadcast, starts only when all ranks have come to it.
"""

import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..hints import Comm, MpiRequest
from ..mpi.runtime import load_mpi, private_comm
from .shutdown import sleep_until

_ONE_SIDED_COLLECTIVES = (
    "bcast Bcast scatter Scatter Scatterv gather Gather Gatherv reduce Reduce scan Scan exscan Exscan "
    "Allgatherv Alltoallv Alltoallw Reduce_scatter"
)
_NONBLOCKING_COLLECTIVES = (
    "Ibarrier Ibcast Iscatter Iscatterv Igather Igatherv Ireduce Iscan Iexscan Iallreduce Iallgather Iallgatherv "
    "Ialltoall Ialltoallv Ialltoallw Ireduce_scatter Ireduce_scatter_block"
)
_SENDS = "isend Isend issend Issend ibsend Ibsend Irsend Send_init Ssend_init Bsend_init Rsend_init"
_RECEIVES = "irecv Irecv Recv_init"
_FEWEST_REQUESTS_TO_PRUNE = 1024


class OthersLeft(RuntimeError):
    """This rank is not at fault: it would have waited for one that has already left the function."""


class _Roll(NamedTuple):
    """What a rank says at a roll call. All hear the largest of each."""

    running: int = 0
    left: int = 0
    failed: int = 0
    may_have_left_messages: int = 0
    collectives: int = 0  # the nonblocking ones that it has started
    minus_collectives: int = 0


class _Requests:
    """Holding a request also keeps its buffer alive, which MPI may still read or write."""

    def __init__(self) -> None:
        self.held: list[MpiRequest] = []
        self._prune_at = _FEWEST_REQUESTS_TO_PRUNE

    def hold(self, request: MpiRequest) -> None:
        if len(self.held) >= self._prune_at:
            self.held = [each for each in self.held if each]  # one that was waited for is null
            self._prune_at = 2 * len(self.held) + _FEWEST_REQUESTS_TO_PRUNE
        self.held.append(request)

    def drop_finished(self) -> None:
        self.held = [each for each in self.held if not _is_finished(each)]


def _is_finished(request: MpiRequest) -> bool:
    try:
        return not request or request.Test()
    except load_mpi().Exception:  # such as a message that was too long for it, which nobody wants now
        return True


class Loan:
    """Every rank of `workers` calls `begin`, unless it has failed already, and then `leave` and `clear`."""

    def __init__(self, workers: Comm) -> None:
        self._control = private_comm(workers)
        self._lent: Comm | None = None
        self._last_roll = _Roll()
        self.is_running, self._is_tidy = False, False
        self.sends, self.receives, self.collectives = _Requests(), _Requests(), _Requests()
        self.n_collectives = 0

    def begin(self, *, is_tidy: bool) -> Comm:
        """`is_tidy` says that the function receives all that it sends, unless it fails."""
        # The call is still on its way to other ranks, and this one's core may have to pass it on.
        self.wait_for_all("the function", asleep=True)
        if self._lent is None:
            plain = self._control.Dup()
            # Its context may have been that of a communicator which a function made and freed.
            _drop_messages([plain, private_comm(plain)], self._control)
            self._control.Barrier()  # or a rank that is still dropping could take the function's first message
            # One object for all calls: a function that has kept it then sees COMM_NULL once it is freed.
            watched = _watched_type()(plain)
            watched.loan, self._lent = self, watched
        self.is_running, self._is_tidy = True, is_tidy
        return self._lent

    def wait_for_all(self, what: str, *, asleep: bool = False) -> None:
        request, heard = self._call_roll(_Roll(running=True))
        if asleep:
            sleep_until(request.Test)
        else:
            request.Wait()
        if _Roll(*heard).left:
            raise OthersLeft(f"not every rank called {what}: another has returned or raised before it")

    def leave(self, *, failed: bool, seconds: float) -> bool:
        """Waits until all have left the function. False if time ran out."""
        has_run, self.is_running, deadline = self.is_running, False, time.monotonic() + seconds
        own = _Roll(
            left=True,
            failed=has_run and failed,
            may_have_left_messages=has_run and (failed or not self._is_tidy),
            collectives=self.n_collectives,
            minus_collectives=-self.n_collectives,
        )
        while True:
            request, heard = self._call_roll(own)
            if not sleep_until(request.Test, deadline - time.monotonic()):
                return False
            self._last_roll = _Roll(*heard)
            if not self._last_roll.running:
                return True

    def _call_roll(self, own: _Roll) -> tuple[MpiRequest, np.ndarray]:
        heard = np.array(own, np.int64)
        return self._control.Iallreduce(load_mpi().IN_PLACE, heard, load_mpi().MAX), heard

    def clear(self) -> None:
        """Once all have left."""
        if self._lent is None:
            return
        self.receives.drop_finished()
        for request in self.receives.held:
            request.Cancel()
        roll, self.n_collectives = self._last_roll, 0
        if roll.may_have_left_messages:
            _drop_messages([self._lent, private_comm(self._lent)], self._control)
        for requests in (self.sends, self.receives, self.collectives):
            requests.drop_finished()
        if roll.collectives != -roll.minus_collectives:
            # Only some ranks started one. It can be neither cancelled nor received, so its context must stay taken.
            self._lent = None
        elif roll.failed:  # with whatever state the function's libraries have attached to it
            self._lent.Free()
            self._lent = None


def _drop_messages(comms: list[Comm], control: Comm) -> None:
    """Collective. A barrier would not do, since it may overtake a message.

    Each rank sends every rank a last, empty message, which cannot overtake its earlier ones. The send is
    synchronous, so it ends only once that message, and with it all before it, has been taken.
    """
    MPI = load_mpi()
    tag, status = MPI.COMM_WORLD.Get_attr(MPI.TAG_UB), MPI.Status()
    last_messages = [comm.Issend(b"", rank, tag) for comm in comms for rank in range(comm.Get_size())]

    def dropping_until(is_done: Callable[[], bool]) -> bool:
        for _ in last_messages:  # MPI may move one message at each look, and a sleep for each would add up
            for comm in comms:
                while (message := comm.Improbe(status=status)) is not None:
                    message.Recv(bytearray(status.Get_count(MPI.BYTE)))
            if is_done():
                return True
        return False

    sleep_until(functools.partial(dropping_until, lambda: MPI.Request.Testall(last_messages)))
    sleep_until(functools.partial(dropping_until, control.Ibarrier().Test))


@functools.cache
def _watched_type() -> type:
    """An Intracomm that reports to its `loan`. It is made late, since importing daskqr must not load MPI.

    mpi4py gives the same type to the communicators that the function makes from it. Those have no loan.
    """
    base = load_mpi().Intracomm

    def watched(name: str, watcher: Callable[..., object]) -> Callable[..., object]:
        @functools.wraps(method := getattr(base, name))
        def call(comm: Comm, *arguments: object, **options: object) -> object:
            run, loan = functools.partial(method, comm, *arguments, **options), getattr(comm, "loan", None)
            return watcher(loan, name, run) if loan is not None and loan.is_running else run()

        return call

    watchers: dict[str, Callable[..., object]] = {
        _ONE_SIDED_COLLECTIVES: _when_all_have_come,
        _NONBLOCKING_COLLECTIVES: _counted,
        _SENDS: lambda loan, name, run: _held(loan.sends, run()),
        _RECEIVES: lambda loan, name, run: _held(loan.receives, run()),
        "Free free Disconnect": lambda loan, name, run: None,  # it is only lent
    }
    methods = {name: watched(name, watcher) for names, watcher in watchers.items() for name in names.split()}
    return type("Intracomm", (base,), methods)


def _when_all_have_come(loan: Loan, name: str, run: Callable[[], object]) -> object:
    loan.wait_for_all(f"comm.{name}")
    return run()


def _counted(loan: Loan, name: str, run: Callable[[], MpiRequest]) -> MpiRequest:
    request = _held(loan.collectives, run())
    loan.n_collectives += 1
    return request


def _held(requests: _Requests, request: MpiRequest) -> MpiRequest:
    requests.hold(request)
    return request
