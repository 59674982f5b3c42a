import signal
import ssl
import sys

import psutil
import pytest
from distributed import Client, Security

from daskqr.cluster import memory
from tests.support.platforms import linux_only
from tests.support.processes import (
    BIN,
    LOOPBACK,
    MPIEXEC,
    descendants,
    is_running,
    python,
    run,
    run_ok,
    script,
    started,
    wait_until,
)

pytestmark = pytest.mark.mpi

CHECK_R = """
import dask.array as da, numpy as np, daskqr, daskqr.launcher
def check_r():
    a = da.random.default_rng(0).random((4000, 5), chunks=(500, 5))
    r = daskqr.tsqr_r(a).compute()
    assert np.allclose(r.T @ r, (a.T @ a).compute())
"""


def job(directory, body, options=""):
    lines = "".join(f"    {line}\n" for line in body)
    return script(directory, f"{CHECK_R}\nimport os, time\nwith daskqr.mpi_cluster({options}) as client:\n{lines}")


SHARED = "exclusive_workers=False"


@pytest.mark.parametrize(
    ("ranks", "options", "threads"), [(None, "", [3]), (1, SHARED, [3]), (3, "", [3]), (2, SHARED, [3, 3])]
)
def test_a_good_run_is_silent(tmp_path, ranks, options, threads):
    body = [
        "check_r()",
        "limits = client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)",
        "print(list(client.nthreads().values()), *set(limits.values()))",
    ]
    result = run_ok(python(job(tmp_path, body, f"nthreads=3, memory_limit='2GB', {options}"), ranks=ranks))
    assert (result.stdout, result.stderr) == (f"{threads} 2000000000\n", "")


def test_code_after_the_body_runs_once_and_without_the_cluster(tmp_path):
    path = job(tmp_path, ["client.close()"])
    path.write_text(path.read_text() + "check_r(); print('after')\n")
    result = run_ok(python(path, ranks=3))
    assert (result.stdout, result.stderr) == ("after\n", "")


def test_a_communicator_of_some_ranks(tmp_path):
    source = """
from mpi4py import MPI
comm = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank > 0)
if comm.size == 3:
    with daskqr.mpi_cluster(comm=comm) as client:
        check_r()
        print(MPI.COMM_WORLD.rank, len(client.nthreads()))
"""
    assert run_ok(python(script(tmp_path, CHECK_R + source), ranks=4)).stdout == "2 1\n"


@pytest.mark.parametrize(
    ("busy", "ranks", "options"),
    [
        ("time.sleep(1000)", 4, ""),
        (f"os.kill(os.getpid(), {signal.SIGSTOP:d})", 4, ""),
        ("time.sleep(1000)", 2, SHARED),
    ],
    ids=["a long task", "a frozen worker", "a long task beside the client"],
)
def test_an_error_in_the_body_prints_once_and_ends_the_job(tmp_path, busy, ranks, options):
    body = [
        "import distributed; running = distributed.Event()",
        "names = client.run(lambda dask_worker: dask_worker.name); second, first = sorted(names, key=names.get)",
        f"busy = client.submit(lambda: (running.set(), {busy}), workers=[first]); running.wait()",
        "client.submit(lambda: 1 / 0, workers=[second]).result()",
    ]
    result = run(python(job(tmp_path, body, options), ranks=ranks), timeout=60)
    assert result.returncode != 0
    assert result.stderr.count("ZeroDivisionError") == 1


def test_what_needs_the_ranks_after_they_have_left(tmp_path):
    source = """
        import numpy as np, daskqr, daskqr.mpi
        fit = daskqr.mpi.regress(np.arange(9.0)[:, None], 2 * np.arange(9.0))
        def check_all_rows_are_predicted():
            assert np.allclose(fit.predict(daskqr.open_matrix("a.npy")), 2 * np.arange(600))
        def print_refusals():
            for call in (daskqr.mpi_cluster().__enter__, lambda: daskqr.mpi.tsqr_r(np.eye(2))):
                try:
                    call()
                except RuntimeError as error:
                    print(error)
        with daskqr.mpi_cluster(exclusive_workers=False):
            print_refusals()
            np.save("a.npy", np.arange(600.0)[:, None])
            check_all_rows_are_predicted()
            shares = daskqr.on_ranks(lambda comm: len(fit.predict(daskqr.open_matrix("a.npy"))))
            assert sum(shares) == 600
        check_all_rows_are_predicted()
        print_refusals()
        from mpi4py import MPI
        print(daskqr.mpi.tsqr_r(np.eye(1), MPI.COMM_SELF))
    """
    out = run_ok(python(script(tmp_path, source), ranks=2), timeout=60, cwd=tmp_path).stdout
    assert out.count("the others serve Dask") == out.count("the other ranks exited") == 2 and out.endswith("[[1.]]\n")


