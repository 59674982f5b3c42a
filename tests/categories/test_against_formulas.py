"""Categories and robust errors, against statsmodels' formulas."""

import pickle
import tracemalloc

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import daskqr
from examples.flights import flights_file
from tests.support.matrices import random_matrix
from tests.support.models import assert_same_fit, clustered, on_table as on_any_table, sales

T = sales()
COLUMNS, CATEGORIES, FORMULA = ["x", "shop", "month", "z"], ["shop", "month"], "y ~ x + shop + C(month) + z"
pytestmark = pytest.mark.filterwarnings("ignore:left out", "ignore:dropped", "ignore:there are only")


def categorical(t):
    """With the levels that these rows happen to have."""
    return t.astype({name: "category" for name in CATEGORIES if name in t})


def partitions(t, count=3):
    return [t.iloc[rows] for rows in np.array_split(np.arange(len(t)), count)]


KINDS = {
    "pandas": categorical,
    "dask, known": lambda t: dd.from_pandas(categorical(t), npartitions=3),
    "dask, unknown": lambda t: categorical(dd.from_pandas(t, npartitions=3)),
    "polars": lambda t: pl.from_pandas(t).cast({"month": pl.String}).cast(dict.fromkeys(CATEGORIES, pl.Categorical)),
    "arrow": lambda t: pa.concat_tables([pa.table(categorical(part).reset_index(drop=True)) for part in partitions(t)]),
    "pandas on arrow": lambda t: pa.table(categorical(t).reset_index(drop=True)).to_pandas(types_mapper=pd.ArrowDtype),
}


def pick(t, columns):
    return t.select(columns) if isinstance(t, pa.Table) else t[columns]


def on_table(engine, table, job, kind=categorical, tall=()):
    return on_any_table(engine, table, job, kind, tall)


def fit_of(engine, table, columns=COLUMNS, kind=categorical, **options):
    def job(api, t):
        by_row = {key: t[options[key]] for key in ("weights", "groups") if key in options}
        return api.regress(pick(t, columns), t["y"], **options | by_row)

    return on_table(engine, table, job, kind)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_table(engine, kind):
    def job(api, t):
        fit = api.regress(pick(t, COLUMNS), t["y"], weights=t["w"], cov_type="cluster", groups=t["town"])
        return fit.predict(pick(t, ["town", *COLUMNS[::-1]])), fit

    fitted, fit = on_table(engine, T, job, KINDS[kind], tall=[0])
    assert fit.names == ["intercept", "x", "shop[b c]", "shop[d]", "shop[é]", "month[10]", "month[11]", "z"]
    assert_same_fit(fit, reference := clustered(smf.wls(FORMULA, T, weights=T.w), T.town))
    assert not np.isnan(fit.f_value)
    assert_allclose(fitted, reference.fittedvalues)
    assert "clustered in 23 groups" in str(fit)
    assert "compared with shop[a,1], month[2]" in str(fit)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3"])
def test_each_kind_of_error(engine, cov_type):
    assert_same_fit(fit_of(engine, T, cov_type=cov_type), smf.ols(FORMULA, T).fit(cov_type=cov_type))
    t = T.assign(w=T.w * (T.index % 7 > 0), twice=2 * T.x)
    used = t[t.w > 0]
    fit = fit_of(engine, t, ["x", "twice", "z"], weights="w", intercept=False, cov_type=cov_type)
    assert fit.dependent == ["twice"]
    assert np.isnan(fit.cov[1]).all()
    assert_same_fit(fit, smf.wls("y ~ 0 + x + z", used, weights=used.w).fit(cov_type=cov_type))


def test_grunfeld(engine):
    t = sm.datasets.grunfeld.load_pandas().data.rename(columns={"invest": "y"})
    for groups in ("firm", "year"):
        fit = fit_of(engine, t, ["value", "capital"], cov_type="cluster", groups=groups)
        assert_same_fit(fit, clustered(smf.ols("y ~ value + capital", t), t[groups]))
        assert fit.f_value > 1

    def kind(rows):
        return rows.astype({"firm": "category", "year": "category"})

    columns, model = ["value", "capital", "firm"], smf.ols("y ~ value + capital + firm", t)
    assert_same_fit(fit_of(engine, t, columns, kind, cov_type="HC3"), model.fit(cov_type="HC3"))
    fit = fit_of(engine, t, columns, kind, cov_type="cluster", groups="firm")
    assert_same_fit(fit, clustered(model, t.firm), rtol=1e-8)
    assert np.isnan(fit.f_value)  # eleven groups cannot test twelve coefficients


@pytest.fixture(scope="module")
def flights():
    names = ["arr_delay", "dep_delay", "distance", "carrier", "origin", "month", "tailnum"]
    t = pd.read_csv(flights_file(), usecols=names)[::5].dropna().rename(columns={"arr_delay": "y"})
    return t, smf.ols("y ~ dep_delay + distance + carrier + origin + C(month)", t)


