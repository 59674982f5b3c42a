"""What only the MPI engine promises of the methods that take several passes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from daskqr import mpi
from tests.support.fields import ocean
from tests.support.matrices import random_matrix

pytestmark = pytest.mark.mpi


def own_rank():
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank


A = random_matrix(90, 5)


def test_an_iterator_that_refills_one_buffer_and_a_rank_without_rows(three_ranks):
    def job(comm):
        def blocks():
            buffer = np.empty((15, 5))
            for rows in np.split(A, 6)[3 * comm.rank :][:3]:
                buffer[:] = rows
                yield buffer

        out = np.empty((45 * (comm.rank < 2), 2))
        assert mpi.svd(blocks(), k=2, out=out)[0] is out
        return out, mpi.svd_compressed([block.copy() for block in blocks()], 2, seed=comm.rank)[0]

    exact, sketched = (np.vstack(each) for each in zip(*three_ranks.run(job), strict=True))
    assert_allclose(abs(exact), abs(np.linalg.svd(A)[0][:, :2]))
    assert_allclose(sketched, exact)


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda comm: mpi.svd_compressed(iter([A]) if comm.rank == 1 else A, 2), "rank 1: .*an iterator cannot"),
        (lambda comm: mpi.svd_compressed(A, 2 - comm.rank % 2), "disagree on k"),
        (lambda comm: mpi.svd_compressed(A[:, comm.rank // 2 :], 2), "disagree on the column count"),
        (lambda comm: mpi.svd_compressed(A * [1, 1, np.nan][comm.rank], 2), "rank 2: missing value"),
        (lambda comm: mpi.eof(ocean()[8 * comm.rank :][:8], "time", k=2), "disagree on the steps along 'time'"),
        (lambda comm: mpi.eof(ocean() if comm.rank else A, "time", k=2), "rank 0: field must be an xarray"),
    ],
)
def test_every_rank_hears_of_an_error(three_ranks, job, message):
    with pytest.raises((ValueError, TypeError), match=message):
        three_ranks.run(job)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mpi.eof(ocean(), "time", k=2), "several ranks have the same coordinates"),
        (lambda: mpi.eof(ocean()[:, 2 * own_rank() :][:, :3], "time", k=2), "those cells count several times"),
        (
            lambda: mpi.eof(ocean()[:, own_rank() :: 3].assign_attrs(units="KKC"[own_rank()]), "time", k=2),
            "have the units ['C', 'K']",
        ),
        (lambda: mpi.pca(pd.DataFrame(A), weights=pd.Series(np.arange(90))[::-1]), "in another order"),
    ],
)
def test_warnings(three_ranks, call, message):
    def job(comm):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        return [str(each.message) for each in caught]

    assert all(message in text for (text,) in three_ranks.run(job))
