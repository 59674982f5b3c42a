"""Ending every rank: in order if possible, and by MPI_Abort if not."""

import atexit
import contextlib
import os
import sys
import threading
import time
from typing import Any, NoReturn

from distributed import Client

from ..mpi.runtime import load_mpi
from .quiet import silence

_POLL_SECONDS = 0.01


def sleepy_barrier(comm: Any, seconds: float = float("inf")) -> bool:
    """A barrier that leaves the core free, where MPI's own would spin. False if time ran out."""
    request, deadline = comm.Ibarrier(), time.monotonic() + seconds
    while not request.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(_POLL_SECONDS)
    return True


def stop_cluster(client: Client | None, comm: Any, seconds: float) -> None:
    """On the client rank: has the other ranks stop serving, or else has the job aborted at exit."""
    silence()
    if client is not None:
        # In a thread, since a worker that is stuck would hold these calls for ever.
        closing = threading.Thread(target=_close, args=(client,), daemon=True)
        closing.start()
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


def _close_worker(dask_worker: Any) -> None:
    silence()
    dask_worker.loop.add_callback(dask_worker.close, executor_wait=False)


def abort() -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    time.sleep(0.2)  # or the launcher may drop the output that explains it
    # On any other communicator, MPICH ends only this rank, and its launcher waits for the rest.
    load_mpi().COMM_WORLD.Abort(1)


def leave() -> NoReturn:
    """On a rank that has finished serving: exits, without waiting for tasks that nobody wants."""
    atexit.register(_abandon_running_tasks)
    raise SystemExit(0)


def _abandon_running_tasks() -> None:
    workers = [thread for thread in threading.enumerate() if thread.name.startswith("Dask-Default-Threads")]
    for thread in workers:
        thread.join(0.2 / len(workers))
    if any(thread.is_alive() for thread in workers):
        sys.stdout.flush()
        load_mpi().Finalize()
        os._exit(0)