def test_flights(engine, flights):
    (t, model), columns = flights, ["dep_delay", "distance", "carrier", "origin", "month"]

    def kind(rows):
        return rows.astype(dict.fromkeys(columns[2:], "category"))

    assert_same_fit(fit_of(engine, t, columns, kind), model.fit(), rtol=1e-7)
    assert_same_fit(fit_of(engine, t, columns, kind, cov_type="HC2"), model.fit(cov_type="HC2"), rtol=1e-7)
    fit = fit_of(engine, t, columns, kind, cov_type="cluster", groups="tailnum")
    assert_same_fit(fit, clustered(model, t.tailnum), rtol=1e-7)


def test_the_declared_order_counts_and_levels_without_rows_do_not(engine):
    t = T.astype({"shop": pd.CategoricalDtype(["gone", "é", "a,1", "none", "d", "b c"])}).assign(bin=pd.cut(T.z, 3))
    t = t.assign(w=t.w * (t.shop != "d"))
    used = t[t.w > 0].assign(shop=lambda t: t.shop.cat.remove_unused_categories())
    reference = smf.wls("y ~ x + shop + bin", used.astype({"bin": str}), weights=used.w).fit()
    for kind in (lambda rows: rows, lambda rows: dd.from_pandas(rows, npartitions=2)):
        fit = fit_of(engine, t, ["x", "shop", "bin"], kind, weights="w")
        assert (fit.names[2:4], fit.dependent) == (["shop[a,1]", "shop[b c]"], [])
        assert_same_fit(fit, reference)


def test_without_an_intercept_the_first_column_keeps_all_its_levels(engine):
    fit, reference = fit_of(engine, T, intercept=False), smf.ols("y ~ 0 + x + shop + C(month) + z", T).fit()
    assert fit.names[1:6] == ["shop[a,1]", "shop[b c]", "shop[d]", "shop[é]", "month[10]"]
    assert_allclose(np.sort(fit.coef), np.sort(reference.params))
    assert_allclose(np.sort(fit.stderr), np.sort(reference.bse))


@pytest.mark.parametrize("later", [categorical, lambda t: t, lambda t: dd.from_pandas(t, npartitions=2)])
def test_update_takes_new_levels_in_and_predict_names_them(engine, later):
    def job(api, t):
        old = (t.shop != "a,1") & (t.month != 11)
        fit = pickle.loads(pickle.dumps(api.regress(categorical(t[old][COLUMNS]), t.y[old])))
        with pytest.raises(ValueError, match="column 'shop' has the level 'a,1', which the fit has not seen"):
            np.asarray(fit.predict(later(T[T.month != 11])))
        new = later(t[~old])
        return fit.update(new, new.y)

    assert_same_fit(on_table(engine, T, job, lambda rows: rows), smf.ols(FORMULA, T).fit())


def test_predict_on_other_input():
    fit = daskqr.regress(categorical(T[COLUMNS]), T.y)
    expected = smf.ols(FORMULA, T).fit().fittedvalues
    for rows in (T, T[COLUMNS].to_numpy(), pl.from_pandas(T), T.astype({"month": float})):
        assert_allclose(fit.predict(rows), expected)
    assert np.isnan(fit.predict(T.assign(shop=T.shop.shift(1)))).nonzero()[0].tolist() == [0]
    assert dask.is_dask_collection(fit.predict(dd.from_pandas(T, npartitions=2)))
    with pytest.raises(TypeError, match="must be a table"):
        fit.predict(dask.array.ones((5, 4)))
    with pytest.raises(ValueError, match="a has 5 columns, but the fit was made with 4"):
        fit.predict(T[[*COLUMNS, "w"]].to_numpy())


@pytest.mark.parametrize(
    "groups",
    [
        lambda i: i + 2**60,  # which float64 cannot tell apart
        lambda i: i / 4,
        lambda i: np.datetime64("2020-01-01") + i.astype("m8[h]"),
        lambda i: [f"g{each}" for each in i],
        lambda i: dask.array.from_array(i.astype(str), chunks=37),
        lambda i: pd.Categorical(-i),
        lambda i: pl.Series(i * 1.5),
        lambda i: pa.array(i.astype(str)),
    ],
)
def test_groups_of_any_type(engine, groups):
    t = T.assign(i=pd.factorize(T.town)[0])
    t = t.assign(w=t.w * (t.i != 3))

    def job(api, t):
        return api.regress(t[["x"]], t.y, weights=t.w, cov_type="cluster", groups=groups(t.i.to_numpy()))

    used = t[t.w > 0]
    assert_same_fit(on_table(engine, t, job), clustered(smf.wls("y ~ x", used, weights=used.w), used.i))


