"""`regress_by`, against statsmodels on each group."""

import pickle

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import daskqr
from daskqr.models.regression import keyed
from tests.support import exact
from tests.support.jobs import silently, with_warnings
from tests.support.models import on_table, our_name, sales
from tests.support.tables import built, frame, observations

T = sales().assign(town=lambda t: "town " + (t.town.str[5:].astype(int) % 5).astype(str))


def assert_like_statsmodels(fits, t, formula, by, weights=None):
    assert list(fits.keys) == sorted(set(t[by]))
    for i, (_, rows) in enumerate(t.groupby(by, observed=True)):
        rows = rows[rows[weights] > 0] if weights else rows
        theirs = smf.wls(formula, rows, weights=rows[weights] if weights else 1).fit()
        at = [fits.names.index(our_name(name)) for name in theirs.params.index]
        ours = [fits.coef, fits.stderr, fits.t_values, fits.p_values]
        assert_allclose([x[i, at] for x in ours], [theirs.params, theirs.bse, theirs.tvalues, theirs.pvalues], 1e-8)
        assert_allclose([fits.r_squared[i], fits.n_rows[i]], [theirs.rsquared, theirs.nobs], 1e-10)
        assert np.isnan(np.delete(fits.coef[i], at)).all()


@pytest.mark.parametrize(("intercept", "formula"), [(True, "y ~ x + z + C(month)"), (False, "y ~ 0 + x + z")])
def test_weights_categories_and_the_intercept(engine, intercept, formula):
    t, columns = T.assign(w=T.w.where(T.z > 0.1, 0)), ["x", "z", "month"][: 2 + intercept]

    def job(api, t):
        return silently(lambda: api.regress_by(t[columns], t.y, t.town, intercept=intercept, weights=t.w))

    fits = on_table(engine, t, job, lambda t: dd.from_pandas(t, npartitions=3).astype({"month": "category"}))
    assert_like_statsmodels(fits, t, formula, "town", "w")


def test_one_pass_over_streams_that_are_cut_unlike(engine):
    def job(api, a, b, by):
        return api.regress_by(*(x if isinstance(x, da.Array) else iter(x) for x in (a, b, by)))

    fits = engine.run(job, T[["x", "z"]].to_numpy(), T.y.to_numpy(), T.town.to_numpy())
    fits.names = ["intercept", "x", "z"]
    assert_like_statsmodels(fits, T, "y ~ x + z", "town")


def test_a_shuffled_and_merged_table():
    t = built(frame(observations()), "dask", ["merge", "shuffle", "filter"])
    assert_like_statsmodels(daskqr.regress_by(t[["u", "v"]], t.y, t.k), t.compute(), "y ~ u + v", "k")


def test_many_slabs_of_one_block(kernel, monkeypatch):
    monkeypatch.setattr(keyed, "_MOST_SLAB_BYTES", 1000)
    assert_like_statsmodels(daskqr.regress_by(T[["x", "z"]], T.y, T.town), T, "y ~ x + z", "town")


KEYS = {
    "integers": np.array([10, -3, 2]),
    "long integers": np.array([2**63 - 1, 2**63 - 2, -(2**62)]),
    "floats": np.array([0.5, 10, 2.25]),
    "truths": np.array([True, False]),
    "text": np.array(["10", "é", "2"], object),
    "times": np.array(["2020-01-02", "2019-05-01T06", "2020-01-01"], "M8[ns]"),
    "durations": np.array([10, 2, 30], "m8[h]").astype("m8[ns]"),
}
HOLDERS = {"numpy": np.asarray, "pandas": pd.Series, "polars": pl.Series, "arrow": pa.array}
HOLDERS |= {"category": lambda x: pd.Series(pd.Categorical(x, pd.unique(x))), "dask": lambda x: da.from_array(x, 70)}


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.parametrize("kind", KEYS)
def test_keys_keep_their_values_and_ascend(kind, holder):
    by = np.resize(KEYS[kind], len(T))
    fits = daskqr.regress_by(da.from_array(T[["x"]].to_numpy(), 90), T.y.to_numpy(), HOLDERS[holder](by))
    assert fits.to_frame().index.equals(pd.Index(np.sort(KEYS[kind])))
    assert_allclose(fits.coef, [np.polyfit(T.x[by == key], T.y[by == key], 1)[::-1] for key in np.sort(KEYS[kind])])


