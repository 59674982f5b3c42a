"""What only the MPI engine promises of Q: the memory it takes, and ranks that differ."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose

from daskqr import mpi
from tests.support.matrices import assert_is_qr_of, random_matrix

pytestmark = pytest.mark.mpi


def traced(work):
    tracemalloc.start()
    result = work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, peak


@pytest.mark.parametrize("given", [False, True])
def test_q_is_formed_where_the_reflectors_were(three_ranks, given):
    def job(comm):
        a = random_matrix(100_000, 20, seed=comm.rank)
        mpi.qr(a[:100])  # imports
        out = np.empty_like(a) if given else None
        (q, r), peak = traced(lambda: mpi.qr(a, out=out))
        assert_allclose(q @ r, a, atol=1e-12)
        return peak / a.nbytes - (not given)

    assert max(three_ranks.run(job)) < 0.1


def test_q_written_over_the_input(three_ranks):
    a = random_matrix(3000, 5)
    by_rank = three_ranks.run(lambda comm: mpi.qr(own := a[comm.rank * 1000 :][:1000].copy(), out=own))
    assert_is_qr_of(a, np.vstack([q for q, _ in by_rank]), by_rank[0][1])


def test_a_wide_b_on_disk_is_not_held_whole(three_ranks, tmp_path):
    def job(comm):
        a = np.vander(np.arange(4000.0) + comm.rank, 2)
        b = zarr.create_array(
            tmp_path / str(comm.rank), shape=(4000, 9000), chunks=(200, 9000), dtype="d", fill_value=3
        )
        (x, *_), peak = traced(lambda: mpi.lstsq(a, b))
        assert_allclose(x, [[0] * 9000, [3] * 9000], atol=1e-12)
        return peak / b.nbytes

    assert max(three_ranks.run(job)) < 0.6


def test_ranks_without_rows_and_a_buffer_that_is_used_again(three_ranks):
    a, b = random_matrix(40, 3), random_matrix(40, 1, seed=1)[:, 0]

    def refilled(values):
        buffer = np.empty(10)
        for rows in values.reshape(-1, 10):
            buffer[:] = rows
            yield buffer

    def job(comm):
        f = mpi.factor([[], iter(np.split(a, 4)), a[:0]][comm.rank])
        return f.residual(refilled(b) if comm.rank == 1 else [])

    assert_allclose(np.concatenate(three_ranks.run(job)), b - a @ np.linalg.lstsq(a, b)[0])


def test_b_as_a_list_of_blocks_or_of_rows(three_ranks):
    a, b = random_matrix(12, 3), random_matrix(12, 2, seed=1)
    x = np.linalg.lstsq(a, b)[0]
    for given, expected in ((np.split(b[:, 0], 2), x[:, 0]), (np.split(b[:, 0], [5]), x[:, 0]), (list(b), x)):
        assert_allclose(three_ranks.run(lambda comm, given=given: mpi.factor(a).solve(given))[0], expected)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f, odd: f.q_times(np.ones(2) + odd), "rank 1: z differs from rank 0's"),
        (lambda f, odd: f.q_times(np.ones((2, 1 + odd))), r"rank 1: z is float64 of shape \(2, 2\)"),
        (lambda f, odd: f.q_times([1, np.nan if odd else 1]), "rank 1: missing value or NaN in z"),
        (lambda f, odd: f.solve(np.ones(5 + odd)), "rank 1: row counts differ"),
        (lambda f, odd: f.residual(np.ones((5, 1 + odd))), "disagree on the shape of a row of b"),
        (lambda f, odd: (f.solve if odd else f.q_times)(np.ones(5 if odd else 2)), "disagree on function"),
        (lambda f, odd: mpi.orthogonalize(np.eye(5, 1), against=np.ones((5, odd))), "a row of against"),
    ],
)
def test_one_odd_rank_fails_all_and_the_factorization_lasts(three_ranks, call, message):
    def job(comm):
        f = mpi.factor(a := random_matrix(5, 2, seed=comm.rank))
        with pytest.raises(ValueError, match=message):
            call(f, int(comm.rank == 1))
        return f.solve(a)

    assert_allclose(three_ranks.run(job), [np.eye(2)] * 3, atol=1e-14)


def test_labels_in_another_order_warn(three_ranks):
    def job(comm):
        table = pd.DataFrame(random_matrix(20, 2))
        with pytest.warns(UserWarning, match="order") as caught:
            mpi.factor(table).solve(table[0][::-1])
        return len(caught)

    assert three_ranks.run(job) == [1] * 3
