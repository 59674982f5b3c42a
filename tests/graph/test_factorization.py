"""What only the Dask engine promises of `factor`, and of `lstsq` with a wide b."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.array.utils import assert_eq
from dask.callbacks import Callback
from distributed import Client
from numpy.testing import assert_allclose

import daskqr
from daskqr.kernel.block import Block
from tests.support.matrices import numpy_r, random_matrix
from tests.support.processes import wait_until
from tests.support.sources import Source


@pytest.mark.parametrize("reread", [False, True])
def test_column_chunks_stay_apart(reread):
    a, b, z = random_matrix(60, 5), random_matrix(60, 7, seed=1), random_matrix(5, 7, seed=2)
    q = a @ np.linalg.inv(numpy_r(a))
    with dask.config.set(split_every=2):
        f = daskqr.factor(da.from_array(a, chunks=(13, 2)), reread=reread)
    lazy_b, lazy_z = da.from_array(b, chunks=(25, 3)), da.from_array(z, chunks=(2, 3))
    for ours, expected in [
        (f.q_times(lazy_z), q @ z),
        (f.qh_times(lazy_b), q.T @ b),
        (f.residual(lazy_b), b - q @ (q.T @ b)),
        (f.solve(lazy_b), np.linalg.lstsq(a, b)[0]),
    ]:
        assert ours.chunks[1] == (3, 3, 1)
        assert_eq(ours, expected)
    b[41, 4] = np.nan
    with pytest.raises(ValueError, match=r"NaN in b at chunk 3, row 2, column 4 \(row 41 overall"):
        f.solve(da.from_array(b, chunks=(25, 3))).compute()


@pytest.mark.parametrize(("reread", "reads"), [(False, [0, 20, 20, 20]), (True, [0, 20, 40, 60])])
def test_persist_shares_one_factorization(reread, reads):
    source, counts = Source(20), []
    b = da.from_array(random_matrix(1000, 4, seed=1), chunks=(300, 2))
    with dask.config.set(scheduler="sync"):
        f = daskqr.factor(source.array, reread=reread)
        f.residual(b)
        counts.append(source.reads)
        f = f.persist()
        counts.append(source.reads)
        x = f.solve(b).compute()
        counts.append(source.reads)
        fitted = f.q_times(f.r @ x).compute()
        counts.append(source.reads)
    assert counts == reads
    assert_allclose(fitted, source.values @ np.linalg.lstsq(source.values, b.compute())[0])


def test_no_task_of_lstsq_takes_two_column_chunks_of_b():
    source, b = Source(4), random_matrix(200, 40, seed=1)
    results, widths = daskqr.lstsq(source.array, da.from_array(b, chunks=(70, 10))), set()

    def note_tall(key, result, *_):
        for each in result if isinstance(result, list) else [result]:
            if isinstance(each, Block) or (isinstance(each, np.ndarray) and each.ndim == 2 and 10 < len(each) < 200):
                widths.add(each.width if isinstance(each, Block) else each.shape[1])

    with Callback(posttask=note_tall):
        x, residuals, *_ = dask.compute(*results, scheduler="sync", optimize_graph=False)
    assert (max(widths), results[0].chunks[1], source.reads) == (10, (10,) * 4, 4)
    assert_allclose(np.vstack([x, residuals]), np.vstack(np.linalg.lstsq(source.values, b)[:2]))


def test_unknown_heights():
    table = pd.DataFrame(random_matrix(60, 3), columns=["u", "v", "y"])
    t = dd.from_pandas(table, npartitions=4).query("u > 0")
    a, b = table.query("u > 0")[["u", "v"]].values, table.query("u > 0").y.values
    f = daskqr.factor(t[["u", "v"]])
    for each in (t.y, b, da.from_array(b, chunks=5)):
        assert_allclose(f.persist().residual(each).compute(), b - a @ np.linalg.lstsq(a, b)[0])
    short = daskqr.factor(dd.from_pandas(table[:2], npartitions=2))
    top = short.qh_times(b[:2])
    assert top.compute().shape == top.shape == (3,)
    assert_allclose(short.q_times(top).compute(), b[:2])


def test_rows_whose_order_does_not_repeat_are_refused():
    table = pd.DataFrame({"k": np.arange(200) % 7, "u": np.arange(200.0)})
    t = dd.from_pandas(table.assign(y=2 * table.u), npartitions=4).sort_values("k")
    with pytest.warns(UserWarning, match="shuffled anew"):
        f = daskqr.factor(t[["u"]]).persist()
    with pytest.raises(ValueError, match="cannot be paired.*persist"):
        f.solve(t.y)
    t = t.persist()
    assert_allclose(daskqr.factor(t[["u"]]).solve(t.y).compute(), [2])


def test_labels_in_another_order_warn():
    table = pd.DataFrame(random_matrix(20, 2))
    with pytest.warns(UserWarning, match="order"):
        daskqr.factor(table).solve(table[0][::-1])
    with pytest.warns(UserWarning, match="against.*order"):
        daskqr.orthogonalize(table, against=pd.DataFrame(np.eye(20, 1))[::-1])


@pytest.mark.parametrize("reread", [False, True])
def test_reflectors_and_warnings_cross_between_workers(reread):
    a, b = random_matrix(3000, 3, complex)[:, [0, 1, 2, 2]], random_matrix(3000, 12, seed=1)
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        f = daskqr.factor(da.from_array(a, chunks=(1000, 4)), reread=reread).persist()
        first, second = client.nthreads()
        top = f.qh_times(da.from_array(b, chunks=(700, 6))).compute(workers=[first])
        fitted = f.q_times(top).compute(workers=[second])
        assert_allclose(fitted + f.residual(b).compute(), b, atol=1e-12)
        with pytest.warns(UserWarning, match="columns are dependent"):
            x = f.solve(b).compute()
        wait_until(lambda: any("dependent" in str(event) for event in client.get_events("warn")), timeout=20)
    assert_allclose(x, np.linalg.lstsq(a, b)[0], atol=1e-12)
