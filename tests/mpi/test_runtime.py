import pytest

from tests.support.processes import python, run, run_ok

pytestmark = pytest.mark.mpi


def test_imports_are_light():
    code = """
import sys, daskqr, daskqr.mpi
assert "mpi4py.MPI" not in sys.modules
daskqr.mpi.regress([[1], [2], [4]], [1, 2, 3])
assert "dask" not in sys.modules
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
