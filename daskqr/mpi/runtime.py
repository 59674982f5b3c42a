"""Loading MPI, with errors that name the cure, and what we keep on the user's communicator."""

import functools
import threading
import warnings
from contextvars import ContextVar
from types import ModuleType
from typing import cast

from ..hints import Comm
from ..launcher import current_launch, without_inherited_launch
from . import absent_ranks

# Set where only some of the world's ranks are running, so that a call on all of it would wait for ever.
needs_comm = ContextVar("needs_comm", default=False)
LOST = cast(Comm, object())  # stands for a communicator that a pickle could not hold


@functools.cache
def load_mpi() -> ModuleType:
    """mpi4py's MPI module, initialised."""
    MPI = _import_without_starting()
    launch, vendor = current_launch(), mpi_vendor()
    if not MPI.Is_initialized():
        # MPICH would abort in MPI_Init, in words that do not name the cause.
        if launch and launch.launcher.startswith("Open MPI") and vendor == "MPICH":
            raise _mismatch_error(launch.launcher, vendor)
        with without_inherited_launch():
            _start(MPI)
    # Each process would take itself for the whole job, and return R of its own rows alone.
    if launch and launch.size > 1 and MPI.COMM_WORLD.Get_size() == 1:
        raise _mismatch_error(launch.launcher, vendor)
    return MPI


def _start(MPI: ModuleType) -> None:
    """As mpi4py itself would, on import."""
    from mpi4py import rc

    if rc.threads in (False, "no"):
        MPI.Init()
    else:
        MPI.Init_thread(getattr(MPI, f"THREAD_{str(rc.thread_level).upper()}", MPI.THREAD_MULTIPLE))


def mpi_vendor() -> str:
    """The library's name. Asking does not initialise it."""
    return str(_import_without_starting().get_vendor()[0])


def _import_without_starting() -> ModuleType:
    try:
        import mpi4py

        before = mpi4py.rc.initialize, mpi4py.rc.finalize
        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "suspicious MPI execution environment")
                from mpi4py import MPI
        finally:
            mpi4py.rc.initialize, mpi4py.rc.finalize = before
    except (ImportError, RuntimeError) as error:
        raise ImportError(
            "no MPI library could be loaded. Install the [mpich] extra (pip install mpich; on Windows, pip install "
            "impi-rt), or load your site's MPI and name its library in MPI4PY_LIBMPI. "
            f"mpi4py said: {str(error).splitlines()[0]}"
        ) from error
    return MPI


def _mismatch_error(launcher: str, vendor: str) -> RuntimeError:
    return RuntimeError(
        f"the launcher does not match the MPI library: {launcher} started this job, but mpi4py loaded "
        f"{vendor}. Use {vendor}'s own mpiexec, or set MPI4PY_LIBMPI to the launcher's library. "
        "Give srun --mpi=pmi2 for MPICH and Intel MPI, or --mpi=pmix for Open MPI"
    )


@functools.cache
def _copy_keyval() -> int:
    return int(load_mpi().Comm.Create_keyval(delete_fn=lambda comm, keyval, copy: copy.Free()))


def private_comm(comm: Comm | None) -> Comm:
    """A duplicate of `comm`, on which our messages cannot meet the user's. It is freed with `comm`."""
    MPI = load_mpi()
    if comm is None and needs_comm.get():
        raise ValueError("inside on_ranks, pass comm=comm on to every function of daskqr.mpi")
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Comm):
        raise TypeError(f"comm must be an mpi4py communicator, not {type(comm).__name__}")
    if comm == MPI.COMM_NULL:
        raise ValueError("comm is COMM_NULL; ranks outside the communicator must skip the call")
    if comm.Is_inter():
        raise ValueError("comm is an intercommunicator; pass comm.Merge(), or one group's own communicator")
    if absent_ranks.has_one_of(comm, absent_ranks.exited):
        raise RuntimeError(
            "the other ranks exited when mpi_cluster() ended, so a job has one cluster, and no call of daskqr.mpi "
            "after it; do this work in the cluster's body, by on_ranks if it needs MPI"
        )
    # The client's other threads may be its worker's, in a call of on_ranks.
    if threading.current_thread() is threading.main_thread() and absent_ranks.has_one_of(comm, absent_ranks.serving):
        raise RuntimeError(
            "the body of mpi_cluster() runs on one rank, while the others serve Dask, so they cannot join this call; "
            "use the function of daskqr itself, or call daskqr.mpi inside on_ranks"
        )
    copy = comm.Get_attr(_copy_keyval())
    if copy is None:
        comm.Set_attr(_copy_keyval(), copy := comm.Dup())
    return copy


def unless_lost(comm: Comm | None) -> Comm | None:
    if comm is LOST and load_mpi().COMM_WORLD.Get_size() > 1:
        raise ValueError(
            "this result was made on a communicator that its pickle could not hold; pass comm= to update, "
            "and give predict or transform this rank's rows as an array"
        )
    return None if comm is LOST else comm


@functools.cache
def _hosts_keyval() -> int:
    return int(load_mpi().Comm.Create_keyval())


def ranks_by_host(comm: Comm) -> list[list[int]]:
    """In the order of their first ranks. Collective the first time for each communicator."""
    if (hosts := comm.Get_attr(_hosts_keyval())) is None:
        host = comm.Split_type(load_mpi().COMM_TYPE_SHARED)
        first_ranks = comm.allgather(host.bcast(comm.Get_rank()))
        host.Free()
        found: dict[int, list[int]] = {}
        for rank, first in enumerate(first_ranks):
            found.setdefault(first, []).append(rank)
        comm.Set_attr(_hosts_keyval(), hosts := list(found.values()))
    return cast(list[list[int]], hosts)
