import pytest

import daskqr
from tests.support.processes import ROOT, python, run, run_ok, script

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize(("ranks", "workers"), [(None, 1), (2, 2)], ids=["laptop", "two ranks"])
def test_a_working_day(tmp_path, ranks, workers):
    result = run_ok(python("-m", "tests.cluster.on_ranks_job", tmp_path, workers, ranks=ranks), cwd=ROOT)
    assert (result.stdout, result.stderr) == ("all checks ran\n", "")


def test_the_way_of_a_call():
    result = run_ok(python("-m", "tests.cluster.on_ranks_tree", ranks=4), cwd=ROOT)
    assert (result.stdout, result.stderr) == ("all checks ran\n", "")


@pytest.mark.parametrize(("ranks", "exclusive", "caught"), [(4, True, False), (2, False, True)])
def test_an_error_on_one_rank_while_the_others_wait(tmp_path, ranks, exclusive, caught):
    source = f"""
        import daskqr, daskqr.cluster.worker_ranks
        daskqr.cluster.worker_ranks._GRACE_SECONDS = 1
        def function(comm):
            comm.allreduce(1 / comm.rank)
        with daskqr.mpi_cluster(exclusive_workers={exclusive}):
            try:
                daskqr.on_ranks(function)
            except {"ArithmeticError" if caught else "KeyError"}:
                pass
    """
    result = run(python(script(tmp_path, source), ranks=ranks), timeout=60)
    assert result.returncode != 0
    assert result.stderr.count("division by zero") == 1


def test_outside_a_cluster():
    with pytest.raises(RuntimeError, match="call it in the body of `with daskqr.mpi_cluster"):
        daskqr.on_ranks(print)


def test_a_failure_around_the_function(tmp_path):
    """Alone, the error comes back and the next call works. Among others, the job ends."""
    source = """
        import daskqr, daskqr.cluster.loan
        def break_the_cleanup(comm):
            def clear(self):
                daskqr.cluster.loan.Loan.clear = working
                raise MemoryError("in the cleanup")
            if comm.rank == 0:
                working, daskqr.cluster.loan.Loan.clear = daskqr.cluster.loan.Loan.clear, clear
        with daskqr.mpi_cluster(exclusive_workers=False):
            try:
                daskqr.on_ranks(break_the_cleanup)
            except RuntimeError as error:
                print(error, daskqr.on_ranks(lambda comm: comm.size))
    """
    assert run_ok(python(script(tmp_path, source)), timeout=60).stdout == "MemoryError: in the cleanup [1]\n"
    result = run(python(script(tmp_path, source), ranks=2), timeout=60)
    assert result.returncode != 0
    assert result.stderr.count("MemoryError: in the cleanup") == 1
