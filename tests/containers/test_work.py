import contextlib
import json

import pytest

from tests.support.processes import run_ok

pytestmark = [pytest.mark.containers, pytest.mark.timeout(300, func_only=True)]


def test_results_agree_with_numpy_and_use_every_worker(three_workers):
    findings = three_workers.job("agreement")
    assert list(findings) == ["r", "q", "lstsq", "regress"]
    for finding in findings.values():
        assert finding["error"] < 1e-12
        assert finding["workers"] == 3


def test_only_triangles_cross_the_network(three_workers):
    triangles = 48 * 50**2 * 8
    moved = three_workers.job("traffic")
    print("bytes between workers, and through their network cards:", moved)
    # The same bound for both heights, although a single tall chunk is eight times it.
    for between_workers, through_cards in moved:
        assert 0 < between_workers < 1.2 * triangles
        assert through_cards < 2 * triangles


def test_ten_gigabytes_on_small_workers(three_workers):
    found = three_workers.job("ten_gigabytes")
    assert found["bytes"] == 10**10
    assert found["error"] < 1e-14
    assert sorted(found["after"]) == sorted(found["before"])
    assert [state[2:] for state in found["after"]] == [[400 * 2**20, 0]] * 3


def test_eight_clients_at_once(three_workers):
    with contextlib.ExitStack() as stack:
        clients = [stack.enter_context(three_workers.start_job("own_answer", i, "/data/eight")) for i in range(8)]
        outputs = [client.communicate(timeout=200) for client in clients]
    for stdout, stderr in outputs:
        assert stdout, stderr
        assert json.loads(stdout) < 1e-14


CROSSINGS = """
import json, pathlib, time, numpy as np, daskqr
from mpi4py import MPI
world, n, found = MPI.COMM_WORLD, 400, {}
first_on_host = world.Split_type(MPI.COMM_TYPE_SHARED).rank == 0
def sent():
    world.Barrier()
    time.sleep(0.2)
    return world.allreduce(first_on_host * int(pathlib.Path("/sys/class/net/eth0/statistics/tx_bytes").read_text()))
rows = np.random.default_rng(world.rank).standard_normal((n, n))
gram = world.allreduce(rows.T @ rows)
for method in ("hosts", "allreduce", "tree"):
    before, r, after = sent(), daskqr.mpi.tsqr_r(rows, method=method), sent()
    assert len(set(world.allgather(hash(tuple(r.flat))))) == 1 and np.allclose(r.T @ r, gram)
    found[method] = round((after - before) / (4 * n * (n + 1)))
if world.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.parametrize("hosts", ["mpi1,mpi2,mpi3", "mpi1:3,mpi2:3,mpi3:3"], ids=["dealt out", "in blocks"])
def test_triangles_that_cross_between_hosts(cluster, hosts, capsys):
    cluster.wait_until_healthy()
    command = ["env", "-u", "HYDRA_HOST_FILE", "mpiexec", "-hosts", hosts, "-n", "9", "python", "-c", CROSSINGS]
    crossings = json.loads(run_ok(cluster.command(*command, on="mpi1")).stdout)
    with capsys.disabled():
        print(f"triangles between three hosts of three ranks, as {hosts}:", crossings)
    assert crossings["hosts"] == 2 * (3 - 1) < crossings["allreduce"]
