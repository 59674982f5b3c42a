import signal
import ssl

import psutil
import pytest
from distributed import Client, Security

from tests.support.processes import (
    BIN,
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
import dask.array as da, numpy as np, daskqr
def check_r():
    a = da.random.default_rng(0).random((4000, 5), chunks=(500, 5))
    r = daskqr.tsqr_r(a).compute()
    assert np.allclose(r.T @ r, (a.T @ a).compute())
"""


def job(directory, body, options=""):
    lines = "".join(f"    {line}\n" for line in body)
    return script(directory, f"{CHECK_R}\nimport os, time\nwith daskqr.mpi_cluster({options}) as client:\n{lines}")


@pytest.mark.parametrize(("ranks", "threads"), [(None, [3]), (1, [3]), (3, [3]), (5, [3, 3, 3])])
def test_a_good_run_is_silent(tmp_path, ranks, threads):
    body = [
        "check_r()",
        "limits = client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit)",
        "print(list(client.nthreads().values()), *set(limits.values()))",
    ]
    result = run_ok(python(job(tmp_path, body, "nthreads=3, memory_limit='2GB'"), ranks=ranks))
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
    "busy", ["time.sleep(1000)", "os.kill(os.getpid(), 19)"], ids=["a long task", "a frozen worker"]
)
def test_an_error_in_the_body_prints_once_and_ends_the_job(tmp_path, busy):
    body = [
        "import distributed; running = distributed.Event(); first, second = client.nthreads()",
        f"busy = client.submit(lambda: (running.set(), {busy}), workers=[first]); running.wait()",
        "client.submit(lambda: 1 / 0, workers=[second]).result()",
    ]
    result = run(python(job(tmp_path, body), ranks=4), timeout=60)
    assert result.returncode != 0
    assert result.stderr.count("ZeroDivisionError") == 1


def test_ctrl_c_leaves_no_process(tmp_path):
    body = ["print('ready', flush=True)", "client.submit(time.sleep, 1000).result()"]
    with started(python(job(tmp_path, body), ranks=4)) as process:
        assert process.stdout.readline() == "ready\n"
        family = descendants(process)
        process.send_signal(signal.SIGINT)
        process.communicate(timeout=40)
        assert process.returncode != 0
        assert len(family) >= 4
        wait_until(lambda: not any(map(is_running, family)), timeout=10)


@pytest.mark.parametrize(
    ("ranks", "options", "message"),
    [
        (2, "", "needs at least 3 ranks"),
        (3, "interface='nosuch0'", "no IPv4 interface 'nosuch0'"),
        (3, "worker_options={'nosuch': 1}", "worker on rank 2 failed"),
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


def test_strangers_are_kept_out(tmp_path):
    # Dask writes a key that it is given as text to a temporary dask.pem.
    watch = "import sys; sys.addaudithook(lambda e, a: e == 'open' and 'dask.pem' in str(a[0]) and os.abort())\n"
    body = [
        "info = client.scheduler_info(); print(info['address'], *info['workers'])",
        "print(*(each['services']['dashboard'] for each in [info, *info['workers'].values()]), flush=True)",
        f"while not os.path.exists({str(tmp_path / 'done')!r}): time.sleep(0.05)",
    ]
    path = job(tmp_path, body)
    path.write_text(path.read_text().replace("with daskqr", watch + "with daskqr"))
    with started(python(path, ranks=3)) as process:
        addresses, http_ports = process.stdout.readline().split(), process.stdout.readline().split()
        assert [address.rpartition(":")[0] for address in addresses] == ["tls://127.0.0.1"] * 2
        listening = {
            str(connection.laddr.port): connection.laddr.ip
            for each in descendants(process)
            for connection in each.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        dask_ports = [address.rpartition(":")[2] for address in addresses] + http_ports
        assert [listening[port] for port in dask_ports] == ["127.0.0.1"] * 4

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


def test_plain_dask_mpi_initialize(tmp_path):
    source = """
import dask_mpi, distributed
loopback = {"dashboard_address": "127.0.0.1:0"}
dask_mpi.initialize(interface="lo", dashboard=False, worker_options=loopback, **loopback)
with distributed.Client():
    check_r()
print("done")
"""
    assert run_ok(python(script(tmp_path, CHECK_R + source), ranks=3)).stdout == "done\n"


def test_the_dask_mpi_command(tmp_path):
    file = tmp_path / "scheduler.json"
    options = ["--interface", "lo", "--scheduler-port", "0", "--dashboard-address", "127.0.0.1:0"]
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
