"""What only the MPI engine meets: streams of tables, and labels that lie on other ranks."""

import warnings
import weakref
from unittest import mock

import dask.dataframe as dd
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose

from daskqr import mpi, open_matrix
from tests.support.tables import FEATURES, coefficients, frame, observations

pytestmark = pytest.mark.mpi
TABLE = frame(observations(300))


def test_blocks_of_a_stream_are_matched_by_name(three_ranks):
    def job(comm):
        first, second, third = (TABLE[3 * comm.rank + i :: 9] for i in range(3))
        a = [
            first[FEATURES],
            pl.from_pandas(second[["v", "u"]]),
            pa.RecordBatch.from_pydict(third[["v", "u"]].to_dict("list")),
        ]
        return mpi.regress(a, [pa.array(first.y), pl.from_pandas(second.y), third.y]).coef

    assert_allclose(three_ranks.run(job)[0], coefficients(TABLE))


@pytest.mark.parametrize("function", [lambda t: mpi.pca(t), lambda t: mpi.lstsq(np.ones((len(t), 1)), t)])
def test_ranks_with_columns_in_other_orders(three_ranks, function):
    with pytest.raises(ValueError, match=r"disagree on the column names.*rank 1 has \('v', 'u'\)"):
        three_ranks.run(lambda comm: function(TABLE[["v", "u"] if comm.rank == 1 else FEATURES]))


@pytest.mark.parametrize("as_streams", [False, True])
def test_labels_that_moved_to_another_rank(three_ranks, as_streams):
    def job(comm):
        a, b = (x[100 * comm.rank :][:100] for x in (TABLE[FEATURES], TABLE.y.sort_values()))
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            mpi.regress(*(([a[:30], a[30:]], [b[:70], b[70:]]) if as_streams else (a, b)))

    with pytest.raises(UserWarning, match="index of b"):
        three_ranks.run(job)


def test_a_dask_dataframe_is_read_once_and_a_partition_at_a_time(three_ranks):
    def job(comm):
        alive, counts = weakref.WeakValueDictionary(), []

        def read(i):
            alive[i] = part = TABLE[i::20].copy()
            counts.append(len(alive))
            return part

        read.__dask_tokenize__ = lambda: "read"
        t = dd.from_map(read, range(20), meta=TABLE[:0], enforce_metadata=False)
        return mpi.regress(t[FEATURES], t.y, weights=t.w).coef, counts

    coef, counts = three_ranks.run(job)[0]
    assert_allclose(coef, coefficients(TABLE, weighted=True))
    assert len(counts) == 20
    assert max(counts) < 5


def test_shuffled_tables_in_separate_streams_are_refused(three_ranks):
    def job(comm):
        t = dd.from_pandas(TABLE, npartitions=3).shuffle("k")
        return mpi.regress([t[FEATURES]], [t.y])

    with pytest.raises(ValueError, match="own run of a shuffle"):
        three_ranks.run(job)


def test_each_rank_reads_its_own_files_once(three_ranks, tmp_path):
    for i in range(6):
        TABLE[i::6].to_parquet(tmp_path / f"{i}.parquet", index=False)

    def job(comm):
        t = open_matrix(tmp_path, columns=["u", "v", "y"])
        with mock.patch.object(pq, "ParquetFile", side_effect=pq.ParquetFile) as opened:
            a, b = t[FEATURES], t["y"]
            assert not opened.called
            return mpi.regress(a, b).coef, [call.args[0].stem for call in opened.call_args_list]

    coefs, read = zip(*three_ranks.run(job), strict=True)
    assert_allclose(coefs[0], coefficients(TABLE))
    assert read == (["0", "1"], ["2", "3"], ["4", "5"])


@pytest.mark.parametrize(
    "others",
    [
        lambda path, rank: open_matrix(path / f"{rank}.npy"),
        lambda *_: iter(()),
        lambda path, _: open_matrix(path)[::-1],
    ],
)
def test_ranks_that_open_different_files(three_ranks, tmp_path, others):
    for rank in range(3):
        np.save(tmp_path / f"{rank}.npy", TABLE)
    with pytest.raises(ValueError, match="disagree on the files and columns from open_matrix"):
        three_ranks.run(lambda comm: mpi.tsqr_r(others(tmp_path, comm.rank) if comm.rank else open_matrix(tmp_path)))
    with pytest.raises(TypeError, match="pass it all the paths at once"):
        three_ranks.run(lambda comm: mpi.tsqr_r(iter([open_matrix(tmp_path)])))
