"""Rows stay paired and columns stay named, whatever made the table."""

import itertools
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

from tests.support.tables import FEATURES, LIBRARIES, NAMES, built, chains, coefficients, frame, observations

ROWS = observations()
TABLE = frame(ROWS)


def on_table(engine, job, **options):
    """job(api, table), where on MPI each rank has a third of the table."""
    return engine.run(job, ROWS, wrap=frame, **options)


def with_warnings(job):
    def recording(api, table):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = job(api, table)
            result = result.compute() if hasattr(result, "compute") else result
        return result, [str(each.message) for each in caught if each.category is UserWarning]

    return recording


@pytest.mark.parametrize("library", LIBRARIES)
@settings(max_examples=6)
@given(data=st.data())
def test_any_chain_of_steps_gives_numpys_answer(engine, library, data):
    chain = data.draw(chains(library))

    def job(api, table):
        t, (_, _, pick, computed) = built(table, library, chain), LIBRARIES[library]
        a, b, w = pick(t, FEATURES), pick(t, "y"), pick(t, "w")
        with warnings.catch_warnings():
            warnings.simplefilter("error", UserWarning)
            fit = api.regress(a, b, weights=w)
            twice = fit.update(pick(t, ["y", "v", "u"]), b, weights=w)
        fitted = np.sort(np.asarray(fit.predict(pick(t, ["v", "id", "u"]))))
        return computed(t)[NAMES].to_numpy(float), fitted, fit.names, fit.coef, twice.coef, api.lstsq(a, b)[0]

    rows, fitted, names, coef, twice, x = on_table(engine, job, tall=[0, 1])
    table = frame(rows)
    assert names == ["intercept", *FEATURES]
    assert_allclose([coef, twice], [coefficients(table, weighted=True)] * 2, rtol=1e-10)
    assert_allclose(x, np.linalg.lstsq(table[FEATURES], table.y)[0], rtol=1e-10)
    assert_allclose(np.sort(fitted), np.sort(coef[0] + table[FEATURES] @ coef[1:]), atol=1e-10)


DERIVED = {
    "arithmetic": lambda t: (t[FEATURES] * 1, np.exp(t.y / 4).map_partitions(np.log) * 4),
    "filtered apart": lambda t: (t[FEATURES][t.u > -9], t.y[t.v > -9]),
    "dropped": lambda t: (t.drop(columns=["id", "k", "w", "y"]), t[["y"]]),
    "assigned": lambda t: (t[["u"]].assign(v=t.v), t.assign(z=t.y).z),
    "repartitioned apart": lambda t: (t[FEATURES].repartition(npartitions=7), t.y.repartition(npartitions=2)),
    "optimized": lambda t: ((t := t.optimize())[FEATURES], t.y),
    "one array": lambda t: ((x := t[["u", "v", "y"]].to_dask_array(lengths=True))[:, :2], x[:, 2]),
    "persisted": lambda t: ((t := t.persist())[FEATURES].to_dask_array(), t.y.compute().to_numpy()),
}


@pytest.mark.parametrize(("how", "step"), list(zip(DERIVED, itertools.cycle(["sort", "shuffle", "set_index"]))))
def test_operands_derived_from_one_shuffled_table(engine, step, how):
    fit = on_table(engine, lambda api, table: api.regress(*DERIVED[how](built(table, "dask", [step]))))
    assert_allclose(fit.coef, coefficients(TABLE))


APART = {
    "arrays": lambda t: (t[FEATURES].to_dask_array(), t.y.to_dask_array()),
    "with lengths": lambda t: (t[FEATURES].to_dask_array(lengths=True) + 0, t.y.to_dask_array(lengths=True)),
    "frame and array": lambda t: (t[FEATURES], t.y.values),
    "computed response": lambda t: (t[FEATURES], t.y.compute().to_numpy()),
    "computed matrix": lambda t: (t[FEATURES].compute().to_numpy(), t.y),
}


@pytest.mark.parametrize(("how", "step"), list(zip(APART, itertools.cycle(["sort", "merge", "set_index"]))))
def test_separate_runs_of_a_shuffle_are_refused(engine, step, how):
    for function in ("regress", "lstsq"):
        with pytest.raises(ValueError, match="own run of a shuffle.*persist"):
            on_table(engine, lambda api, t, f=function: getattr(api, f)(*APART[how](built(t, "dask", [step]))))


@pytest.mark.parametrize("how", APART)
@pytest.mark.parametrize("order", [lambda t: t.shuffle("k").sort_values(["k", "id"]), lambda t: t.set_index("id")])
def test_a_sort_without_ties_repeats(engine, order, how):
    fit = on_table(engine, lambda api, table: api.regress(*APART[how](order(built(table, "dask", [])))))
    assert_allclose(fit.coef, coefficients(TABLE))


