import json
from pathlib import Path

import numpy as np
import pytest

from daskqr.bench.launch import rank_counts
from daskqr.bench.measure import checked_error
from daskqr.bench.model import PAPER_RATES, Model, fit_to_paper
from daskqr.bench.saved import load_runs
from tests.support.platforms import linux_only
from tests.support.processes import BIN, python, run, run_ok

SMALL = ["-m", "daskqr", "bench", "--rows", "1001", "--cols", "20", "--repeats", "2"]
NATIVE = ["hand-written tree", "MPI_Allreduce"]
SAVED = Path(__file__).parent / "bench-format-1.json"


@pytest.mark.mpi
def test_under_mpiexec(tmp_path):
    result = run_ok(python(*SMALL, "--json", tmp_path / "run.json", ranks=4), timeout=200)
    (saved,) = load_runs(tmp_path / "run.json")
    assert (saved["ranks"], saved["reserved_ranks"]) == (2, 2)
    on_dask = ["Dask tree on dask-mpi", "da.linalg.tsqr", "on_ranks, Allreduce"]
    assert [method["name"] for method in saved["methods"]][:5] == [*NATIVE, *on_dask]
    assert result.stdout.count("on_ranks adds") == result.stdout.count("a call of on_ranks costs") == 1
    assert all(len(method["seconds"]) == 2 for method in saved["methods"])
    assert result.stdout.count("A model, not a measurement") == 1
    assert result.stderr == ""


@pytest.mark.mpi
@linux_only
def test_too_few_ranks_for_dask_and_too_few_cores():
    result = run_ok(
        ["taskset", "-c", "0", *python(*SMALL, ranks=2)], env={"OMPI_MCA_hwloc_base_binding_policy": "none"}
    )
    assert result.stdout.count("no Dask rows") == 1
    assert "2 computing ranks share 1" in result.stdout


@linux_only
def test_it_launches_its_own_ranks(tmp_path):
    run_ok(["taskset", "-c", "0", *python(*SMALL, "--json", tmp_path / "run.json")], timeout=200)
    assert [each["ranks"] for each in load_runs(tmp_path / "run.json")] == [1]
    assert rank_counts()[0] == 1


@pytest.mark.two_mpis
def test_the_real_scalapack_computes_the_same_r():
    assert "ScaLAPACK (PDGEQR" in run_ok(python(*SMALL, ranks=2)).stdout


@pytest.mark.two_mpis
@pytest.mark.parametrize(
    ("mpiexec", "library"), [(BIN / "mpiexec", "libmpi.so.40"), ("mpiexec.openmpi", BIN.parent / "lib/libmpi.so.12")]
)
def test_each_launcher_with_the_others_library(mpiexec, library):
    result = run([mpiexec, "-n", "3", *python("-m", "daskqr", "tree")], env={"MPI4PY_LIBMPI": str(library)})
    assert result.returncode != 0
    assert result.stderr.count("the launcher does not match the MPI library") == 1


@pytest.mark.two_mpis
def test_a_rank_that_is_first_to_see_that_leaves_the_job_to_the_speaker():
    launch = {"OMPI_COMM_WORLD_SIZE": "3", "OMPI_COMM_WORLD_RANK": "1"}
    result = run(python("-m", "daskqr", "tree"), env=launch | {"MPI4PY_LIBMPI": str(BIN.parent / "lib/libmpi.so.12")})
    assert (result.returncode, result.stderr) == (0, "")


def test_a_saved_run_of_format_1_opens_and_draws(daskqr):
    status, out, _ = daskqr("bench", "--load", SAVED, "--plot", "scaling.png")
    assert status == 0
    assert "1,000,000 x 50 on 2 computing rank(s)" in out
    assert Path("scaling.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "not a run saved"),
        ('{"format": 1, "runs": [{}]}', "not a run saved"),
        ('{"format": 9, "runs": []}', "upgrade"),
    ],
)
def test_files_that_are_no_saved_run(daskqr, content, message):
    Path("a.json").write_text(content)
    assert message in daskqr.error("bench", "--load", "a.json")


def test_a_wrong_r_is_caught():
    with pytest.raises(RuntimeError, match="peer computed a wrong R"):
        checked_error("peer", np.eye(2), np.eye(2) + 1e-9)


def test_the_model_recovers_known_parts():
    run = json.loads(SAVED.read_text())["runs"][-1]
    run["parts"]["message_seconds"] = [[size, 2e-6 + size * 1e-10] for size in (8, 10**4, 10**6)]
    run["parts"]["dask_serial_seconds"] = [[chunks, 0.01 + chunks * 1e-3] for chunks in (16, 128, 512)]
    assert list(Model.fitted(run).paths) == ["native", "Dask"]
    run["parts"]["on_ranks_serial_seconds"] = [[ranks, 0.002 + ranks * 1e-4] for ranks in (16, 128, 512)]
    run["methods"].append({"name": "on_ranks, Allreduce", "reduction_seconds": 0.005 + run["ranks"] * 1e-4})
    model = Model.fitted(run)
    assert model.on_ranks(10**6, 100) - model.native(10**6, 100) == pytest.approx(0.015)
    run["parts"]["on_ranks_doubling_seconds"] = 0.001
    with_tree, doublings = Model.fitted(run), 7 - np.log2(run["ranks"])
    assert with_tree.on_ranks(10**6, 128) - model.on_ranks(10**6, 128) == pytest.approx(0.001 * doublings)
    assert (model.latency, model.seconds_per_byte, model.dask_per_rank) == pytest.approx(
        (2e-6, 1e-10, 1e-3), rel=1e-6, abs=0
    )
    ranks = model.break_even(10**8, per_rank=True)
    ratios = [model.dask(10**8 * count, count) / model.native(10**8 * count, count) for count in (ranks - 1, ranks)]
    assert ratios[0] <= 1.2 < ratios[1]


def test_the_models_form_fits_the_papers_table():
    for rates in PAPER_RATES.values():
        np.testing.assert_allclose(fit_to_paper(rates), rates, rtol=0.02)