@pytest.mark.parametrize("form", ["csv", "parquet", "feather", "hive"])
def test_files(engine, tmp_path, form):
    t = T.assign(town=T.town.where(T.index != 5), shop=T.shop.where(T.index != 9), month=T.month.where(T.index != 7))
    if form == "hive":
        t = t.drop(index=9)
        t.to_parquet(tmp_path, partition_cols="shop", index=False)
    for i, part in enumerate([] if form == "hive" else partitions(t, 4)):
        part = part.reset_index(drop=True).astype({"month": float if i % 2 == 0 else int})
        getattr(part, f"to_{form}")(tmp_path / f"{i}.{form}", **({} if form == "feather" else {"index": False}))

    def job(api, _):
        t = daskqr.open_matrix(tmp_path, categories=["shop", "month", "town"], drop_missing=True)
        fit = api.regress(t[COLUMNS], t["y"], cov_type="cluster", groups=t["town"])
        return fit.predict(t), fit, api.regress(t[["x", "month"]], t["y"], cov_type="cluster", groups=t["month"])

    fitted, fit, by_month = on_table(engine, T, job, tall=[0])
    used, with_month = t.dropna().astype({"month": int}), t.dropna(subset="month").astype({"month": int})
    assert_same_fit(fit, reference := clustered(smf.ols(FORMULA, used), used.town))
    assert_allclose(np.sort(fitted), np.sort(reference.predict(t.dropna(subset=COLUMNS).astype({"month": int}))))
    assert_same_fit(by_month, clustered(smf.ols("y ~ x + C(month)", with_month), with_month.month), rtol=1e-7)


def test_files_beside_other_operands(engine, tmp_path):
    T.to_csv(tmp_path / "a.csv", index=False)
    T.to_parquet(tmp_path / "b.parquet", row_group_size=50)

    def job(api, _):
        a, b = (
            daskqr.open_matrix(tmp_path / name, categories=[*CATEGORIES, "town"]) for name in ("a.csv", "b.parquet")
        )
        with pytest.raises(TypeError, match="categories 'shop', 'month', which only a regression takes"):
            api.tsqr_r(a[COLUMNS])
        return api.regress(a[COLUMNS], b["y"], cov_type="cluster", groups=b["town"])

    assert_same_fit(on_table(engine, T, job), clustered(smf.ols(FORMULA, T), T.town))


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        ({}, {"columns": ["x", "town"]}, TypeError, r"'town' \(object\).*astype\(\"category\"\)"),
        ({"shop": T.shop.where(T.index != 3)}, {}, ValueError, "missing value or NaN in a at .*row 3, column 1"),
        ({"shop": None}, {}, ValueError, "missing value or NaN in a"),
        ({"town": T.town.where(T.index != 3)}, {"cov_type": "cluster", "groups": "town"}, ValueError, "in groups at"),
        ({"town": 1}, {"cov_type": "cluster", "groups": "town"}, ValueError, "all rows are in one group"),
        ({"shop": T.shop.where(T.index != 3, "z")}, {"cov_type": "HC3"}, ValueError, "HC3 is not defined.*row 3"),
        ({}, {"cov_type": "hc1"}, ValueError, "must be one of 'nonrobust', 'HC0'"),
        ({}, {"cov_type": "cluster"}, ValueError, "needs groups="),
        ({}, {"groups": "town"}, ValueError, "serves only cov_type='cluster'"),
    ],
)
def test_refusals(engine, change, options, error, message):
    with pytest.raises(error, match=message):
        fit_of(engine, T.assign(**change), **options)


@pytest.mark.parametrize("kind", ["pandas", "dask, known", "dask, unknown"])
def test_too_many_levels(engine, kind):
    with pytest.raises(ValueError, match="column 'month' has too many levels"):
        fit_of(engine, sales(17_000).assign(month=range(17_000)), kind=KINDS[kind])


def test_robust_errors_are_not_updated():
    with pytest.raises(ValueError, match="update cannot keep cov_type='HC1' right"):
        daskqr.regress(T[["x"]], T.y, cov_type="HC1").update(T[["x"]], T.y)


def test_a_change_in_a_column_without_effect_is_seen():
    rng, reads = np.random.default_rng(0), iter([1, 2])
    x, y = rng.normal(size=(2, 60))
    y -= sm.OLS(y, sm.add_constant(x)).fit().fittedvalues
    a = dask.array.from_delayed(dask.delayed(lambda: x[:, None] * next(reads))(), (60, 1), float)
    with pytest.raises(ValueError, match="differ from one read to the next"):
        daskqr.regress(a, y, cov_type="HC3")


def test_rows_that_change_between_the_passes():
    a = dask.array.zeros((60, 2), chunks=(20, 2)).map_blocks(lambda x: np.random.default_rng().random(x.shape))
    with pytest.raises(ValueError, match="differ from one read to the next"):
        daskqr.regress(a, np.arange(60.0), cov_type="HC0")