def test_aggregates_of_one_groupby_are_paired_by_their_keys(engine):
    def job(api, table):
        groups = dd.from_pandas(table, npartitions=4).groupby("id")
        return api.regress(groups[FEATURES].median(), groups.y.median())

    assert_allclose(on_table(engine, job).coef, coefficients(TABLE))


def test_separate_shuffles_whose_keys_repeat(engine):
    def job(api, table):
        t = dd.from_pandas(table, npartitions=4)
        return api.regress(t[["k", "u"]].set_index("k"), t[["k", "y"]].set_index("k"))

    with pytest.raises(ValueError, match="own run of a shuffle"):
        on_table(engine, job)


@pytest.mark.parametrize("top", [lambda t: t.nlargest(999, "id"), lambda t: t.sort_values("id").head(999, -1, False)])
def test_the_top_rows_by_another_column(engine, top):
    fit = on_table(engine, lambda api, table: api.regress((t := top(built(table, "dask", [])))[FEATURES], t.y))
    assert_allclose(fit.coef, coefficients(TABLE))


@pytest.mark.parametrize("persist", [False, True])
@pytest.mark.parametrize("rows", [lambda api, t: api.regress(t[FEATURES], t.y).predict(t), lambda api, t: api.qr(t)[0]])
def test_rows_from_a_shuffle_of_their_own_get_a_warning(engine, rows, persist):
    def job(api, table):
        t = built(table, "dask", ["sort"])
        return rows(api, t.persist() if persist else t)

    said = on_table(engine, with_warnings(job), tall=[0])[1]
    assert ["may not line up" in message for message in said] == ([] if persist else [True])


def test_a_scalar_from_a_shuffle_orders_no_rows(engine):
    def job(api, table):
        t = dd.from_pandas(table, npartitions=4)
        zero = t.shuffle("k").map_partitions(abs).w.min() // 9
        return api.regress(t[FEATURES] + zero, table.y.to_numpy())

    assert_allclose(on_table(engine, job).coef, coefficients(TABLE))


def test_q_of_a_shuffled_table_can_be_read_twice(engine):
    def job(api, table):
        return api.qr(built(table, "dask", ["shuffle", "more partitions"])[FEATURES], reread=True)

    q, r = on_table(engine, job, tall=[0])
    assert_allclose(np.sort(q @ r, axis=0), np.sort(TABLE[FEATURES], axis=0), atol=1e-12)


def lazy(x):
    return dd.from_pandas(x, npartitions=4, sort=False)


REORDERED = {
    "pandas": lambda a, b: (a, b),
    "text labels": lambda a, b: (a.rename(index=str), b.rename(index=str)),
    "unlike dtypes": lambda a, b: (a.set_axis(a.index - 9), b.set_axis(b.index.astype("f4") - 9)),
    "unlike units": lambda a, b: (
        a.set_axis(a.index.astype("M8[s]")),
        b.set_axis(b.index.astype("M8[s]").as_unit("us")),
    ),
    "xarray": lambda a, b: (xarray.DataArray(a), xarray.DataArray(b)),
    "dask": lambda a, b: (lazy(a), lazy(b)),
    "dask and pandas": lambda a, b: (lazy(a.rename(index=str)), b.rename(index=str)),
}


@pytest.mark.parametrize("kind", REORDERED)
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["same", "reversed"])
def test_an_index_in_another_order_is_paired_by_position_with_a_warning(engine, kind, order):
    def job(api, table):
        a, b = REORDERED[kind](table[FEATURES], table.y[order])
        x, said = with_warnings(lambda *_: api.lstsq(a, b)[0])(api, table)
        return table.y[order].to_numpy(), x, said + with_warnings(lambda *_: api.regress(a, b))(api, table)[1]

    y, x, said = on_table(engine, job, tall=[0])
    assert_allclose(x, np.linalg.lstsq(TABLE[FEATURES], y)[0])
    assert len(said) == (2 if order.step else 0)
    assert all("index of b" in message and "by position" in message for message in said)


def test_weights_are_compared_too_but_other_labels_get_no_warning(engine):
    def job(api, t):
        return api.regress(t[FEATURES][:-1], t.y[1:], weights=t.w[:-1].sort_values()).n_rows

    ((message,),) = on_table(engine, with_warnings(job))[1:]
    assert "index of weights" in message


@pytest.fixture
def two_orders(tmp_path):
    for i, names in enumerate(["uv", "vu"]):
        table = pd.DataFrame({"u": np.arange(-500.0, 501), "v": 100.0})
        table[list(names)].to_csv(tmp_path / f"{i}.csv", index=False)
    return str(tmp_path / "*.csv")


