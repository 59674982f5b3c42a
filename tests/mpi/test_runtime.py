import pytest

from tests.support.processes import BIN, python, run, run_ok

pytestmark = pytest.mark.mpi


def test_imports_are_light():
    code = """
import sys, daskqr, daskqr.mpi
assert "mpi4py.MPI" not in sys.modules
daskqr.mpi.regress([[1], [2], [4]], [1, 2, 3])
import daskqr.cli.results
assert not {"dask", "h5py", "matplotlib", "pandas", "pyarrow", "sklearn", "xarray", "zarr"} & set(sys.modules)
"""
    assert run_ok(python("-c", code, ranks=2)).stderr == ""


WITHOUT_MPI = """
import sys, numpy as np, dask.array as da, pytest, xarray, daskqr
from daskqr import cli, estimators

np.save("a.npy", rows := np.random.default_rng(0).normal(size=(40, 3)))
a, b = da.from_array(rows, (10, 3)), rows @ [1, 2, 3]
with daskqr.mpi_cluster():
    assert np.allclose(abs(daskqr.tsqr_r(a)), abs(np.linalg.qr(rows, "r")))
    pytest.raises(ImportError, daskqr.on_ranks, print).match("Install the .mpich. extra")
assert np.allclose(np.matmul(*daskqr.qr(a)), rows)
assert np.allclose(daskqr.svd(a)[1], np.linalg.svd(rows)[1])
assert np.allclose(daskqr.regress(a, b).update(rows, b).coef, [0, 1, 2, 3])
assert daskqr.eof(xarray.DataArray(a), "dim_0", k=2).compute().sizes["mode"] == 2
for x in (rows, a):
    assert np.allclose(estimators.LinearRegression().fit(x, b).coef_, [1, 2, 3])
    assert estimators.PCA(2).fit_transform(x).shape == (40, 2)
for line in ("info", "qr a.npy a.npy -o qr.npz", "pca a.npy", "regress a.npy a.npy --target 0"):
    assert cli.main(line.split()) == 0
assert "mpi4py.MPI" not in sys.modules

pytest.raises(ImportError, daskqr.mpi.tsqr_r, rows).match("Install the .mpich. extra")
for line in ("r a.npy --engine mpi", "tree", "bench"):
    assert cli.main(line.split()) == 1
"""


def test_without_an_mpi_library(tmp_path):
    result = run_ok(python("-c", WITHOUT_MPI), env={"MPI4PY_LIBMPI": str(tmp_path / "libmpi.so")}, cwd=tmp_path)
    cure = "daskqr: error: no MPI library could be loaded. Install the [mpich] extra"
    assert [line[: len(cure)] for line in result.stderr.splitlines()] == [cure] * 3


@pytest.mark.parametrize("call", ["daskqr.mpi.tsqr_r([[1]])", "daskqr.mpi_cluster().__enter__()"])
def test_a_launcher_that_the_library_does_not_hear(call):
    # What each rank finds when the launcher speaks another library's protocol. CI tries the real pairs too.
    env = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "0"}
    result = run(python("-c", f"import daskqr; {call}"), env=env)
    assert result.returncode == 1
    assert "the launcher does not match the MPI library" in result.stderr


@pytest.mark.parametrize(
    ("setting", "env", "level"),
    [
        ("", {}, "MULTIPLE"),
        ("mpi4py.rc.thread_level = 'funneled'", {}, "FUNNELED"),
        ("mpi4py.rc.threads = False", {}, "SINGLE"),
        ("", {"MPI4PY_RC_THREAD_LEVEL": "serialized"}, "SERIALIZED"),
    ],
)
def test_mpi4pys_thread_level_is_kept(setting, env, level):
    code = f"""
import mpi4py, daskqr
{setting}
daskqr.mpi.tsqr_r([[1]])
assert mpi4py.MPI.Query_thread() == mpi4py.MPI.THREAD_{level}
"""
    run_ok(python("-c", code, ranks=1), env=env)


def test_on_ranks_at_a_thread_level_that_forbids_it():
    code = "import daskqr\nwith daskqr.mpi_cluster(): daskqr.on_ranks(print)"
    result = run(python("-c", code), env={"MPI4PY_RC_THREAD_LEVEL": "funneled"})
    assert 'set it to "serialized"' in result.stderr


@pytest.mark.two_mpis
def test_a_triangle_of_2_gib_under_open_mpi_5():
    code = """
import numpy as np
from daskqr.mpi import runtime, team, tree
call = team.Ranks("test", None)
assert runtime.load_mpi().get_vendor()[1][0] == 5
r = np.full((16384, 16384), call.rank + 1.0)
assert (tree.merge_upward(call, r, lambda own, other: other) == 2).all()
"""
    home = BIN.parent / "openmpi5"  # where `make test-openmpi` installs it
    env = {"MPI4PY_LIBMPI": str(home / "lib/libmpi.so.40"), "OMPI_MCA_btl": "self,sm"}
    run_ok([home / "bin/mpiexec", "--oversubscribe", "-n", "2", *python("-c", code)], env=env)