HOURS = pd.Series(pd.date_range("2020-10-24 23:00", periods=4, freq="h", tz="UTC").tz_convert("Europe/Berlin"))
BINS = pd.Series(pd.cut([-1, 7, 15, 150], [-5, 5, 10, 100, 200]))
WITH_NUL = np.array(["A1", "A2", "a", "a\0b"], object)  # the plain "a" comes first in the rows
FOUR_ASCENDING = {
    "a repeated hour": lambda rows: pl.from_pandas(HOURS[rows]).to_list(),
    "midnight with a zone": lambda rows: pa.array(HOURS[rows]),
    "a list of long integers": lambda rows: [(5, 2**63, 2**63 + 1, 2**63 + 2)[i] for i in rows],
    "nanoseconds in Arrow": lambda rows: pa.array(rows, pa.time64("ns")),
    "nanoseconds in polars": lambda rows: pl.Series(rows).cast(pl.Time),
    "text with NUL": lambda rows: pd.Series(WITH_NUL[rows]),
    "text with NUL in NumPy": lambda rows: WITH_NUL[rows],
    "text with NUL as pandas' strings": lambda rows: pd.Series(WITH_NUL[rows], dtype="string[python]"),
    "sparse text with NUL": lambda rows: pd.Series(WITH_NUL[rows], dtype=pd.SparseDtype(object)),
    "undecodable file names": lambda rows: pd.Series([f"caf{chr(0xDCE8 + i)}" for i in rows], dtype=object),
    "bins in Arrow": lambda rows: pa.table(BINS[rows].to_frame("k"))["k"],
    "periods in pandas on Arrow": lambda rows: pd.Series(
        pd.arrays.ArrowExtensionArray(pa.array(pd.period_range("2020-09", periods=4, freq="M")[rows]))
    ),
    "half precision": lambda rows: rows.astype("f2") * 3.5,
}


@pytest.mark.parametrize("kind", FOUR_ASCENDING)
def test_keys_that_might_merge_or_sort_as_text(kind):
    rows = np.repeat([2, 0, 3, 1], [30, 10, 40, 20])
    fits = silently(
        lambda: daskqr.regress_by(T[["x"]].to_numpy()[:100], T.y.to_numpy()[:100], FOUR_ASCENDING[kind](rows))
    )
    assert list(fits.n_rows) == [10, 20, 30, 40]


@pytest.mark.parametrize("chunk", [10, 60])
def test_true_is_not_one_on_any_chunking(chunk):
    by = da.from_array(np.array(["x"] * 10 + [1] * 10 + [1.0] * 10 + [True] * 30, object), chunk)
    with pytest.warns(UserWarning, match="the labels '1' and 'True'"):
        fits = daskqr.regress_by(T[["x"]].to_numpy()[:60], T.y.to_numpy()[:60], by)
    assert list(fits.n_rows) == [20, 30, 10]


@pytest.mark.filterwarnings("ignore:left out")
def test_keys_from_a_file_beside_rows_in_memory(engine, tmp_path):
    for i, rows in enumerate((T[:150], T[150:])):
        rows.to_csv(tmp_path / f"{i}.csv", index=False)
    T.to_parquet(tmp_path / "t.parquet")

    def job(api, _):
        t, other = daskqr.open_matrix(tmp_path / "t.parquet"), daskqr.open_matrix(sorted(tmp_path.glob("*.csv")))
        return api.regress_by(t[["x"]], t["y"], other["month"])

    assert_like_statsmodels(engine.run(job, np.zeros(3)), T, "y ~ x", "month")


def test_poor_groups_are_nan_and_stop_no_others(engine):
    t = T.assign(z=T.z.where(T.town != "town 1", 0.3), town=T.town.where(T.index > 2, "small"))
    t.loc[t.town == "town 2", "x"] = 3 * t.z + 1

    def job(api, t):
        return with_warnings(lambda: api.regress_by(t[["z", "x"]], t.y, t.town))

    fits, said = on_table(engine, t, job, lambda t: t)
    assert said == [
        "3 of the 6 groups get NaN: 1, such as 'small', have too few rows for a fit; and 2, such as 'town 1', are "
        "fitted without a column that depends on earlier ones there ('z', 'x')"
    ]
    table = fits.to_frame()
    assert table.loc["small"].drop("n_rows").isna().all() and table.n_rows["small"] == 3
    for town, formula in {"town 0": "y ~ z + x", "town 1": "y ~ x", "town 2": "y ~ z"}.items():
        theirs, ours = smf.ols(formula, t[t.town == town]).fit(), table.loc[town].dropna()
        assert_allclose(ours.filter(like="coef"), theirs.params)
        assert_allclose(ours.filter(like="p["), theirs.pvalues)


