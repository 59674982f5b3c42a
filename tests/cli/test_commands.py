import json
import os
import pty
import resource
import select
import signal
import termios
from pathlib import Path

import numpy as np
import pytest
import zarr
from distributed import LocalCluster
from numpy.testing import assert_allclose

import daskqr as api
from daskqr.files import opened_file
from tests.support.matrices import assert_is_qr_of, numpy_r, random_matrix
from tests.support.processes import BIN, python, run, run_ok, started, wait_until

A = random_matrix(400, 4)


@pytest.fixture(autouse=True)
def files(daskqr):
    for i, rows in enumerate(np.split(A, [2, 2, 150])):
        Path("parts").mkdir(exist_ok=True)
        np.save(f"parts/{i}.npy", rows)
    np.save("a.npy", A)


def load(name):
    if name.endswith(".npz"):
        return dict(np.load(name))
    group = zarr.open_group(name, mode="r")
    return {**group.attrs, **{key: array[...] for key, array in group.arrays()}}


def command(*arguments, ranks=None):
    return python("-m", "daskqr", *arguments, ranks=ranks)


@pytest.mark.parametrize("name", ["out.npz", "out.zarr"])
def test_outputs(daskqr, name):
    def written(*arguments):
        assert daskqr(*arguments, "parts", "-o", name, "--force").out.endswith(f"wrote {name}\n")
        return load(name)

    assert_is_qr_of(A, **written("qr"))
    svd = written("svd")
    assert_allclose(svd["u"] * svd["s"] @ svd["vh"], A)
    assert_allclose(written("pca", "-k", "2")["components"], api.pca(A, 2).components)
    fit = written("regress", "--target", "x1")
    assert list(fit["names"]) == ["intercept", "x0", "x2", "x3"]
    assert_allclose(fit["stderr"], api.regress(A[:, [0, 2, 3]], A[:, 1]).stderr)
    assert sorted(os.listdir()) == sorted(["a.npy", "parts", name])


def test_a_chunk_of_zeros_is_stored(daskqr, monkeypatch):
    monkeypatch.setattr(opened_file, "READ_BYTES", 1000)
    np.save("sparse.npy", np.r_[A[:10], np.zeros((390, 4))])
    daskqr("qr", "sparse.npy", "-o", "qr.zarr")
    q = zarr.open_array("qr.zarr/q")
    assert not q[-q.chunks[0] :].any()
    assert q.nchunks_initialized == q.nchunks > 1


