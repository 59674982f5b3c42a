"""Ending every rank: in order if possible, and by MPI_Abort if not."""

import atexit
import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import NoReturn

from distributed import Client, Worker

from ..hints import Comm
from ..mpi.runtime import load_mpi
from ..rows.lazy.dask_internals import TASK_THREAD_PREFIX, UnsupportedDaskError, task_thread_queues
from .quiet import silence

_FIRST_PAUSE, _LONGEST_PAUSE = 1e-5, 0.01


def sleepy_barrier(comm: Comm, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the core free, where MPI's own would spin. False if time ran out."""
    return sleep_until(comm.Ibarrier().Test, seconds)


def sleep_until(is_done: Callable[[], bool], seconds: float = float("inf")) -> bool:
    """False if time ran out."""
    deadline, pause = time.monotonic() + seconds, _FIRST_PAUSE
    while not is_done():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause := min(1.3 * pause, _LONGEST_PAUSE))
    return True


def stop_cluster(client: Client | None, comm: Comm, seconds: float, own_worker: threading.Thread | None) -> None:
    """On the client rank: has the other ranks stop serving, or else has the job aborted at exit."""
    silence()
    if client is not None:
        # In a thread, since a worker that is stuck would hold these calls for ever.
        closing = threading.Thread(target=_close, args=(client,), daemon=True)
        closing.start()
        if own_worker is not None:
            own_worker.join(seconds)
            _forget_running_tasks()
        if sleepy_barrier(comm, seconds):
            closing.join(seconds)
            return
        print(f"daskqr: some ranks did not stop within {seconds:g} s; aborting at exit", file=sys.stderr)
    atexit.register(abort)


def _close(client: Client) -> None:
    with contextlib.suppress(Exception):
        client.close()
    # A new client, since the body may have closed its own.
    with contextlib.suppress(Exception), Client(set_as_default=False) as last:
        last.run_on_scheduler(silence)
        last.run(_close_worker, on_error="ignore")
        last.shutdown()


def _close_worker(dask_worker: Worker) -> None:
    silence()
    dask_worker.loop.add_callback(dask_worker.close, executor_wait=False)


def _forget_running_tasks() -> None:
    """Or the client would wait at exit for tasks that nobody wants. It cannot leave as a worker does, with status 0."""
    for thread in _task_threads():
        try:
            task_thread_queues().pop(thread, None)
        except UnsupportedDaskError as error:
            print(error, file=sys.stderr)
            return


def _task_threads() -> list[threading.Thread]:
    return [thread for thread in threading.enumerate() if thread.name.startswith(TASK_THREAD_PREFIX)]


def abort() -> NoReturn:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # or the launcher may drop the output that explains it
    # On any other communicator, MPICH ends only this rank, and its launcher waits for the rest.
    load_mpi().COMM_WORLD.Abort(1)
    time.sleep(5)  # MPICH's returns, and leaves the killing to its launcher
    os._exit(1)


def leave() -> NoReturn:
    """On a rank that has finished serving: exits, without waiting for tasks that nobody wants."""
    atexit.register(_abandon_running_tasks)
    raise SystemExit(0)


def _abandon_running_tasks() -> None:
    workers = _task_threads()
    for thread in workers:
        thread.join(0.2 / len(workers))
    if any(thread.is_alive() for thread in workers):
        sys.stdout.flush()
        load_mpi().Finalize()
        os._exit(0)
