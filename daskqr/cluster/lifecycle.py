"""Starting a Dask cluster on the ranks, with dask-mpi, for the length of a `with` block."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from typing import Any

import dask
import dask_mpi
from distributed import Client, LocalCluster

from ..launcher import is_launched
from ..mpi.agreement import Call
from ..mpi.runtime import load_mpi, private_comm
from .network import LOOPBACK_HTTP, choose_interface, mutual_tls, new_credentials
from .quiet import silence, warnings_only
from .shutdown import abort, leave, sleepy_barrier, stop_cluster

CLIENT_RANK = 1  # dask-mpi's choice; rank 0 is the scheduler

# How long the ranks get to stop, after a good run and after an error.
_STOP_SECONDS, _STOP_SECONDS_AFTER_ERROR = 30, 5


@contextlib.contextmanager
def mpi_cluster(
    *,
    interface: str | None = None,
    nthreads: int | None = None,
    memory_limit: float | str | None = "auto",
    local_directory: str | None = None,
    worker_class: str = "distributed.Worker",
    worker_options: dict[str, Any] | None = None,
    comm: Any = None,
    dashboard: bool = False,
    dashboard_address: str = LOOPBACK_HTTP,
    protocol: str = "tls",
    timeout: float = 120,
) -> Iterator[Client]:
    """A Dask cluster on the ranks of this MPI job: ``with daskqr.mpi_cluster() as client: ...``.

    Rank 0 is the scheduler, rank 1 the client, and the others are workers. Only the client runs
    the body and the code after it; the other ranks exit when the body ends. Without `mpiexec`,
    or with one rank, the body runs on a cluster inside this process.

    Parameters
    ----------
    interface : str, optional
        The network interface, such as "ib0". The default is loopback when all ranks are on one
        host, and otherwise the interface that has the address of the host's name.
    nthreads : int, optional
        Threads per worker. The default is 1 on a rank, and every core without `mpiexec`.
    memory_limit, local_directory, worker_class, worker_options
        As in `dask_mpi.initialize`.
    comm : mpi4py.MPI.Intracomm, optional
        The default is ``COMM_WORLD``.
    dashboard : bool
        Serve Dask's dashboard, which needs bokeh.
    dashboard_address : str
        The scheduler's HTTP port, such as ":8787". It has no password. By default every HTTP
        port is on loopback.
    protocol : str
        "tls" is mutual TLS, with credentials that are made for this job and travel over MPI.
        With "tcp", anyone who can reach the scheduler's port can run code as you.
    timeout : float
        Seconds to wait for every worker.
    """
    options: dict[str, Any] = {
        "memory_limit": memory_limit,
        "local_directory": local_directory,
        "protocol": protocol.removesuffix("://"),
        "dashboard": dashboard,
        "dashboard_address": dashboard_address,
        "worker_options": {"dashboard_address": LOOPBACK_HTTP, **(worker_options or {})},
    }
    if comm is not None or is_launched():
        comm = private_comm(comm)
    if comm is None or comm.Get_size() == 1:
        cluster = _in_process(nthreads or os.cpu_count(), options)
    else:
        options |= {"nthreads": nthreads or 1, "worker_class": worker_class}
        cluster = _on_ranks(comm, interface, timeout, options)
    with warnings_only(), cluster as client:
        if client is None:
            leave()
        yield client


@contextlib.contextmanager
def _in_process(nthreads: int | None, options: dict[str, Any]) -> Iterator[Client]:
    # Threads, because new processes would import the user's script again and run its body.
    worker_options = dict(options["worker_options"])
    with (
        mutual_tls(new_credentials()) if options["protocol"] == "tls" else contextlib.nullcontext(),
        LocalCluster(
            n_workers=1,
            threads_per_worker=nthreads,
            processes=False,
            host="127.0.0.1",
            silence_logs=False,
            worker_dashboard_address=worker_options.pop("dashboard_address"),
            scheduler_kwargs={"dashboard": options["dashboard"]},
            **{name: options[name] for name in ("memory_limit", "local_directory", "protocol", "dashboard_address")},
            **worker_options,
        ) as cluster,
        Client(cluster) as client,
    ):
        try:
            yield client
        finally:
            silence()


@contextlib.contextmanager
def _on_ranks(comm: Any, interface: str | None, timeout: float, options: dict[str, Any]) -> Iterator[Any]:
    """Yields the Client on the client rank, and None on the others once they have served."""
    call = Call("mpi_cluster", comm, protocol=options["protocol"])
    try:
        interface, credentials = _prepare(call, interface, options["protocol"] == "tls")
    except Exception:
        if call.rank != CLIENT_RANK:
            raise SystemExit(1) from None  # one report is enough
        raise
    with (
        mutual_tls(credentials) if credentials else contextlib.nullcontext(),
        dask.config.set({"scheduler-address": None}),  # so that dask-mpi's setting ends with the cluster
    ):
        if call.rank != CLIENT_RANK:
            _serve(call, interface, options)
            yield None
            return
        client, seconds = None, _STOP_SECONDS_AFTER_ERROR
        try:
            dask_mpi.initialize(interface=interface, comm=call.comm, exit=False, **options)
            client = Client(timeout=max(timeout, 10))
            _wait_for_workers(client, call.size - 2, timeout)
            yield client
            seconds = _STOP_SECONDS
        finally:
            stop_cluster(client, call.comm, seconds)


def _prepare(call: Call, interface: str | None, tls: bool) -> tuple[str | None, tuple[str, str] | None]:
    if call.size < 3:
        raise ValueError(
            f"mpi_cluster needs at least 3 ranks (a scheduler, a client and a worker), but there are "
            f"{call.size}. Use mpiexec -n 3 or more, no mpiexec at all, or the native path in daskqr.mpi"
        )
    host = call.comm.Split_type(load_mpi().COMM_TYPE_SHARED)
    one_host = host.Get_size() == call.size
    host.Free()
    interface, credentials = call.agreed(
        lambda: (choose_interface(interface, one_host), new_credentials() if tls and call.rank == 0 else None)
    )
    return interface, call.comm.bcast(credentials)


def _serve(call: Call, interface: str | None, options: dict[str, Any]) -> None:
    # The launcher sends Ctrl-C to every rank. The client alone acts on it, and stops the others.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        dask_mpi.initialize(interface=interface, comm=call.comm, exit=False, **options)
    except Exception as error:
        role = "scheduler" if call.rank == 0 else "worker"
        print(f"daskqr: the {role} on rank {call.rank} failed: {error.__cause__ or error!r}", file=sys.stderr)
        abort()
    sleepy_barrier(call.comm)
    signal.signal(signal.SIGINT, handler)


def _wait_for_workers(client: Client, count: int, timeout: float) -> None:
    try:
        client.wait_for_workers(count, timeout=timeout)
    except TimeoutError:
        raise TimeoutError(
            f"only {len(client.nthreads())} of {count} workers reached the scheduler at "
            f"{client.scheduler.address} within {timeout:g} s; choose an interface that all hosts share, "
            "or raise the timeout"
        ) from None
