"""Operands that were converted apart are paired rightly or refused, whatever Dask calls its tasks."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_allclose

import daskqr
from tests.support.processes import python, run_ok, script
from tests.support.renaming import with_other_names
from tests.support.tables import FEATURES, coefficients, frame, observations

# Each run of 40 rows has days of its own, in no order.
TABLE = frame(observations()).assign(day=lambda t: t.index // 40 * 3 + t.k % 3)
TABLE["y"] = 1 + 2 * TABLE.u - 3 * TABLE.v
WIDE = [*FEATURES, "w", "id", "day"]
KEYS = pd.DataFrame({"k": range(20)})


@pytest.fixture(autouse=True)
def _shuffles_that_repeat():
    options = {"dataframe.shuffle.method": "tasks", "dataframe.parquet.minimum-partition-size": 1000}
    with dask.config.set(options, scheduler="sync"):
        yield


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    dd.from_pandas(TABLE, npartitions=10).to_parquet(folder)
    return {
        "memory": dd.from_pandas(TABLE, npartitions=5),
        "from_map": dd.from_map(lambda i: TABLE[i : i + 100], range(0, 400, 100), meta=TABLE[:0]),
        "parquet": dd.read_parquet(folder),
        "arrow": dd.read_parquet(str(folder), filesystem="arrow"),
        "by size": dd.from_pandas(TABLE, npartitions=8).repartition(partition_size="12kB"),
    }


def merged(t, **options):
    return t.merge(dd.from_pandas(KEYS, npartitions=2), on="k", **{"broadcast": False, **options})


STEPS = {
    "filter": lambda t: t[t.u > -1].dropna().assign(w=lambda t: t.w.cumsum() - t.w.mean()),
    "sorted index": lambda t: t.assign(key=t.day // 9, w=t[FEATURES].std(axis=1)).set_index("key", sorted=True),
    "lookup": lambda t: t.merge(KEYS, on="k"),
    "lookup on the left": lambda t: dd.from_pandas(KEYS, npartitions=1).merge(t, on="k"),
    "merge": merged,
    "merge on disk": lambda t: merged(t, shuffle_method="disk"),
    "broadcast": lambda t: merged(t, broadcast=True),
    "sample": lambda t: t.sample(frac=0.9, random_state=0),
    "drop_duplicates": lambda t: t.drop_duplicates("id"),
    "groupby": lambda t: t.groupby("k").mean(),
    "split_out": lambda t: t.groupby("k").mean(split_out=2),
    "sort": lambda t: t.sort_values("id"),
    "sort with ties": lambda t: t.sort_values("k"),
    "sort within partitions": lambda t: t.sort_values("day"),
    "sorted picks": lambda t: merged(t, shuffle_method="disk").drop_duplicates("day").sort_values("day"),
}
PAIRED = [
    *[("memory", step) for step in ("merge", "broadcast", "drop_duplicates", "split_out", "sort within partitions")],
    *[("parquet", step) for step in ("filter", "lookup", "sample", "groupby", "sort")],
    ("memory", "sorted index"),
    ("from_map", "merge"),
    ("arrow", "filter"),
    ("by size", "lookup"),
]
REFUSED = [
    *[("arrow", step) for step in ("merge", "broadcast", "drop_duplicates")],
    *[("parquet", step) for step in ("lookup on the left", "sort within partitions")],
    *[("by size", step) for step in ("merge", "sort", "sort with ties")],
    *[("memory", step) for step in ("merge on disk", "sorted picks")],
]


def converted_apart(t):
    return t[WIDE].values, t.y.values


def assert_right(a, b):
    assert_allclose(daskqr.regress(a, b).coef[:3], [1, 2, -3], atol=1e-9)


def assert_refused(a, b):
    with pytest.raises(ValueError, match="cannot be paired.*persist"):
        daskqr.regress(a, b)


@pytest.mark.parametrize(("source", "step"), PAIRED)
def test_rows_in_one_order_are_paired(sources, source, step):
    assert_right(*converted_apart(STEPS[step](sources[source])))


@pytest.mark.parametrize(("source", "step"), REFUSED)
def test_rows_in_other_orders_are_refused_under_any_names(sources, source, step):
    a, b = converted_apart(STEPS[step](sources[source]))
    assert_refused(a, b)
    assert_refused(a, TABLE.y.to_numpy())
    for names in ({"tasks"}, {"functions"}, {"tasks", "functions"}):
        assert_refused(with_other_names(a, names), with_other_names(b, names))


@pytest.mark.parametrize("names", [{"tasks"}, {"functions"}])
def test_rows_that_never_leave_their_partition_need_no_names(sources, names):
    assert_right(*(with_other_names(x, names) for x in converted_apart(sources["memory"].dropna())))


def test_array_operations_hide_no_shuffle(sources):
    def onwards(x):
        (x,) = dask.optimize(x + 0)
        return dd.from_dask_array(x * 1).values

    assert_refused(*map(onwards, converted_apart(STEPS["merge on disk"](sources["memory"]))))
    assert_right(*map(onwards, converted_apart(STEPS["merge"](sources["memory"]))))


def test_a_shuffle_is_shared_only_while_its_tasks_keep_their_keys(sources):
    t = sources["memory"].shuffle("k", shuffle_method="disk").map_partitions(pd.DataFrame.copy)
    assert_right(*converted_apart(t))
    assert_refused(*(dd.from_dask_array(x).values for x in converted_apart(t)))


@pytest.mark.parametrize("step", ["sort with ties", "sort within partitions"])
def test_compute_orders_ties_in_its_own_way(sources, step):
    t = STEPS[step](sources["memory"])
    assert_refused(t[FEATURES], t.compute().y.to_numpy())


@pytest.mark.filterwarnings("ignore:a is shuffled anew")
def test_a_later_b_must_have_the_order_that_was_factored(sources):
    t = STEPS["sort with ties"](sources["memory"])
    assert_allclose(daskqr.factor(t[FEATURES]).solve(t.y - 1).compute(), [2, -3])
    t = merged(sources["parquet"])
    with pytest.raises(ValueError, match="cannot be paired.*persist"):
        daskqr.factor(t[["u"]]).solve(t[["v", "w", "id", "day", "y"]])


def test_a_disk_shuffle_of_unknown_name_is_not_run_again_for_q(sources):
    a = with_other_names(sources["memory"].shuffle("k", shuffle_method="disk")[FEATURES].values, {"tasks", "functions"})
    with pytest.warns(UserWarning, match="shuffled anew"):
        q, r = daskqr.qr(a, reread=True)
    ran = []
    with dask.callbacks.Callback(pretask=lambda key, *_: ran.append(key)):
        product = (q @ r).compute(optimize_graph=False)
    assert_allclose(np.sort(product, axis=0), np.sort(TABLE[FEATURES], axis=0), atol=1e-12)
    assert sum(isinstance(key, tuple) and len(key) == 1 for key in ran) == 2  # one store, and its one barrier


ROWS, ORDER = TABLE[FEATURES].to_numpy(), np.random.default_rng(0).permutation(400)
ARRAYS = {
    "rechunk": lambda a: a.T.rechunk((1, 70)).T.rechunk((130, 2)),
    "product": lambda a: (a - a.mean(0)) @ np.eye(2) + a.mean(0),
    "fancy indexing": lambda a: a[ORDER][np.argsort(ORDER)],
    "user's function": lambda a: da.map_blocks(lambda x, y: x + y, a, 0 * a),
    "xarray": lambda a: xarray.DataArray(a).roll(dim_0=7).roll(dim_0=-7).data,
    "delayed": lambda a: da.concatenate([da.from_delayed(x, (200, 2), float) for (x,) in a.rechunk(200).to_delayed()]),
    "our Q": lambda a: da.matmul(*daskqr.qr(a.rechunk(70), reread=True)),
    "our scores": lambda a: (p := daskqr.pca(a)).transform(a) @ p.components + p.mean,
}


@pytest.mark.parametrize("work", ARRAYS)
def test_arrays_that_were_never_a_table_are_paired(work):
    a = ARRAYS[work](da.from_array(ROWS, (100, 2)))
    for each in (a, *dask.optimize(a)):
        assert_allclose(daskqr.regress(each, TABLE.y.to_numpy()).coef, coefficients(TABLE))


def test_aggregates_of_one_groupby_may_order_their_keys_differently(sources):
    groups = sources["memory"].groupby("k")
    a, in_its_order, in_another = groups[FEATURES].mean(), groups.y.mean(), groups.y.agg("mean")
    assert not a.compute().index.equals(in_another.compute().index)
    assert_right(a.values, in_its_order.values)
    assert_refused(a.values, in_another.values)
    assert_right(a, in_another)
    assert_right(a.values, in_its_order.compute())
    assert_right(a.reset_index()[FEATURES].values, in_its_order.compute().reset_index().y)
    assert_refused(a.values, in_another.compute())
    assert_refused(a.compute(), in_another.values)


@pytest.mark.filterwarnings("error")
def test_an_aggregate_of_parquet_has_an_order_for_each_choice_of_columns(sources):
    rows = sources["parquet"].assign(key=sources["parquet"].id % 150)
    t = rows.groupby("key").mean()
    assert_right(t[FEATURES], t.y)
    assert_refused(t.compute()[FEATURES].to_numpy(), t.y)
    with pytest.warns(UserWarning, match="may not line up"):
        daskqr.regress(t[FEATURES], t.y).predict(t[FEATURES])
    for t in (rows.groupby("key", sort=True).mean(), rows.groupby("key").mean().persist()):
        assert_right(x := t.compute()[FEATURES].to_numpy(), t.y)
        assert_allclose(daskqr.regress(x, t.y).predict(t[FEATURES]).compute(), t.y.compute())


def with_group_means(t):
    return t.assign(w=t.groupby("k").w.transform("mean", meta=("w", float)))


def aggregates_side_by_side(t):
    return dd.concat([t.groupby("k")[[*FEATURES, "w"]].mean(), t.groupby("k").agg({"y": "mean"})], axis=1)


@pytest.mark.parametrize("align", [with_group_means, aggregates_side_by_side])
def test_dask_leaves_out_an_alignment_that_one_operand_does_not_need(sources, align):
    t = align(sources["memory"])
    a = t[[*FEATURES, "w"]]
    assert_right(a, t.y)
    assert_refused(a.values, t.y.values)
    assert_refused(a, t.y.compute().to_numpy())


def test_an_inner_concat_has_only_the_rows_of_both_tables():
    t = dd.concat(
        [dd.from_pandas(TABLE[FEATURES][:390], 3), dd.from_pandas(TABLE[["y"]][10:], 3)], axis=1, join="inner"
    )
    assert_allclose(daskqr.regress(t[FEATURES], t.y).predict(t[FEATURES]).compute(), TABLE.y[10:390])
    assert_right(t[FEATURES], TABLE.y[10:390].to_numpy())
    with pytest.raises(ValueError, match="row counts differ"):
        daskqr.regress(t[FEATURES], TABLE.y[10:])  # what Dask gives for t.y alone


def test_columns_that_are_added_row_for_row_are_paired(sources):
    t = sources["memory"]
    assert_right(*converted_apart(dd.concat([t[WIDE], t[["y"]]], axis=1)))
    assert_right(*converted_apart(t.assign(w=t.k.map(t.groupby("k").w.mean(), meta=("w", float)))))


def test_a_filter_moves_before_the_sort_of_one_partition_and_changes_its_ties():
    t = dd.from_pandas(TABLE, npartitions=1).sort_values("k")
    assert_refused(t[t.u > 0][FEATURES], TABLE.sort_values("k").query("u > 0").y.to_numpy())


def test_parquet_read_by_arrow_is_paired_in_a_new_process(tmp_path):
    dd.from_pandas(TABLE, npartitions=4).to_parquet(tmp_path / "table")
    source = f"""
        import dask.dataframe as dd, daskqr
        t = dd.read_parquet({str(tmp_path / "table")!r}, filesystem="arrow")
        print(*daskqr.regress(t[["u", "v"]], t.y).coef.round(6))
    """
    assert run_ok(python(script(tmp_path, source))).stdout.split() == ["1.0", "2.0", "-3.0"]
