"""Our Dockerfile and compose file, built, brought up and always torn down."""

import json
import signal
import sys
import uuid
from pathlib import Path

import pytest

from tests.support.processes import ROOT, run, run_ok, started, wait_until

JOBS = (Path(__file__).parent / "jobs.py").read_text()


class Cluster:
    def __init__(self):
        self.project = f"daskqr-test-{uuid.uuid4().hex[:8]}"
        self.client = f"{self.project}-client"
        # Port 0 lets the engine pick a free one.
        self.env = {
            "DASKQR_IMAGE": self.project,
            "WORKER_MEMORY": "400m",
            "SCHEDULER_PORT": "0",
            "DASHBOARD_PORT": "0",
        }
        plugin = run(["docker", "compose", "version"]).returncode == 0
        self._compose = [*(["docker", "compose"] if plugin else ["docker-compose"]), "-p", self.project]

    def compose(self, *arguments, timeout=200):
        return run_ok([*self._compose, *arguments], cwd=ROOT, env=self.env, timeout=timeout).stdout

    def docker(self, *arguments):
        return run_ok(["docker", *arguments]).stdout

    def containers(self, service=None):
        labels = [f"project={self.project}", *([f"service={service}"] if service else [])]
        return self.docker("ps", "-q", *(f"--filter=label=com.docker.compose.{label}" for label in labels)).split()

    def inspect(self, container):
        return json.loads(self.docker("inspect", container))[0]

    def scale(self, workers):
        self.compose("up", "-d", "--no-recreate", "--scale", f"worker={workers}", "scheduler", "worker")
        self.wait_until_healthy()

    def wait_until_healthy(self):
        def healthy():
            states = [each["State"] for each in json.loads(self.docker("inspect", *self.containers()))]
            return all(state["Health"]["Status"] == "healthy" for state in states if "Health" in state)

        wait_until(healthy, timeout=120, interval=0.5)

    def command(self, *arguments, on=None):
        return ["docker", "exec", self.containers(on)[0] if on else self.client, *arguments]

    def start_job(self, *arguments):
        return started(self.command("python", "-u", "-c", JOBS, *arguments))

    def job(self, *arguments):
        return json.loads(run_ok(self.command("python", "-c", JOBS, *arguments), timeout=240).stdout)

    def processes(self, container):
        return self.docker("top", container, "-o", "pid,args").splitlines()[1:]


@pytest.fixture(scope="session")
def cluster():
    cluster = Cluster()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the teardown runs
    try:
        cluster.compose("build", "scheduler", timeout=900)
        cluster.compose("--profile", "mpi", "up", "-d")
        cluster.compose("run", "-d", "--name", cluster.client, "client", "sleep", "infinity")
        yield cluster
    finally:
        for container in cluster.containers():
            run(["docker", "rm", "-f", container])
        cluster.compose("--profile", "mpi", "--profile", "client", "down", "--volumes", "--remove-orphans")
        run(["docker", "rmi", cluster.project])


@pytest.fixture
def three_workers(cluster):
    cluster.scale(3)
    return cluster
