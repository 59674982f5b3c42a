"""Starting a Dask cluster on the ranks, with dask-mpi, for the length of a `with` block."""

import atexit
import contextlib
import logging
import threading
from collections.abc import Iterator, Mapping
from typing import cast

import dask
from dask.system import cpu_count
from distributed import Client, LocalCluster, Nanny
from distributed.utils import import_term

from ..hints import Comm
from ..launcher import is_launched
from ..mpi import absent_ranks
from ..mpi.runtime import load_mpi, private_comm, ranks_by_host
from ..mpi.team import Ranks
from ..text import library
from .caller import Caller
from .memory import job_memory
from .network import LOOPBACK_HTTP, choose_interface, mutual_tls, new_credentials
from .quiet import silence, warnings_only
from .serving import Options, deaf_to_ctrl_c, script_hidden_from_children, serve, serve_beside_client
from .shutdown import abort, leave, sleepy_barrier, stop_cluster
from .worker_ranks import NEEDS_THREADS, WorkerRanks, enlisted

SCHEDULER_RANK, CLIENT_RANK = 0, 1  # dask-mpi's choice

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
    worker_options: Mapping[str, object] | None = None,
    comm: Comm | None = None,
    dashboard: bool = False,
    dashboard_address: str = LOOPBACK_HTTP,
    protocol: str = "tls",
    timeout: float = 120,
    exclusive_workers: bool = True,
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
    memory_limit : float or str, optional
        For each worker, as in Dask. "auto" shares the job's memory on a host among that host's workers.
    local_directory, worker_class, worker_options
        As in `dask_mpi.initialize`.
    comm : mpi4py.MPI.Intracomm, optional
        The default is ``COMM_WORLD``.
    dashboard : bool
        Serve Dask's dashboard, which needs the [dashboard] extra.
    dashboard_address : str
        The scheduler's HTTP port, such as ":8787". It has no password. By default every HTTP
        port is on loopback.
    protocol : str
        "tls" is mutual TLS, with credentials that are made for this job and travel over MPI.
        With "tcp", anyone who can reach the scheduler's port can run code as you.
    timeout : float
        Seconds to wait for every worker.
    exclusive_workers : bool
        With False, ranks 0 and 1 are workers too, and two ranks are enough.
    """
    options: Options = {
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
        _check_bokeh(dashboard)
        cluster = _in_process(nthreads or cpu_count(), options)
    else:
        Ranks("mpi_cluster", comm).agreed(lambda: _check_bokeh(dashboard and comm.Get_rank() == SCHEDULER_RANK))
        options |= {"nthreads": nthreads or 1, "worker_class": worker_class}
        cluster = _across_ranks(comm, interface, timeout, bool(exclusive_workers), options)
    with warnings_only(), cluster as client:
        if client is None:
            leave()
        yield client


def _check_bokeh(serves_dashboard: bool) -> None:
    """Without it, Dask would start all the same, and serve a page that says so."""
    if serves_dashboard:
        library("bokeh", "dashboard", "dashboard=True")


@contextlib.contextmanager
def _in_process(nthreads: int, options: Options) -> Iterator[Client]:
    # Threads, because new processes would import the user's script again and run its body.
    worker_options = dict(options["worker_options"])
    if options["memory_limit"] == "auto":
        options = options | {"memory_limit": job_memory()}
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
        enlisted(WorkerRanks(None)),
        Caller(client, n_ranks=1),
    ):
        try:
            yield client
        finally:
            silence()


@contextlib.contextmanager
def _across_ranks(
    comm: Comm, interface: str | None, timeout: float, exclusive: bool, options: Options
) -> Iterator[Client | None]:
    """Yields the Client on the client rank, and None on the others once they have served."""
    team = Ranks("mpi_cluster", comm, protocol=options["protocol"], exclusive_workers=exclusive)
    workers = range(2 if exclusive else 0, team.size)
    try:
        options, credentials = _prepare(team, interface, workers, options)
        nannies = isinstance(kind := import_term(options["worker_class"]), type) and issubclass(kind, Nanny)
    except Exception:
        if team.rank != CLIENT_RANK:
            raise SystemExit(1) from None  # one report is enough
        raise
    if nannies:  # their processes do not inherit the level
        options["worker_options"] = {
            "silence_logs": logging.getLogger("distributed").level,
            **options["worker_options"],
        }
    workers_comm = cast(Comm, team.comm.Split(team.rank in workers))
    with (
        mutual_tls(credentials) if credentials else contextlib.nullcontext(),
        dask.config.set({"scheduler-address": None}),  # so that dask-mpi's setting ends with the cluster
        enlisted(WorkerRanks(workers_comm, len(workers))),
        script_hidden_from_children() if nannies else contextlib.nullcontext(),
    ):
        if team.rank == CLIENT_RANK:
            with _as_client(team.comm, len(workers), nannies, timeout, exclusive, options) as client:
                yield client
            return
        with deaf_to_ctrl_c():
            serve(team.comm, options, exclusive_workers=exclusive)
            sleepy_barrier(team.comm)
        yield None


def _prepare(
    team: Ranks, interface: str | None, workers: range, options: Options
) -> tuple[Options, tuple[str, str] | None]:
    hosts = ranks_by_host(team.comm)

    def own_settings() -> tuple[Options, tuple[str, str] | None]:
        own: Options = {"interface": choose_interface(interface, one_host=len(hosts) == 1)}
        if options["memory_limit"] == "auto":
            # Dask would go by this rank's share of the cores that it may use, which is all of them if it is pinned.
            host = next(host for host in hosts if team.rank in host)
            own["memory_limit"] = job_memory() // max(sum(rank in workers for rank in host), 1)
        return options | own, new_credentials() if options["protocol"] == "tls" and team.rank == 0 else None

    settled, credentials = team.agreed(own_settings)
    if not workers:
        raise ValueError(
            f"mpi_cluster needs at least 3 ranks (a scheduler, a client and a worker), but there are {team.size}. "
            "Pass exclusive_workers=False, or use mpiexec -n 3 or more, or no mpiexec at all"
        )
    if workers.start == 0 and load_mpi().Query_thread() < load_mpi().THREAD_SERIALIZED:
        raise RuntimeError(f"exclusive_workers=False {NEEDS_THREADS}")
    return settled, team.comm.bcast(credentials)


@contextlib.contextmanager
def _as_client(
    comm: Comm, n_workers: int, nannies: bool, timeout: float, exclusive: bool, options: Options
) -> Iterator[Client]:
    own_worker: threading.Thread | None = None
    caller: Caller | None = None
    seconds = _STOP_SECONDS_AFTER_ERROR
    absent_ranks.serving.append(comm)
    try:
        if exclusive:
            serve(comm, options, exclusive_workers=True)
        else:
            own_worker = serve_beside_client(comm, options)
        with Caller(Client(timeout=max(timeout, 10)), n_workers, has_nannies=nannies) as caller:
            _wait_for_workers(caller.client, n_workers, timeout)
            yield caller.client
        seconds = _STOP_SECONDS
    finally:
        absent_ranks.exited.append(absent_ranks.serving.pop())
        if caller and caller.in_a_call:  # it was interrupted, and ranks that are inside MPI cannot be stopped
            silence()
            atexit.register(abort)
        else:
            stop_cluster(caller.client if caller else None, comm, seconds, own_worker)


def _wait_for_workers(client: Client, count: int, timeout: float) -> None:
    try:
        client.wait_for_workers(count, timeout=timeout)
    except TimeoutError:
        raise TimeoutError(
            f"only {len(client.nthreads())} of {count} workers reached the scheduler at "
            f"{client.scheduler.address} within {timeout:g} s; choose an interface that all hosts share, "
            "or raise the timeout"
        ) from None
