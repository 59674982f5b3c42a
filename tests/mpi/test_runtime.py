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


def test_without_an_mpi_library():
    code = """
import daskqr
with daskqr.mpi_cluster():
    print(daskqr.tsqr_r([[3], [4]]).compute())
daskqr.mpi.tsqr_r([[1]])
"""
    result = run(python("-c", code), env={"MPI4PY_LIBMPI": "/nonexistent/libmpi.so"})
    assert result.stdout == "[[5.]]\n"
    assert "ImportError: no MPI library could be loaded. Install the [mpich] extra" in result.stderr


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
