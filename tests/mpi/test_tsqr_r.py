import os

import numpy as np
import pytest
from hypothesis import given, strategies as st

import daskqr
from daskqr import mpi
from daskqr.kernel.choice import available_kernels
from daskqr.mpi.tree import neighbours_by_hosts
from tests.support.matrices import DTYPES, assert_is_qr_of, assert_is_r_of, random_matrix

pytestmark = pytest.mark.mpi
METHODS = ["allreduce", "tree", "hosts"]


def uneven(a, size):
    """Rows for each rank: of several, the second gets none and the third only one."""
    cuts = np.linspace(0, len(a), size + 1).astype(int)[1:-1]
    cuts[1:3] = cuts[:1] + np.arange(len(cuts[1:3]))
    return np.split(a, cuts)


def assert_same_bits(results):
    assert len({result.tobytes() for result in results}) == 1


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 6, 70])
def test_every_rank_gets_the_same_bits_and_dasks_r(ranks, n, dtype):
    a = random_matrix(500, n, dtype)
    parts = uneven(a, ranks.size)
    results = ranks.run(lambda comm: [mpi.tsqr_r(parts[comm.rank], method=method) for method in METHODS])
    from_dask = daskqr.tsqr_r(a).compute()
    for by_rank in zip(*results, strict=True):
        assert_same_bits(by_rank)
        assert by_rank[0].dtype == dtype
        assert_is_r_of(a, by_rank[0])
        assert abs(by_rank[0] - from_dask).max() < 20 * np.finfo(dtype).eps * abs(from_dask).max()


@pytest.mark.parametrize("m", [0, 3])
def test_fewer_rows_than_columns_in_all(ranks, m):
    a = random_matrix(m, 5)
    for r in ranks.run(lambda comm: mpi.tsqr_r(np.array_split(a, comm.size)[comm.rank])):
        assert_is_r_of(a, r, rows=5)


@pytest.mark.parametrize("method", METHODS)
def test_root(ranks, method):
    a = random_matrix(100, 4)
    for root in {0, ranks.size // 2, ranks.size - 1}:
        results = ranks.run(lambda comm, root=root: mpi.tsqr_r(a[comm.rank :: comm.size], method=method, root=root))
        assert_is_r_of(a, results.pop(root))
        assert results == [None] * (ranks.size - 1)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=40))
def test_the_tree_of_hosts_leaves_each_host_once(host_of):
    hosts = [[rank for rank, each in enumerate(host_of) if each == host] for host in dict.fromkeys(host_of)]
    found = [neighbours_by_hosts(rank, hosts) for rank in range(len(host_of))]
    edges = {(rank, parent) for rank, (_, parent) in enumerate(found) if parent is not None}
    assert edges == {(child, rank) for rank, (children, _) in enumerate(found) for child in children}
    assert sorted(rank for rank, parent in edges if parent < rank) == list(range(1, len(host_of)))
    assert sum(host_of[rank] != host_of[parent] for rank, parent in edges) == len(hosts) - 1


def test_q_on_any_rank_count(ranks):
    a = random_matrix(60, 7)[:, [0, 0, 1, 2, 3]]
    parts = uneven(a, ranks.size)
    qs, rs = zip(*ranks.run(lambda comm: mpi.qr(parts[comm.rank])), strict=True)
    assert_same_bits(rs)
    assert_is_qr_of(a, np.vstack(qs), rs[0])


def test_streams_that_reuse_their_buffer_or_are_empty(ranks):
    a = random_matrix(90, 5, np.float32)
    parts = uneven(a, ranks.size)

    def blocks(rows):
        buffer = np.empty((7, 5), a.dtype)
        for first in range(0, len(rows), 7):
            count = len(rows[first : first + 7])
            buffer[:count] = rows[first : first + 7]
            yield buffer[:count]

    results = ranks.run(lambda comm: mpi.tsqr_r(blocks(parts[comm.rank])))
    assert_same_bits(results)
    assert_is_r_of(a, results[0])