def test_the_clients_own_exit_status_while_its_worker_is_busy(tmp_path):
    body = [
        "import distributed; running = distributed.Event()",
        "busy = client.submit(lambda: (running.set(), time.sleep(1000)), workers=[1]); running.wait()",
        "raise SystemExit(7)",
    ]
    assert run(python(job(tmp_path, body, SHARED), ranks=2), timeout=60).returncode == 7


@pytest.mark.parametrize(
    ("wait", "ranks", "options"),
    [
        ("print('ready', flush=True); client.submit(time.sleep, 1000).result()", 3, ""),
        ("daskqr.on_ranks(lambda comm: (comm.rank or os.write(1, b'ready\\n'), comm.recv()))", 2, SHARED),
    ],
    ids=["in a task", "in on_ranks"],
)
def test_ctrl_c_leaves_no_process(tmp_path, wait, ranks, options):
    with started(python(job(tmp_path, [wait], options), ranks=ranks)) as process:
        assert process.stdout.readline() == "ready\n"
        family = descendants(process)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=40)
        assert process.returncode != 0
        assert len(family) >= ranks
        wait_until(lambda: not any(map(is_running, family)), timeout=10)


@pytest.mark.parametrize(
    ("ranks", "options", "message"),
    [
        (2, "", "needs at least 3 ranks"),
        (3, "interface='nosuch0'", "no IPv4 interface 'nosuch0'"),
        (3, "worker_options={'nosuch': 1}", "worker on rank 2 failed"),
        (
            2,
            SHARED + ", worker_options={} if daskqr.launcher.launch_rank() else {'nosuch': 1}",
            "worker on rank 0 failed",
        ),
        (
            3,
            "timeout=1, worker_options={'preload': ['import time\\ntime.sleep(1000)']}",
            "only 0 of 1 workers",
        ),
    ],
)
def test_a_cluster_that_cannot_start(tmp_path, ranks, options, message):
    result = run(python(job(tmp_path, ["print('body')"], options), ranks=ranks), timeout=60)
    assert result.returncode != 0
    assert "body" not in result.stdout
    assert result.stderr.count(message) == 1


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_dashboard_without_bokeh_names_its_extra(tmp_path, ranks):
    source = """
        import os, sys, daskqr
        sys.modules["bokeh"] = None
        try:
            with daskqr.mpi_cluster(dashboard=True, exclusive_workers=False):
                pass
        except ImportError as error:
            os.write(1, f"{error}\\n".encode())
    """
    result = run_ok(python(script(tmp_path, source), ranks=ranks), timeout=60)
    assert result.stdout.count("[dashboard]") == (ranks or 1)