def test_partitions_are_matched_by_name(engine, two_orders):
    def job(api, _):
        t = dd.read_csv(two_orders)
        return api.pca(t).mean, api.lstsq(t[["u"]], t)[0]

    mean, x = on_table(engine, job)
    assert_allclose(mean, [0, 100], atol=1e-12)
    assert_allclose(x, [[1, 0]], atol=1e-12)


def test_blocks_that_read_csv_mislabels_are_refused(engine, two_orders):
    with pytest.raises(ValueError, match="1.csv has another header.*blocksize=None"):
        on_table(engine, lambda api, _: api.pca(dd.read_csv(two_orders, blocksize=3000)))
    same = [two_orders.replace("*", "1")] * 2
    assert_allclose(on_table(engine, lambda api, _: api.pca(dd.read_csv(same, blocksize=3000)).mean)[0], 100)


def test_a_partition_with_other_columns_is_named(engine, two_orders, tmp_path):
    pd.DataFrame({"u": [1.0], "z": [2.0]}).to_csv(tmp_path / "2.csv", index=False)
    with pytest.raises(ValueError, match="partition 2 of a lacks 'v' and adds 'z'"):
        on_table(engine, lambda api, _: api.pca(dd.read_csv(two_orders)))


class OtherTable:
    """A table from a library that we have never heard of."""

    def __init__(self, table):
        self.columns, self._values = list(table.columns), table.to_numpy()

    def __array__(self, dtype=None, copy=None):
        return self._values


LABELLED = {
    "pandas": lambda t: t,
    "dask": lazy,
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "xarray": lambda t: xarray.DataArray(t, dims=["row", "column"]),
    "xarray by a coordinate": lambda t: xarray.DataArray(
        t.to_numpy(), {"name": ("column", t.columns)}, ["row", "column"]
    ),
    "other": OtherTable,
}


@pytest.mark.parametrize("first", LABELLED)
def test_columns_are_matched_across_libraries(engine, first):
    def job(api, table):
        a = LABELLED[first](table[FEATURES])
        fit, pca, others = api.regress(a, 10 * table.u.to_numpy()), api.pca(a), table[["y", "v", "u"]]
        fitted = [np.asarray(fit.predict(kind(others))) for kind in LABELLED.values()]
        scores = [np.asarray(pca.transform(kind(others))) @ pca.components + pca.mean for kind in LABELLED.values()]
        return np.column_stack(fitted), np.hstack(scores)

    fitted, restored = on_table(engine, job, tall=[0, 1])
    assert_allclose(fitted, np.tile(10 * TABLE[["u"]], len(LABELLED)), atol=1e-12)
    assert_allclose(restored, np.tile(TABLE[FEATURES], len(LABELLED)), atol=1e-12)


def test_default_names_of_polars_leave_it_to_position(engine):
    fitted = on_table(
        engine, lambda api, t: (api.regress(t[FEATURES], t.u).predict(pl.DataFrame(t[FEATURES].values)),), tall=[0]
    )
    assert_allclose(fitted[0], TABLE.u, atol=1e-12)


def test_a_square_xarray_is_turned_by_its_dimension_names(engine):
    def job(api, table):
        a, b = xarray.DataArray(table[FEATURES].to_numpy(), dims=["time", "sensor"]), table[["u", "y"]].to_numpy()
        fit = api.regress(a.T, xarray.DataArray(b[:, 0], dims="time"))
        return fit.predict(a[:2].T) - b[:2, 0], api.lstsq(a, xarray.DataArray(b.T, dims=["target", "time"]))[0]

    errors, x = on_table(engine, job, tall=[0])
    assert_allclose(errors, 0, atol=1e-12)
    assert_allclose(x, np.linalg.lstsq(TABLE[FEATURES], TABLE[["u", "y"]])[0], atol=1e-12)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda t: pl.from_pandas(t[["u", "y"]]), "lacks columns that the fit was made with: 'v'"),
        (lambda t: t[["v", "u", "y"]].set_axis(["v", "u", "u"], axis=1), "several columns are called 'u'"),
    ],
)
def test_columns_that_cannot_be_matched(engine, other, message):
    with pytest.raises(ValueError, match=message):
        on_table(engine, lambda api, t: api.regress(t[FEATURES], t.y).predict(other(t)))


def test_an_index_saved_in_an_arrow_table_is_pointed_out(engine):
    job = with_warnings(lambda api, t: api.tsqr_r(pa.table(t.set_index("id"))))
    assert "saved pandas index" in on_table(engine, job)[1][0]
