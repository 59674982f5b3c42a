"""Running the scheduler and the workers on their ranks, with dask-mpi."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import AsyncIterator, Iterator
from importlib.machinery import ModuleSpec
from types import FrameType
from typing import Any

import dask
import dask_mpi
from distributed.utils import import_term

from ..hints import Comm
from .shutdown import abort

Options = dict[str, Any]  # the keywords of dask-mpi
_POLL_SECONDS = 0.005


def serve(comm: Comm, options: Options, *, exclusive_workers: bool) -> None:
    """Collective. It returns when this rank's scheduler and worker have closed, or at once if it has neither."""
    rank = comm.Get_rank()
    worker_options = {**options["worker_options"], "rank_and_class": (rank, options["worker_class"])}
    options = options | {"worker_class": f"{__name__}.reporting_worker", "worker_options": worker_options}
    with _ending_the_job("scheduler" if rank == 0 else "worker", rank):
        if exclusive_workers:
            dask_mpi.initialize(comm=comm, exit=False, **options)
        else:
            dask_mpi.execute(comm=comm, exclusive_workers=False, scheduler_port=0, **options)


def serve_beside_client(comm: Comm, options: Options) -> threading.Thread:
    """The client rank's worker, on a thread. It returns when the scheduler's address is known."""
    thread = threading.Thread(target=serve, args=(comm, options), kwargs={"exclusive_workers": False}, daemon=True)
    thread.start()
    while not dask.config.get("scheduler-address", None):
        time.sleep(_POLL_SECONDS)
    return thread


@contextlib.asynccontextmanager
async def reporting_worker(rank_and_class: tuple[int, str], **options: object) -> AsyncIterator[object]:
    """Beside the scheduler, dask-mpi would keep a worker's failure to itself."""
    with _ending_the_job("worker", rank_and_class[0]):
        async with import_term(rank_and_class[1])(**options) as worker:
            yield worker


@contextlib.contextmanager
def _ending_the_job(role: str, rank: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        print(f"daskqr: the {role} on rank {rank} failed: {error.__cause__ or error!r}", file=sys.stderr)
        abort()


@contextlib.contextmanager
def deaf_to_ctrl_c() -> Iterator[None]:
    """The launcher sends it to every rank. The client alone acts on it, and stops the others."""
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGINT, handler)


@contextlib.contextmanager
def script_hidden_from_children() -> Iterator[None]:
    """A Nanny's process imports the user's script, and would start the cluster again unless that has a guard."""
    main, frame = sys.modules["__main__"], sys._getframe()
    spec = main.__spec__
    if not _has_guard(frame, vars(main)):
        main.__spec__ = ModuleSpec("__main__", None)  # which multiprocessing takes for a program not to import
    try:
        yield
    finally:
        main.__spec__ = spec


def _has_guard(frame: FrameType | None, main: dict[str, object]) -> bool:
    while frame is not None:
        if frame.f_globals is main and "__main__" in frame.f_code.co_consts:
            return True
        frame = frame.f_back
    return False