@pytest.mark.parametrize(("ranks", "options", "servers"), [(3, "", 2), (2, SHARED, 3)])
def test_strangers_are_kept_out(tmp_path, ranks, options, servers):
    # Dask writes a key that it is given as text to a temporary dask.pem.
    watch = "import sys; sys.addaudithook(lambda e, a: e == 'open' and 'dask.pem' in str(a[0]) and os.abort())\n"
    body = [
        "info = client.scheduler_info(); print(info['address'], *info['workers'])",
        "print(*(each['services']['dashboard'] for each in [info, *info['workers'].values()]), flush=True)",
        f"while not os.path.exists({str(tmp_path / 'done')!r}): time.sleep(0.05)",
    ]
    path = job(tmp_path, body, options)
    if sys.platform == "linux":  # only there can a file be in memory
        path.write_text(path.read_text().replace("with daskqr", watch + "with daskqr"))
    with started(python(path, ranks=ranks)) as process:
        addresses, http_ports = process.stdout.readline().split(), process.stdout.readline().split()
        assert [address.rpartition(":")[0] for address in addresses] == ["tls://127.0.0.1"] * servers
        assert not addresses[0].endswith(":8786")  # a second job on the host would find it taken
        listening = {
            str(connection.laddr.port): connection.laddr.ip
            for each in descendants(process)
            for connection in each.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        dask_ports = [address.rpartition(":")[2] for address in addresses] + http_ports
        assert [listening[port] for port in dask_ports] == ["127.0.0.1"] * 2 * servers

        for address, security in ((addresses[0].replace("tls", "tcp"), None), (addresses[0], Anonymous())):
            with pytest.raises(OSError):
                Client(address, security=security, timeout=1)
        (tmp_path / "done").touch()
        process.communicate(timeout=60)
        assert process.returncode == 0


class Anonymous(Security):
    """Accepts any server, so that it is the server that refuses."""

    def get_connection_args(self, role):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        return {"ssl_context": context}


@linux_only
def test_pinned_ranks_share_the_memory_and_bear_a_slow_clock(tmp_path):
    source = """
import datetime, os, daskqr.cluster.network, distributed.system
class DayAhead(datetime.datetime):
    now = classmethod(lambda cls, zone: datetime.datetime.now(zone) + datetime.timedelta(days=1))
daskqr.cluster.network.datetime = DayAhead
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
with daskqr.mpi_cluster() as client:
    limits = client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit).values()
    print(*(round(limit / daskqr.cluster.memory.job_memory(), 3) for limit in limits))
"""
    assert run_ok(python(script(tmp_path, source), ranks=4)).stdout == "0.5 0.5\n"


@pytest.mark.parametrize(
    ("membership", "file"),
    [("0::/job/step", "job/memory.max"), ("4:memory:/job/step", "memory/job/memory.limit_in_bytes")],
)
def test_the_limit_of_a_cgroup_above_ours(tmp_path, monkeypatch, membership, file):
    (tmp_path / file).with_name("step").mkdir(parents=True)
    (tmp_path / file).write_text("123456789\n")
    (tmp_path / file.replace("job", "job/step")).write_text("max\n")
    (tmp_path / "cgroup").write_text(f"3:cpu:/other\n{membership}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "cgroup")
    assert memory.job_memory() == 123456789


# As a Nanny's worker exits, Dask closes a pipe that a thread still reads, and logs an error if that thread is late.
LATE_READER = """
import atexit, time
from multiprocessing.connection import Connection
Connection._recv = lambda *arguments, read=Connection._recv: time.sleep(0.1) or read(*arguments)
atexit.register(time.sleep, 0.3)
"""


def test_nannies_from_a_script_without_a_guard(tmp_path):
    body = ["check_r()", "try: daskqr.on_ranks(print)", "except RuntimeError as error: print(error)"]
    options = f"worker_class='distributed.Nanny', worker_options={{'preload': [{LATE_READER!r}]}}"
    result = run_ok(python(job(tmp_path, body, options), ranks=3))
    assert result.stdout.count("leave mpi_cluster's worker_class at its default") == 1
    assert result.stderr == ""


def test_plain_dask_mpi_initialize(tmp_path):
    source = f"""
import dask_mpi, distributed
loopback = dict(dashboard_address="127.0.0.1:0")
dask_mpi.initialize(interface="{LOOPBACK}", dashboard=False, worker_options=loopback, **loopback)
with distributed.Client():
    check_r()
print("done")
"""
    assert run_ok(python(script(tmp_path, CHECK_R + source), ranks=3)).stdout == "done\n"


def test_the_dask_mpi_command(tmp_path):
    file = tmp_path / "scheduler.json"
    options = ["--interface", LOOPBACK, "--scheduler-port", "0", "--dashboard-address", "127.0.0.1:0"]
    command = [
        MPIEXEC,
        "-n",
        "2",
        BIN / "dask-mpi",
        "--scheduler-file",
        file,
        "--worker-class",
        "distributed.Worker",
    ]
    with (tmp_path / "log").open("w") as log, started(command + options, stdout=log, stderr=log):
        wait_until(file.exists)
        source = f"import distributed\nwith distributed.Client(scheduler_file={str(file)!r}): check_r()"
        run_ok(python("-c", CHECK_R + source))