@pytest.mark.parametrize("fill", [1e20, 9.97e36])
def test_a_fill_value_in_a_column_and_the_response(kernel, fill):
    t = T.assign(x=T.x.where(T.index != 5, fill), y=T.y.where(T.index != 5, fill))
    with pytest.warns(UserWarning, match=f"1, such as '{T.town[5]}', have coefficients that may be only rounding"):
        daskqr.regress_by(t[["x", "z"]], t.y, t.town)
    silently(lambda: daskqr.regress_by(t[["x", "z"]], T.y + 1e12, t.town))
    silently(lambda: daskqr.regress_by(T[["x", "z"]], 3 * T.x, t.town))


def test_bins_that_are_plain_text_ascend_as_bins():
    bins = ["(-inf, 5]", "(5, 10]", "(10, 50]", "(50, inf]"]  # as polars cuts them
    by = pl.Series(np.resize(bins, len(T)), dtype=pl.Enum(bins))
    assert list(daskqr.regress_by(T[["x"]], T.y, by).keys) == bins


@pytest.mark.parametrize("chunk", [1, 400])
def test_offsets_and_units_cost_no_digits(engine, chunk):
    t = T[:90]
    a, b, by = t[["x", "z"]].to_numpy() * [1, 1e-150] + [1e9, 0], t.y.to_numpy() + 1e9, t.month.to_numpy()
    fits = engine.run(lambda api, *rows: api.regress_by(*rows), a, b, by, chunk=chunk)
    for i, key in enumerate(fits.keys):
        rows = exact.exact(a[by == key]) * exact.exact([1, 2.0**500])
        coef, errors = exact.regression(rows, exact.exact(b[by == key]), np.arange(len(rows)))
        assert_allclose(np.array([fits.coef[i], fits.stderr[i]]) / [1, 1, 2.0**500], [coef, errors["nonrobust"]], 1e-12)


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        (lambda t: t.assign(town=t.town.where(t.index != 3)), ValueError, "missing value in by at"),
        (lambda t: t.assign(x=t.x.where(t.index != 3)), ValueError, "NaN in a at"),
        (lambda t: t.assign(x=t.x.where(t.index != 3), w=t.w.where(t.index != 3, 0)), ValueError, "NaN in a at"),
        (lambda t: t.assign(w=t.w.where(t.index != 3, np.inf)), ValueError, "weights must be finite"),
        (lambda t: t.assign(w=0.0), ValueError, "no rows to fit"),
        (lambda t: t.assign(y=t.y * 1j), TypeError, "takes real numbers"),
    ],
)
def test_bad_input(engine, change, kind, message):
    with pytest.raises(kind, match=message):
        on_table(engine, change(T), lambda api, t: api.regress_by(t[["x"]], t.y, t.town, weights=t.w), lambda t: t)


@pytest.mark.parametrize("most_keys", [50, 300], ids=["in a block", "in the last merge"])
def test_too_many_keys(engine, most_keys):
    def job(api, a, b, by):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("DASKQR_MAX_R_GIB", str(most_keys * 80 / 2**30))
            return api.regress_by(a, b, by)

    with pytest.raises(ValueError, match="too many keys.*raise DASKQR_MAX_R_GIB"):
        engine.run(job, T[["x"]].to_numpy(), T.y.to_numpy(), np.arange(400), chunk=100)


def test_on_workers_and_through_a_pickle(worker_processes):
    import distributed

    with distributed.Client(worker_processes):
        fits = daskqr.regress_by(da.from_array(T[["x"]].to_numpy(), 90), T.y.to_numpy(), dd.from_pandas(T.town, 3))
    fits.names = ["intercept", "x"]
    assert_like_statsmodels(loaded := pickle.loads(pickle.dumps(fits)), T, "y ~ x", "town")
    assert_array_equal(loaded.n_rows, T.groupby("town").size())
    assert str(loaded).endswith("400 rows in 5 groups")
