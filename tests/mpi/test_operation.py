import numpy as np
import pytest

from daskqr import mpi
from tests.support.matrices import DTYPES, assert_is_r_of, random_matrix
from tests.support.processes import python, run_ok, script

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("dtype", DTYPES)
def test_users_own_collectives(three_ranks, dtype):
    triangles = [[np.triu(random_matrix(5, 5, dtype, 2 * rank + i)) for i in (0, 1)] for rank in range(3)]

    def job(comm):
        datatype, mine = mpi.triangle_type(5, dtype), np.array(list(map(mpi.pack, triangles[comm.rank])))
        scanned, reduced = np.empty_like(mine), np.empty_like(mine)
        comm.Scan([mine, datatype], [scanned, datatype], mpi.qr_uppers_op())
        comm.Iallreduce([mine, datatype], [reduced, datatype], mpi.qr_uppers_op()).Wait()
        size = datatype.Get_size()
        datatype.Free()
        return size, scanned, reduced

    for rank, (size, scanned, reduced) in enumerate(three_ranks.run(job)):
        assert size == 15 * np.dtype(dtype).itemsize
        for i in (0, 1):
            assert_is_r_of(np.vstack([pair[i] for pair in triangles[: rank + 1]]), mpi.unpack(scanned[i]))
            assert_is_r_of(np.vstack([pair[i] for pair in triangles]), mpi.unpack(reduced[i]))


def test_misuse_of_the_operation_does_not_abort(three_ranks):
    def job(comm):
        comm.Allreduce(np.ones(3), result := np.empty(3), mpi.qr_uppers_op())
        return mpi.unpack(result)

    with pytest.raises(ValueError, match="not a triangle_type"):
        three_ranks.run(job)


def test_a_thousand_calls_leak_nothing(tmp_path):
    # A freed handle is reused, so the next handle's number shows what is still allocated.
    source = """
        import numpy as np
        from mpi4py import MPI
        from daskqr import mpi

        def next_handles():
            made = [MPI.COMM_WORLD.Dup(), MPI.BYTE.Create_contiguous(2), MPI.Op.Create(print)]
            numbers = [handle.py2f() for handle in made]
            for handle in made:
                handle.Free()
            return numbers

        def calls(count):
            for i in range(count):
                comm = MPI.COMM_WORLD.Dup()
                n, method = 1 + i % 41, ("allreduce", "tree", "tree")[i % 3]
                r = mpi.tsqr_r(np.eye(n, dtype="fdFD"[i % 4]), comm, method=method)
                assert np.allclose(r, np.sqrt(2) * np.eye(n))
                comm.Free()
            mpi.trace_tree(3, quiet=True)

        calls(3)
        before = next_handles()
        calls(1000)
        assert all(0 <= abs(new - old) < 4 for new, old in zip(next_handles(), before))
        """
    run_ok(python(script(tmp_path, source), ranks=2))


@pytest.mark.parametrize("options", [{}, {"root": 0}, {"commute": True}])
def test_trace_tree(ranks, options):
    def leaves(tree):
        return [tree] if isinstance(tree, int) else leaves(tree[1]) + leaves(tree[2])

    traces = ranks.run(lambda comm: mpi.trace_tree(50, quiet=True, **options))
    trace = traces[0]
    assert traces == [trace] * ranks.size
    in_order = sorted(leaves(trace.tree)) if "commute" in options else leaves(trace.tree)
    assert in_order == list(range(ranks.size))
    assert np.ceil(np.log2(ranks.size)) <= trace.depth < ranks.size
    assert sum(trace.merges_per_rank) >= ranks.size - 1
    assert str(trace).count("merge on rank") == ranks.size - 1