def test_self_and_split_communicators(ranks):
    a = random_matrix(80, 4)

    def job(comm):
        from mpi4py import MPI

        half = comm.Split(comm.rank % 2, -comm.rank)
        results = [mpi.tsqr_r(a[half.rank :: half.size], half, method=method) for method in METHODS]
        half.Free()
        return [*results, mpi.tsqr_r(a, MPI.COMM_SELF)]

    for results in ranks.run(job):
        for r in results:
            assert_is_r_of(a, r)


def test_the_tree_does_not_meet_the_users_messages(ranks):
    def job(comm):
        waiting = comm.irecv()  # any source, any tag
        r = mpi.tsqr_r(np.ones((1, 1)), method="tree")
        comm.Barrier()
        comm.send("mine", (comm.rank + 1) % comm.size)
        return waiting.wait(), r.item() ** 2

    assert ranks.run(job) == [("mine", pytest.approx(ranks.size))] * ranks.size


def _failing_stream(error):
    yield np.ones((4, 3))
    raise error


class Unprintable(Exception):
    def __str__(self):
        return 404


FAULTS = {
    "NaN": (
        lambda: {"local": [[1, 2, np.nan]]},
        ValueError,
        "NaN in a at block 0, row 0, column 2 .row 0 of this proc",
    ),
    "columns": (lambda: {"local": np.ones((4, 2))}, ValueError, "column count"),
    "dtype": (lambda: {"local": np.ones((4, 3), "f")}, ValueError, "float32"),
    "1-D": (lambda: {"local": np.ones(3)}, ValueError, "must be 2-D"),
    "None": (lambda: {"local": None}, TypeError, "not an array"),
    "unknown method": (lambda: {"method": "ring"}, ValueError, "'ring'"),
    "other method": (lambda: {"method": "tree"}, ValueError, "disagree on method"),
    "bad root": (lambda: {"root": 99}, ValueError, "root must be"),
    "other root": (lambda: {"root": 0}, ValueError, "disagree on root"),
    "iterator": (lambda: {"local": _failing_stream(KeyError("on fire"))}, RuntimeError, "KeyError.*on fire"),
    "unprintable": (lambda: {"local": _failing_stream(Unprintable("on fire"))}, RuntimeError, "Unprintable: on fire"),
    "ragged": (lambda: {"local": [np.ones((4, 3)), np.ones((4, 2))]}, ValueError, "block 1 has 2"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_ranks_fault_is_raised_everywhere_and_the_next_call_works(ranks, fault):
    culprit = ranks.size - 1
    if culprit == 0 and fault in ("columns", "dtype", "other method", "other root"):
        assert ranks.run(lambda comm: mpi.tsqr_r(**{"local": np.eye(3), **FAULTS[fault][0]()}))[0].any()
        return  # one rank cannot disagree with itself

    def job(comm):
        return mpi.tsqr_r(**{"local": np.ones((4, 3)), **(FAULTS[fault][0]() if comm.rank == culprit else {})})

    with pytest.raises(FAULTS[fault][1], match=FAULTS[fault][2]) as raised:
        ranks.run(job)
    assert f"rank {culprit}" in str(raised.value)
    assert ranks.run(lambda comm: mpi.tsqr_r([[1]]).item() ** 2) == pytest.approx([ranks.size] * ranks.size)


def test_ranks_with_different_kernels_still_get_the_same_bits(ranks):
    a = random_matrix(2000, 30)

    def job(comm):
        os.environ["DASKQR_KERNEL"] = available_kernels()[-(comm.rank % 2)]
        try:
            return mpi.tsqr_r(a[comm.rank :: comm.size])
        finally:
            del os.environ["DASKQR_KERNEL"]

    assert_same_bits(ranks.run(job))


@pytest.mark.parametrize("call", [mpi.tsqr_r, lambda a: mpi.tsqr_r(a, method="tree"), mpi.qr])
def test_overflow_in_a_merge(three_ranks, call):
    with pytest.raises(ValueError, match="overflows"):
        three_ranks.run(lambda comm: call(np.full((1, 1), 3e38, np.float32)))


def test_calls_that_cannot_work(three_ranks):
    with pytest.raises(ValueError, match="no rank has a block"):
        three_ranks.run(lambda comm: mpi.tsqr_r(iter(())))
    with pytest.raises(TypeError, match="communicator"):
        three_ranks.run(lambda comm: mpi.tsqr_r(np.eye(2), "world"))
    with pytest.raises(ValueError, match="disagree on function: rank 2 has pca"):
        three_ranks.run(lambda comm: (mpi.pca if comm.rank == 2 else mpi.tsqr_r)(np.eye(2)))
    with pytest.raises(TypeError, match="iterator cannot"):
        three_ranks.run(lambda comm: mpi.qr(iter([np.eye(2)]), reread=True))
    with pytest.raises(ValueError, match=r"rank 1: out must have shape \(2, 2\)"):
        three_ranks.run(lambda comm: mpi.qr(np.eye(2), out=np.empty((2 + comm.rank % 2, 2))))


def test_a_flag_that_is_no_flag_on_one_rank(three_ranks):
    a = random_matrix(9, 2)
    with pytest.raises(ValueError, match="rank 1: The truth value"):
        three_ranks.run(lambda comm: mpi.regress(a, a[:, 0], intercept=a if comm.rank == 1 else True))
    with pytest.raises(ValueError, match="rank 1: The truth value"):
        three_ranks.run(lambda comm: mpi.svd(a, compute_uv=a if comm.rank == 1 else True))


def test_a_rank_without_rows_needs_no_b(three_ranks):
    a = random_matrix(9, 2, np.float32)
    results = three_ranks.run(lambda comm: mpi.lstsq(*((a, a) if comm.rank else (a[:0], iter(()))))[0])
    np.testing.assert_allclose(results[0], np.eye(2), atol=1e-6)


def test_q_goes_to_out_and_a_changed_second_read_is_caught(three_ranks, tmp_path):
    a = random_matrix(90, 4)
    np.save(path := tmp_path / "q.npy", np.zeros_like(a))

    def job(comm):
        mine = slice(30 * comm.rank, 30 * comm.rank + 30)
        return mpi.qr(np.split(a[mine], 3), reread=True, out=np.load(path, mmap_mode="r+")[mine])[1]

    r = three_ranks.run(job)[0]
    assert_is_qr_of(a, np.load(path), r)

    class Drifting:
        def __iter__(self):
            yield np.random.default_rng().random((5, 4))

    with pytest.raises(ValueError, match="rank 1: a chunk differs on the second read"):
        three_ranks.run(lambda comm: mpi.svd(Drifting() if comm.rank == 1 else a, reread=True))


@pytest.mark.parametrize(
    ("call", "count"),
    [
        (lambda a, comm: mpi.tsqr_r(a, comm), 2),
        (lambda a, comm: mpi.lstsq(a, a[:, 0], comm=comm), 2),
        # The first asks whether any rank has categories. A narrow R is in long double, and takes our own tree.
        (lambda a, comm: mpi.regress(random_matrix(30, 21), np.ones(30), comm=comm), 3),
        (lambda a, comm: mpi.regress(a, a[:, 0], comm=comm), 2),
        (lambda a, comm: mpi.pca(a, comm=comm), 2),
        (lambda a, comm: mpi.svd(a, compute_uv=False, comm=comm), 2),
        (lambda a, comm: mpi.svd(a, comm=comm), 2),  # the second says that every rank has its rows of U
    ],
)
def test_one_allreduce_for_the_checks_and_one_more(three_ranks, call, count):
    def job(comm):
        from mpi4py import MPI

        calls = []

        class Counting(MPI.Intracomm):
            def Allreduce(self, *arguments):
                calls.append(arguments)
                super().Allreduce(*arguments)

        call(random_matrix(9, 2, seed=comm.rank), counting := Counting(comm.Dup()))
        counting.Free()
        return len(calls)

    assert three_ranks.run(job) == [count] * 3


def test_rows_of_weight_zero_leave_too_few(three_ranks):
    a = random_matrix(9, 5)
    with pytest.raises(ValueError, match="too few rows.*there are 3"):
        three_ranks.run(lambda comm: mpi.regress(a, a[:, 0], weights=np.eye(9)[0]))
