import pytest

from tests.support.processes import run, run_ok

pytestmark = [pytest.mark.containers, pytest.mark.timeout(300, func_only=True)]


def test_the_image_has_the_kernel_but_no_compiler_and_no_key(cluster):
    def in_image(script):
        return cluster.docker("run", "--rm", "--network=none", "--user=root", cluster.project, "sh", "-c", script)

    assert "portable, lapack" in in_image("daskqr info")
    assert in_image("find / -xdev -name cc1 -o -name cc1plus -o -path '/usr/bin/*' -name 'g[c+][c+]'") == ""
    assert in_image("grep -rl 'PRIVATE KEY' /etc /home /root /data; true") == ""


def test_no_root_and_ports_on_loopback_only(three_workers):
    published = []
    for container in three_workers.containers():
        processes = [line.split() for line in three_workers.docker("top", container, "-o", "pid,uid,comm").splitlines()]
        # The engine's runc enters as root to start each health check, and becomes the container's user before it does.
        assert {uid for _, uid, name, *_ in processes[1:] if not name.startswith("runc")} == {"1000"}
        details = three_workers.inspect(container)
        assert details["Config"]["User"] == "daskqr"
        ports = details["NetworkSettings"]["Ports"]
        published += [binding["HostIp"] for bindings in ports.values() for binding in bindings or ()]
    assert published == ["127.0.0.1"] * 2


def test_the_documented_dask_command(three_workers):
    output = three_workers.compose("run", "--rm", "-T", "client", "python", "examples/running_cluster.py")
    assert "2,000,000 rows, rank 4" in output
    assert "on 3 worker(s)" in output


@pytest.mark.parametrize(("example", "expected"), [("native_mpi", "4 rank(s), 3 host(s)"), ("dask_on_mpi", "tls://")])
def test_the_documented_mpi_commands(cluster, example, expected):
    cluster.wait_until_healthy()
    result = run_ok(cluster.command("mpiexec", "-n", "4", "python", f"examples/{example}.py", on="mpi1"))
    assert expected in result.stdout
    assert "127.0.0.1" not in result.stdout
    assert float(result.stdout.split()[-1]) < 1e-14
    assert result.stderr == ""


def test_a_rank_that_cannot_start_ends_the_job_on_every_host(cluster):
    code = "import daskqr\nwith daskqr.mpi_cluster(worker_options={'nosuch': 1}): pass"
    result = run(cluster.command("mpiexec", "-n", "3", "python", "-c", code, on="mpi1"), timeout=60)
    assert result.returncode != 0
    assert "the worker on rank 2 failed" in result.stderr
