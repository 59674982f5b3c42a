"""Under the real Slurm that `make test-slurm` starts."""

import os
import pty
import select
import shlex

import numpy as np
import psutil
import pytest

from tests.support.matrices import assert_is_r_of, random_matrix
from tests.support.processes import BIN, ROOT, python, run, run_ok, script, started, wait_until

pytestmark = pytest.mark.slurm

# A job that has to wait for the one before it to end would say so, on the stream that the tests read.
QUIET_SRUN = ["srun", "--quiet"]
SRUN = [*QUIET_SRUN, "--mpi=pmi2", "--kill-on-bad-exit"]


@pytest.fixture
def matrix(tmp_path):
    np.save(tmp_path / "a.npy", a := random_matrix(300, 3))
    return a


def errors_in(output):
    return [float(line.split()[-1]) for line in output.splitlines() if "differs" in line]


def test_the_batch_file(tmp_path):
    command = ["sbatch", "--parsable", "--nodes=1", "--ntasks-per-node=3", "-o", tmp_path / "out", "examples/job.slurm"]
    job = run_ok(command, cwd=ROOT, env={"DASKQR_VENV": str(BIN.parent)}).stdout.strip()
    wait_until(lambda: not run_ok(["squeue", "--noheader", "--jobs", job]).stdout, timeout=200, interval=0.5)
    assert "JobState=COMPLETED" in run_ok(["scontrol", "show", "job", job]).stdout
    output = (tmp_path / "out").read_text()
    assert "on 3 rank(s)" in output
    assert "on 3 worker(s), through tls://127.0.0.1" in output
    assert len(errors_in(output)) == 3 and max(errors_in(output)) < 1e-14


@pytest.mark.parametrize("engine", ["mpi", "dask-mpi"])
def test_both_paths_through_srun(tmp_path, matrix, engine):
    parts = ["a.npy"] * 4
    result = run_ok([*SRUN, "-n2", "daskqr", "r", *parts, "--engine", engine, "-o", "r.npy"], cwd=tmp_path)
    assert result.stderr == ""
    assert_is_r_of(np.vstack([matrix] * 4), np.load(tmp_path / "r.npy"))


def test_workers_share_the_memory_of_the_job(tmp_path):
    source = """
        import daskqr
        with daskqr.mpi_cluster(exclusive_workers=False) as client:
            print(*client.run(lambda dask_worker: dask_worker.memory_manager.memory_limit >> 20).values())
    """
    assert run_ok([*SRUN, "-n2", "--mem=3000", *python(script(tmp_path, source))]).stdout == "1500 1500\n"


def test_srun_without_a_process_interface_names_the_cure(tmp_path, matrix):
    result = run(["srun", "-n2", "daskqr", "r", "a.npy"], cwd=tmp_path)
    assert result.returncode != 0
    assert result.stderr.count("--mpi=pmi2 for MPICH and Intel MPI, or --mpi=pmix") == 1


def on_a_terminal(command, typed, folder):
    keyboard, terminal = pty.openpty()
    try:
        with started(command, stdin=terminal, stdout=terminal, stderr=terminal, cwd=folder) as process:
            if typed:
                (folder / "typed").write_text("set -e\n" + "\n".join(f"{line} >> log 2>&1" for line in typed))
                assert select.select([keyboard], [], [], 30)[0], "no prompt"
                os.write(keyboard, b"source typed; exit\n")
            assert process.wait(120) == 0, (folder / "log").read_text()
    finally:
        os.close(keyboard)
        os.close(terminal)


COUNT_RANKS = shlex.join(python("-c", "import daskqr; print(round(daskqr.mpi.tsqr_r([[1.]])[0, 0] ** 2), end='')"))


@pytest.mark.parametrize("options", [[], ["--mpi=pmi2"]], ids=["plain", "pmi2"])
def test_the_interactive_shell_is_one_process(tmp_path, matrix, options):
    typed = [f"daskqr r a.npy -o {engine}.npy --engine {engine}" for engine in ("threads", "mpi")]
    typed += ["daskqr r a.npy -o default.npy", "echo", COUNT_RANKS]
    # A launcher that is started there still makes a job of its own.
    launchers = ("srun --quiet --mpi=pmi2 -n2", "mpiexec -n 3", "mpiexec -launcher fork -n 4")
    typed += [f"SLURM_OVERLAP=1 {launcher} {COUNT_RANKS}" for launcher in launchers]
    on_a_terminal([*QUIET_SRUN, "-n4", *options, "--pty", "bash", "--norc"], typed, tmp_path)
    for name in ("threads", "mpi", "default"):
        assert_is_r_of(matrix, np.load(tmp_path / f"{name}.npy"))
    assert (tmp_path / "log").read_text().splitlines()[-1] == "1" + "22" + "333" + "4444"


def test_a_program_on_a_terminal_is_all_its_tasks(tmp_path):
    on_a_terminal([*SRUN, "-n2", "--pty", "sh", "-c", f"{COUNT_RANKS} >> log"], [], tmp_path)
    assert (tmp_path / "log").read_text() == "22"


@pytest.mark.parametrize(
    ("launcher", "engine"), [("srun --mpi=pmi2", "mpi"), ("srun --mpi=pmi2", "dask-mpi"), ("mpiexec", "mpi")]
)
def test_scancel_leaves_no_process_and_no_half_written_output(tmp_path, launcher, engine):
    (folder := tmp_path / "work").mkdir()
    np.save(folder / "a.npy", np.ones((400_000, 5)))
    (folder / "q.npy").write_text("earlier")
    command = f"{launcher} daskqr qr {'a.npy ' * 150} -o q.npy --force --engine {engine}"
    job = run_ok(["sbatch", "--parsable", "-n2", "-o", tmp_path / "out", "--wrap", command], cwd=folder).stdout.strip()

    def of_the_job():
        found = psutil.process_iter(["environ", "status"])
        return [
            p for p in found if (p.info["environ"] or {}).get("SLURM_JOB_ID") == job and p.info["status"] != "zombie"
        ]

    wait_until(lambda: any(file.stat().st_size > 1 << 20 for file in folder.rglob("tall.npy")), timeout=120)
    assert len(of_the_job()) > 2
    run_ok(["scancel", job])
    wait_until(lambda: not of_the_job(), timeout=40, interval=0.2)
    assert sorted(os.listdir(folder)) == ["a.npy", "q.npy"]
    assert (folder / "q.npy").read_text() == "earlier"
