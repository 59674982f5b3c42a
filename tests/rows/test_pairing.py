import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from hypothesis import given, settings
from numpy.testing import assert_allclose

import daskqr
from tests.support.processes import wait_until
from tests.support.tables import DASK_STEPS, FEATURES, LOOKUP, built, chains, coefficients, frame, observations

TABLE = frame(observations())


def test_columns_of_a_sorted_table_stay_paired():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"k": rng.integers(0, 200, 4000), "u": rng.normal(size=4000), "v": rng.normal(size=4000)})
    t = dd.from_pandas(rows.assign(y=1 + 2 * rows.u - 3 * rows.v), npartitions=8).sort_values("k")
    assert_allclose(daskqr.regress(t[["u", "v"]], t.y).coef, [1, 2, -3])


@pytest.fixture(scope="module")
def client(worker_processes):
    with Client(worker_processes) as client:
        yield client


@pytest.fixture
def parquet(tmp_path):
    dd.from_pandas(TABLE, npartitions=12).to_parquet(tmp_path)
    return dd.read_parquet(tmp_path)


@pytest.mark.parametrize("scheduler", ["sync", "threads", "processes"])
def test_local_schedulers(scheduler):
    t = built(TABLE, "dask", ["merge", "sort"])
    with dask.config.set(scheduler=scheduler, num_workers=2):
        fit = daskqr.regress(t[FEATURES], t.y, weights=t.w)
    assert_allclose(fit.coef, coefficients(TABLE.merge(LOOKUP), weighted=True))


def test_one_pass_that_reads_only_the_columns_in_use():
    reads = []

    def read(i, columns=None):
        reads.append(sorted(columns))
        return TABLE[i::4][columns]

    t = dd.from_map(read, range(4), meta=TABLE[:0], enforce_metadata=False).shuffle("k")
    assert_allclose(daskqr.regress(t[FEATURES], 2 * t.y, weights=t.w).coef, 2 * coefficients(TABLE, weighted=True))
    assert reads == [["k", "u", "v", "w", "y"]] * 4


def test_a_shuffle_that_repeats_may_run_twice():
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        t = built(TABLE, "dask", ["sort"])
        assert_allclose(daskqr.regress(t[FEATURES].values, t.y.values).coef, coefficients(TABLE))


def test_sorts_with_ties_that_are_cut_at_other_keys():
    t = dd.from_pandas(TABLE, npartitions=4)

    def sorted_apart(columns, bounds):
        return t.set_index("k", divisions=bounds, shuffle_method="tasks")[columns].to_dask_array(lengths=True)

    a = sorted_apart(FEATURES, [0, 5, 19])
    assert_allclose(daskqr.regress(a, sorted_apart("y", [0, 5, 19])).coef, coefficients(TABLE))
    with pytest.raises(ValueError, match="own run of a shuffle"):
        daskqr.regress(a, sorted_apart("y", [0, 14, 19]))


@pytest.mark.filterwarnings("ignore:a is shuffled anew")
def test_scores_of_a_shuffled_table_do_not_pair_with_its_columns():
    t = built(TABLE, "dask", ["sort"])
    with pytest.raises(ValueError, match="own run of a shuffle"):
        daskqr.regress(daskqr.pca(t[FEATURES]).transform(t), t.y)


@settings(max_examples=3)
# On a cluster, Dask's own compute() deadlocks on a sort of a sort.
@given(chains("dask").filter(lambda chain: chain.count("sort") + chain.count("set_index") < 2))
def test_chains_on_a_cluster(client, chain):
    t = built(TABLE, "dask", chain)
    assert_allclose(daskqr.regress(t[FEATURES], t.y).coef, coefficients(t.compute()))


@pytest.mark.parametrize("step", ["merge", "sort"])
def test_parquet_is_partitioned_by_the_columns_read_so_no_shuffle_of_it_repeats(client, parquet, step):
    t = DASK_STEPS[step](parquet)
    assert_allclose(daskqr.regress(t[FEATURES], t.y).coef, coefficients(t.compute()))
    a, b = t[["u", "v", "w", "id"]].values, t.y.values
    assert a.numblocks[0] != b.numblocks[0]
    with pytest.raises(ValueError, match="own run of a shuffle"):
        daskqr.regress(a, b)
    assert_allclose(daskqr.regress(parquet[FEATURES].values, parquet.y.values).coef, coefficients(TABLE))


def test_shuffles_on_a_cluster_repeat(client):
    t = built(TABLE, "dask", []).persist()
    for step in (DASK_STEPS["merge"], lambda t: t.sort_values("id")):
        a, b = step(t)[FEATURES].values, step(t).y.values
        assert_allclose(daskqr.regress(a, b).coef, coefficients(step(t).compute()))
    q, r = daskqr.qr(t.shuffle("k").values, reread=True)
    assert_allclose(np.sort((q @ r).compute(), axis=0), np.sort(TABLE, axis=0), atol=1e-10)


def test_a_warning_from_a_worker_reaches_the_client(client):
    a, b = (dd.from_pandas(x, npartitions=2, sort=False) for x in (TABLE[FEATURES], TABLE.y[::-1]))
    with pytest.warns(UserWarning, match="index of b") as caught:
        daskqr.lstsq(a, b)[0].compute()
        wait_until(lambda: len(caught), timeout=10)
