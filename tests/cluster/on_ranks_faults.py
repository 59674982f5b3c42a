"""Checks for `on_ranks_job`: whatever a function raises, warns or leaves behind, the next call is right."""

import dataclasses
import sys
import threading
import warnings

import numpy as np
import pytest

from daskqr import on_ranks
from daskqr.mpi.runtime import private_comm


def assert_nothing_is_left(workers):
    def exchange(comm):
        found = [comm.bcast("new"), *(comm.gather("new") or ()), comm.allreduce("", op=max) or "new"]
        for each in (comm, private_comm(comm)):
            request = each.isend("new", (each.rank + 1) % each.size, tag=7)
            found.append(each.recv())
            request.wait()
        return set(found)

    assert on_ranks(exchange) == [{"new"}] * workers


def refuse():
    raise SystemExit("not here")


def check_odd_errors(folder, workers):
    class Unprintable(Exception):
        def __str__(self):
            return 404

        __repr__ = __str__

    class Picky(LookupError):
        def __init__(self, *, code):
            super().__init__(f"code {code}")
            self.code = code

    class Unloadable(ValueError):
        def __reduce__(self):
            return refuse, ()

        __reduce_ex__ = None

    class Empty(Exception):
        def __len__(self):
            return 0

    @dataclasses.dataclass(frozen=True)
    class Frozen(Exception):
        code: int

    def with_a_lock():
        error = Picky(code=3)
        error.lock = threading.Lock()
        return error

    def of_a_class_that_stays():
        return type("Local", (KeyError,), {"lock": threading.Lock()})("mine")

    def raised_by(make):
        def fail(comm):
            if comm.rank == comm.size - 1:
                raise make()

        try:
            on_ranks(fail)
        except BaseException as error:
            return error

    for make, kind, text in [
        (Unprintable, Unprintable, None),
        (lambda: Picky(code=3), Picky, "code 3"),
        (with_a_lock, Picky, "code 3"),
        (lambda: Unloadable("mine"), Unloadable, "mine"),
        (Empty, Empty, ""),
        (lambda: Frozen(3), Frozen, "3"),
        (of_a_class_that_stays, KeyError, "\"Local: 'mine'\""),
        (lambda: SystemExit(3), SystemExit, "3"),
        (KeyboardInterrupt, KeyboardInterrupt, ""),
        (StopIteration, StopIteration, ""),
    ]:
        error = raised_by(make)
        assert type(error) is kind, (kind, type(error))
        assert text is None or str(error) == text, (text, str(error))
    assert raised_by(lambda: Picky(code=3)).code == 3
    assert "in fail" in raised_by(Unprintable).__notes__[0]


def check_a_result_that_cannot_be_loaded(folder, workers):
    class Unloadable:
        def __reduce__(self):
            return refuse, ()

    with pytest.raises(TypeError, match="rank 0 of the workers cannot be unpickled on the client .*not here"):
        on_ranks(lambda comm: Unloadable())


def check_odd_warnings(folder, workers):
    class Picky(UserWarning):
        def __init__(self, *, version):
            super().__init__(f"made by {version}")

    class NeedsItsLock(FutureWarning):
        def __init__(self):
            self.lock = threading.Lock()

        def __str__(self):
            return f"locked: {self.lock.locked()}"

    class Unprintable(RuntimeWarning):
        def __str__(self):
            return 404

    def warn(comm):
        stays = type("Local", (DeprecationWarning,), {"lock": threading.Lock()})
        for warning in (Picky(version=1), NeedsItsLock(), stays("mine")):
            warnings.warn(warning, stacklevel=1)
        warnings.warn("mine", Unprintable, stacklevel=1)
        warnings.simplefilter("error")
        return 1

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        filters = list(warnings.filters)
        assert on_ranks(warn) == [1] * workers
        assert warnings.filters == filters
    assert [(each.category, str(each.message)) for each in caught] == [
        (Picky, "made by 1"),
        (FutureWarning, "NeedsItsLock: locked: False"),
        (DeprecationWarning, "Local: mine"),
        (RuntimeWarning, "Unprintable: mine"),
    ]


def check_other_threads_keep_their_filters(folder, workers):
    def on_another_thread(comm):
        def warn():
            try:
                warnings.warn("the client's own", stacklevel=1)
            except UserWarning:
                raised.append(True)

        raised = []
        if getattr(sys, "is_the_client", False):
            (thread := threading.Thread(target=warn)).start()
            thread.join()
        return raised

    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.filterwarnings("error", "the client's own")
        patch.setattr(sys, "is_the_client", True, raising=False)
        assert [True] in on_ranks(on_another_thread)


def leave_messages(comm):
    for each in (comm, private_comm(comm)):
        each.isend("old", 0, tag=7).wait() if comm.rank else None
    comm.Isend(np.ones(1_000_000), comm.size - 1)  # too long to be sent before it is received


def leave_receives(comm):
    comm.irecv(tag=7)
    private_comm(comm).Irecv(bytearray(99)) if comm.rank == 0 else None


def check_nothing_outlives_its_call(folder, workers):
    def failing(function):
        return lambda comm: (function(comm), 1 / (comm.size - 1 - comm.rank))

    for function in (leave_messages, leave_receives, lambda comm: comm.Free()):
        on_ranks(function)
        assert_nothing_is_left(workers)
        with pytest.raises(ZeroDivisionError):
            on_ranks(failing(function))
        assert_nothing_is_left(workers)


def check_collectives_that_some_ranks_miss(folder, workers):
    last = workers - 1
    for function in (
        lambda comm: (1 / (last - comm.rank), comm.bcast("old")),
        lambda comm: (1 / comm.rank, comm.gather("old")),
        lambda comm: (1 / comm.rank, comm.reduce("old", max)),
        lambda comm: (1 / (last - comm.rank), comm.Ibcast(np.ones(1)).Wait()),
    ):
        with pytest.raises(ZeroDivisionError):
            on_ranks(function)
        assert_nothing_is_left(workers)
    if workers > 1:
        with pytest.raises(RuntimeError, match="not every rank called comm.bcast"):
            on_ranks(lambda comm: comm.rank or comm.bcast("old"))


def check_a_failure_leaks_no_communicator(folder, workers):
    """Both libraries hand out the handles of freed communicators again."""

    def fail(comm):
        raise KeyError(comm.allreduce(0), comm.py2f())

    handles = set()
    for _ in range(20):
        with pytest.raises(KeyError) as raised:
            on_ranks(fail)
        handles.add(raised.value.args[1])
    assert len(handles) <= 4, handles
