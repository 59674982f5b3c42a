import contextlib
import json
import uuid

import pytest

from tests.support.processes import run, run_ok, started, wait_until

pytestmark = [pytest.mark.containers, pytest.mark.timeout(300, func_only=True)]

SECONDS_TO_FAIL = 60  # docs/containers.md promises it


@pytest.mark.parametrize(("function", "fault"), [("tsqr_r", "kill"), ("qr", "kill"), ("tsqr_r", "cut"), ("qr", "add")])
def test_same_bits_after_a_worker_fault(three_workers, function, fault):
    cluster, folder = three_workers, f"/data/{uuid.uuid4().hex}"
    with cluster.start_job("disturbed", function, folder) as job:
        victim = json.loads(job.stdout.readline() or pytest.fail(job.stderr.read()))
        if fault == "add":
            cluster.scale(4)
        elif fault == "cut":
            cluster.docker("network", "disconnect", f"{cluster.project}_dask", victim)
        else:
            cluster.docker("kill", victim)
        run_ok(cluster.command("touch", f"{folder}/gate"))
        stdout, stderr = job.communicate(timeout=200)
    if fault != "add":
        cluster.docker("rm", "-f", victim)
    found = json.loads(stdout or pytest.fail(stderr))
    assert found["same bits"]
    if fault == "add":
        assert found["newcomers"] > 0 and found["redone"] == 0
    else:
        assert found["redone"] > 0


@pytest.fixture
def long_job(cluster):
    """A folder with an earlier result, and the arguments of a command that takes a while to replace it."""
    folder = f"/data/{uuid.uuid4().hex}"
    setup = f"import os, numpy; os.mkdir('{folder}'); os.chdir('{folder}'); numpy.save('a', numpy.ones((400_000, 5)))"
    run_ok(cluster.command("python", "-c", setup + "; open('q.npy', 'w').write('earlier')"))
    return folder, ["daskqr", "qr", *[f"{folder}/a.npy"] * 150, "-o", f"{folder}/q.npy", "--force"]


def when_writing(cluster, folder, action, on=None):
    """Waits in a container for part of Q to be on disk, and acts there at once."""
    script = f'until [ -n "$(find {folder} -name tall.npy -size +1M)" ]; do sleep 0.02; done; {action}'
    run_ok(cluster.command("timeout", "100", "sh", "-c", script, on=on))


def assert_fails_cleanly(cluster, job, folder, containers):
    _, stderr = job.communicate(timeout=SECONDS_TO_FAIL)
    assert job.returncode != 0

    def leftovers():
        return [line for each in containers for line in cluster.processes(each) if "python" in line or "hydra" in line]

    wait_until(lambda: not leftovers(), timeout=20, interval=0.5)
    assert run_ok(cluster.command("ls", "-A", folder)).stdout.split() == ["a.npy", "q.npy"]
    assert run_ok(cluster.command("cat", f"{folder}/q.npy")).stdout == "earlier"
    return stderr


@pytest.mark.parametrize(("engine", "rank"), [("mpi", 0), ("mpi", 2), ("dask-mpi", 0), ("dask-mpi", 2)])
def test_killing_a_rank(cluster, long_job, engine, rank):
    folder, arguments = long_job
    # Each rank leaves its process id where the test can find it.
    wrapper = ["sh", "-c", 'echo $$ > /tmp/rank; exec "$@"', "-"]
    with started(cluster.command("mpiexec", "-n", "3", *wrapper, *arguments, "--engine", engine, on="mpi1")) as job:
        when_writing(cluster, folder, "kill -9 $(cat /tmp/rank)", on=f"mpi{rank + 1}")
        assert_fails_cleanly(cluster, job, folder, [cluster.containers(f"mpi{i}")[0] for i in (1, 2, 3)])


def test_killing_the_scheduler(three_workers, long_job):
    cluster, (folder, arguments) = three_workers, long_job
    scheduler = cluster.containers("scheduler")[0]
    with started(cluster.command(*arguments, "--scheduler", "tcp://scheduler:8786")) as job:
        when_writing(cluster, folder, "")
        cluster.docker("kill", scheduler)
        stderr = assert_fails_cleanly(cluster, job, folder, [cluster.client])
    assert stderr.startswith("daskqr: error: lost the scheduler")
    assert stderr.count("\n") == 1
    wait_until(lambda: not cluster.containers("worker"), timeout=SECONDS_TO_FAIL, interval=0.5)


@contextlib.contextmanager
def odd_worker(cluster, damage):
    """A worker in a copy of the environment, in which only daskqr is a real folder."""
    script = f"""
        /usr/bin/python3 -m venv --without-pip /tmp/odd && cd /tmp/odd/lib/python3*/site-packages
        ln -s /opt/venv/lib/python3*/site-packages/* . && rm daskqr
        cp -r /opt/venv/lib/python3*/site-packages/daskqr . && {damage} && cd
        exec /tmp/odd/bin/python -m distributed.cli.dask_worker --name odd --no-nanny"""
    name = f"{cluster.project}-odd"
    cluster.compose("run", "-d", "--name", name, "client", "sh", "-c", script)
    try:
        cluster.job("wait_for_the_odd_worker")
        yield name
    finally:
        cluster.docker("rm", "-f", name)


def command_error(cluster):
    return run(cluster.command("daskqr", "r", "a.npy", "--scheduler", "tcp://scheduler:8786")).stderr


def test_a_worker_with_another_version(three_workers):
    with odd_worker(three_workers, "echo \"__version__ = '0.0.1'\" >> daskqr/version.py"):
        assert "has daskqr 0.0.1, but this is" in command_error(three_workers)
        assert "this worker has daskqr 0.0.1, but the client has" in three_workers.job("r_or_error")


def test_a_worker_without_daskqr(three_workers):
    with odd_worker(three_workers, "rm -r daskqr") as name:
        assert "has no daskqr" in command_error(three_workers)
        assert three_workers.job("r_or_error") == "computed"  # by the others
        assert "ModuleNotFoundError: No module named 'daskqr'" in run(["docker", "logs", name]).stderr