def test_a_shuffled_table_and_its_groups():
    t = categorical(dd.from_pandas(T, npartitions=4).sort_values("month"))
    fit = daskqr.regress(t[COLUMNS], t.y, cov_type="cluster", groups=t.town)
    assert_same_fit(fit, clustered(smf.ols(FORMULA, T), T.town))
    with pytest.warns(UserWarning, match="index of groups has the labels of a's index in another order"):
        daskqr.regress(T[["x"]], T.y, cov_type="cluster", groups=T.town[::-1])


@pytest.mark.parametrize("cov_type", ["HC3", "cluster"])
def test_errors_keep_their_digits_where_the_normal_equations_have_none(cov_type):
    """The last coefficient of a polynomial, and its error, do not depend on the origin."""
    x, options = np.arange(400.0) % 41 - 20, {"cov_type": cov_type, "groups": T.town if cov_type == "cluster" else None}
    model = sm.OLS(T.y.to_numpy(), np.vander(x, 4, increasing=True))
    reference = clustered(model, T.town) if cov_type == "cluster" else model.fit(cov_type=cov_type)
    for scale in (1, 2.0**-600):
        fit = daskqr.regress(np.vander(x + 10_000, 4, increasing=True)[:, 1:], T.y * scale, **options)
        assert_allclose([fit.stderr[-1] / scale, fit.f_value], [reference.bse[-1], reference.fvalue], rtol=1e-4)


def test_complex_errors():
    a, b, groups = random_matrix(90, 3, np.complex128), random_matrix(90, 1, np.complex128, seed=1)[:, 0], T.month[:90]
    influence = np.linalg.pinv(a) * (b - a @ np.linalg.lstsq(a, b)[0])
    assert_allclose(daskqr.regress(a, b, intercept=False, cov_type="HC0").cov, influence @ influence.conj().T)
    sums = influence @ pd.get_dummies(groups).to_numpy()
    fit = daskqr.regress(a, b, intercept=False, cov_type="cluster", groups=groups)
    assert_allclose(fit.cov, sums @ sums.conj().T * 3 / 2 * 89 / 87)
    assert list(fit.to_frame()) == ["coef", "stderr", "t", "p"]


def test_dummies_are_never_a_table():
    rng = np.random.default_rng(0)
    t = pd.DataFrame({"k": pd.Categorical(rng.integers(0, 100, 200_000)), "y": rng.random(200_000)})
    daskqr.regress(t[["k"]][:999], t.y[:999], cov_type="HC3")  # imports
    tracemalloc.start()
    with dask.config.set(scheduler="sync"):
        daskqr.regress(t[["k"]], t.y, cov_type="HC3").predict(t)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(t) * 100 * 8 / 5


def test_notebook_tables_escape_names():
    t = pd.DataFrame({"<b>x</b>": T.x, "$a$ & b": pd.Categorical(np.where(T.z > 0.5, "<script>", "<i>"))})
    for result in (daskqr.regress(t, T.y), daskqr.pca(t.assign(**{"$a$ & b": T.z}))):
        page = result._repr_html_()
        assert "&lt;b&gt;x&lt;/b&gt;" in page
        assert "<span>$</span>a<span>$</span> &amp; b" in page
        assert not any(tag in page for tag in ("<b>", "<script>", "<i>"))


DAYS = pd.Timestamp("2020-01-01") + pd.to_timedelta(T.month, "D")


@pytest.mark.parametrize(
    "values",
    [
        DAYS,
        DAYS.dt.tz_localize("Europe/Paris"),
        DAYS[0] + pd.to_timedelta(T.month, "ns"),
        (T.month / 10).astype("f4"),
        T.z > 0.5,
    ],
    ids=["days", "zoned", "nanoseconds", "float32", "bool"],
)
def test_one_value_is_one_level_from_any_source(values, tmp_path):
    t = T[["x", "y"]].assign(c=values)
    t[:100].to_csv(tmp_path / "0.csv", index=False)
    pl.from_pandas(t[100:200]).write_csv(tmp_path / "1.csv")
    t[200:].to_parquet(tmp_path / "2.parquet", index=False)
    files = daskqr.open_matrix(sorted(tmp_path.iterdir()), categories="c")
    model = smf.ols("y ~ x", t)
    assert_same_fit(
        daskqr.regress(files[["x"]], files["y"], cov_type="cluster", groups=files["c"]), clustered(model, t.c)
    )
    fit, expected = daskqr.regress(files[["x", "c"]], files["y"]), smf.ols("y ~ x + c", t.astype({"c": str})).fit()
    for rows in (t, t.astype({"c": "category"}), pl.from_pandas(t), pa.table(t)):
        assert_allclose(fit.predict(rows), expected.fittedvalues)