def test_single_arrays_and_plots(daskqr):
    daskqr("r", "a.npy", "-o", "r.zarr")
    assert_allclose(daskqr.r("r.zarr"), numpy_r(A))
    assert "so it gets q" in daskqr("qr", "a.npy", "-o", "q.npy").err
    assert_allclose(np.load("q.npy") @ numpy_r(A), A)
    Path("a.npy").rename("$\\bad{$.npy")
    for name in ("svd", "pca"):
        assert daskqr(name, "$\\bad{$.npy", "--plot", f"{name}.png").status == 0
        assert Path(f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_regress_json_has_the_fits_attributes(daskqr):
    np.save("b.npy", np.column_stack([A, A[:, 0], A[:, 2] ** 2]))
    result = daskqr.json("regress", "b.npy", "--target", "3", "--weights", "5", "--no-intercept")
    fit = api.regress(A[:, [0, 1, 2, 0]], A[:, 3], weights=A[:, 2] ** 2, intercept=False)
    assert (result["coef"][3], result["dependent"], result["names"]) == (
        None,
        ["x4"],
        ["x0", "x1", "x2", "x4"],
    )
    for name in ("coef", "stderr", "t_values", "p_values", "r_squared", "residual_std", "rank", "n_rows"):
        assert_allclose(np.array(result[name], float), getattr(fit, name))


def test_outputs_never_replace_inputs_and_need_force(daskqr):
    Path("link.npy").symlink_to("a.npy")
    Path("hard.npy").hardlink_to("a.npy")
    for target in ("a.npy", "./parts/../a.npy", "link.npy", "hard.npy", "parts/new.npy"):
        assert "is an input" in daskqr.error("r", "a.npy", "parts", "-o", target, "--force")
    Path("r.npy").write_text("mine")
    assert "pass --force" in daskqr.error("r", "a.npy", "-o", "r.npy")
    assert Path("r.npy").read_text() == "mine"
    Path("folder.zarr").mkdir()
    assert "even --force" in daskqr.error("r", "a.npy", "-o", "folder.zarr", "--force")
    assert "must end in" in daskqr.error("r", "a.npy", "-o", "r.csv")
    assert "does not exist" in daskqr.error("r", "a.npy", "-o", "nosuch/r.npy")


@pytest.mark.parametrize("name", ["out.npy", "out.npz", "out.zarr"])
def test_a_failed_write_leaves_the_earlier_file(daskqr, name):
    daskqr("r", "a.npy", "-o", name)
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    result = run(
        command("qr", "a.npy", "-o", name, "--force"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000)),
        env={"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (result.returncode, result.stderr) == (
        1,
        f"daskqr: error: could not write {name}, which is left as it was: File too large\n",
    )
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_kill_leaves_the_earlier_file_and_nothing_else(how):
    np.save("big.npy", np.ones((1_000_000, 4)))
    Path("q.npy").write_text("earlier")
    before = sorted(os.listdir())
    with started(command("qr", *["big.npy"] * 20, "-o", "q.npy", "--force")) as process:
        wait_until(
            lambda: any(path.stat().st_size > 1000 for path in Path().glob(".q.npy.partial-*/tall.npy")),
            interval=0.002,
        )
        process.send_signal(how)
        assert process.communicate(timeout=60) == ("", "")
        assert process.returncode != 0
    wait_until(lambda: sorted(os.listdir()) == before, timeout=10)
    assert Path("q.npy").read_text() == "earlier"


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "options"), [(3, []), (6, ["--engine", "mpi"]), (2, ["--engine", "dask-mpi"])])
def test_the_same_line_under_mpiexec(daskqr, ranks, options):
    for line in (["svd", "parts", "-o", "out.zarr", "--force"], ["regress", "parts", "--target", "x0"]):
        alone = daskqr(*line)
        result = run_ok(command(*line, *options, ranks=ranks))
        assert (result.stdout, result.stderr) == (alone.out, "")
    svd = load("out.zarr")
    assert_allclose(svd["u"] * svd["s"] @ svd["vh"], A)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("r parts", "parts/9.npy, row 0, column 'x0'"),
        ("r parts --engine dask-mpi", "parts/9.npy, row 0, column 'x0'"),
        ("r nosuch.npy", "no such file"),
        ("r parts --engine threads", "would do the whole job"),
        ("r parts --nosuch", "unrecognized"),
    ],
)
def test_one_rank_reports_an_error(line, message):
    np.save("parts/9.npy", np.full((1, 4), np.nan))
    result = run(command(*line.split(), ranks=3))
    assert result.returncode != 0
    assert result.stderr.count("daskqr: error") == result.stderr.count(message) == 1
    assert "Traceback" not in result.stderr


def test_a_running_cluster():
    with LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        run_ok(command("qr", "parts", "--scheduler", cluster.scheduler_address, "-o", "out.npz"))
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 4
    assert_is_qr_of(A, **load("out.npz"))


@pytest.mark.mpi
def test_tree():
    assert run_ok(command("tree", "--cols", "9", ranks=4)).stdout.count("merge on rank") == 3


def test_help_version_and_info(daskqr):
    assert run_ok([BIN / "daskqr", "--version"]).stdout == f"daskqr {api.__version__}\n"
    result = run_ok(python("-X", "importtime", "-m", "daskqr", "--help"))
    assert "daskqr r data.npy -o r.npy" in result.stdout
    assert "numpy" not in result.stderr
    assert daskqr.json("info")["numpy"] == np.__version__
    assert "required" in daskqr.error("regress", "a.npy")


@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
def test_one_block_needs_no_scheduler_and_gives_the_same_bits(daskqr, name):
    np.savetxt("a.csv", A[:100], delimiter=",")
    result = run_ok(python("-X", "importtime", "-m", "daskqr", "r", name, "--json"))
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert not imported & {"dask", "scipy", "pandas", "pyarrow"}
    assert json.loads(result.stdout)["r"] == api.tsqr_r(api.open_matrix(name)).compute().tolist()


def test_progress_is_shown_on_a_terminal_only():
    slow = "import time, daskqr.files.formats.npy as npy, daskqr.cli; mapped = npy.mapped\n"
    slow += "npy.mapped = lambda *how: time.sleep(0.6) or mapped(*how); daskqr.cli.main(['r', 'parts', 'parts'])"
    assert run_ok(python("-c", slow), env={"DASK_NUM_WORKERS": "2"}).stderr == ""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    run_ok(python("-c", slow), stderr=theirs, env={"DASK_NUM_WORKERS": "2"})
    assert select.select([ours], [], [], 60)[0] and b"reading" in os.read(ours, 10_000)
    os.close(theirs)  # only now, since macOS drops what is unread
    os.close(ours)
