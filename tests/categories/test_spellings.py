"""One value is one level or group however it is spelled, and what only looks alike gets a warning."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import daskqr
from tests.support.jobs import with_warnings
from tests.support.models import clustered

M = 90
KIND = np.arange(M) % 3
X, Y = np.random.default_rng(0).normal(size=(2, M))
BY_LEVEL = sm.OLS(Y, np.c_[np.ones(M), X, KIND == 1, KIND == 2]).fit()
BY_GROUP = sm.OLS(Y, sm.add_constant(X))

DAYS = pd.date_range("2020-01-01", periods=4)
HOURS = pd.to_timedelta([0, 20, 40.001, 60], "h")
SPELLINGS = {
    "bins": [pd.cut(KIND + 0.5, edges) for edges in ([0, 1, 2, 3], [0.0, 1.0, 2.0, 3.0])],
    "qcut": [pd.qcut(KIND * 1.5 + np.arange(M) / M, 3)] * 2,
    "bins of days": [pd.cut(DAYS[KIND], DAYS, right=False)] * 2,
    "bins of hours": [pd.cut(HOURS[KIND], HOURS, right=False)] * 2,
    "accents": [np.array(["a", "b", each])[KIND] for each in ("\u00fc", "u\u0308")],
    "months": [pd.period_range("2020-01", periods=3, freq="M")[KIND]] * 2,
    "durations": [HOURS[KIND]] * 2,
}


def table(labels):
    return pd.DataFrame({"x": X, "y": Y, "c": labels})


@pytest.mark.parametrize("case", SPELLINGS)
def test_every_library_spells_the_same_levels(case):
    first, later = (table(pd.Categorical(each)) for each in SPELLINGS[case])
    fit = daskqr.regress(first[["x", "c"]][:40], Y[:40])
    assert daskqr.regress(pa.table(first[["x", "c"]]), Y).names == fit.names
    for rows in (later[40:], dd.from_pandas(later[40:], 2), pa.table(later)[40:], pl.from_pandas(later)[40:]):
        updated = fit.update(rows, rows["y"])
        assert updated.names == fit.names
        assert_allclose(updated.coef, BY_LEVEL.params)
    assert_allclose(updated.predict(later[["x", "c"]].to_numpy()), BY_LEVEL.fittedvalues)


@pytest.mark.parametrize("case", ["bins", "accents", "months", "durations"])
def test_files_and_ranks_that_spell_differently(engine, tmp_path, case):
    first, later = (table(pd.Series(each).tolist()) for each in SPELLINGS[case])
    first[:30].to_csv(tmp_path / "0.csv", index=False)
    later[30:60].to_parquet(tmp_path / "1.parquet", index=False)
    later[60:].to_csv(tmp_path / "2.csv", index=False)

    def fits(api):
        t = daskqr.open_matrix(sorted(tmp_path.iterdir()), categories="c")
        by_group = api.regress(t[["x"]], t["y"], cov_type="cluster", groups=t["c"])
        return api.regress(t[["x", "c"]], t["y"]).predict(t), by_group.stderr

    def job(api, _):
        results, warned = with_warnings(lambda: fits(api))
        return *results, warned

    fitted, stderr, warned = engine.run(job, X, tall=[0])
    assert_allclose(fitted, BY_LEVEL.fittedvalues)
    assert_allclose(stderr, clustered(BY_GROUP, KIND).bse)
    assert warned == []


def test_bins_that_differ_stay_apart():
    bins = ["(0, 1]", "[0, 1)", "(0, 1.5]", "(0.0, 1.0]", "(0,1]"]
    fit = daskqr.regress(table(pd.Categorical(bins * (M // 5), bins))[["c"]], Y, intercept=False)
    assert fit.names == [f"c[{each}]" for each in bins[:3]]


HOLDERS = {
    "list": list,
    "pandas": pd.Series,
    "dask array": lambda labels: da.from_array(labels, chunks=7),
    "dask series": lambda labels: dd.from_pandas(pd.Series(labels), npartitions=2),
}


@pytest.mark.parametrize(
    ("pair", "holder"),
    [
        (("02", "2"), "list"),
        (("NY", "ny"), "dask array"),
        (("NY", "NY "), "dask series"),
        (("-7", "-7.00"), "pandas"),
        (("1", "True"), "pandas"),
        (("O'Hare", "O\u2019Hare\u200b"), "list"),
        (("fin", "\ufb01n"), "list"),
        (("0.3", "0.30000000000000004"), "list"),
    ],
)
def test_groups_that_look_alike_in_the_first_and_last_rows(engine, pair, holder):
    labels = np.array([pair[0], *(f"{i % 12}_{i % 4}1" for i in range(M - 3)), "1_111", pair[1]])

    def job(api, rows):
        def stderr():
            return api.regress(X[rows, None], Y[rows], cov_type="cluster", groups=HOLDERS[holder](labels[rows])).stderr

        return with_warnings(stderr)

    stderr, warned = engine.run(job, np.arange(M), wrap=lambda rows: rows)
    assert warned == [f"the groups have the labels {pair[0]!r} and {pair[1]!r}; if they are one, spell them alike"]
    assert_allclose(stderr, clustered(BY_GROUP, labels).bse)


def test_the_last_file_alone_has_a_guessed_encoding_and_a_look_alike(engine, tmp_path):
    words = np.array(["Bern", "2", "Z\u00fcrich"])[KIND]
    table(words)[:60].to_csv(tmp_path / "0.csv", index=False)
    table([*words[:-2], "02", words[-1]])[60:].to_csv(tmp_path / "1.csv", index=False, encoding="cp1252")

    def job(api, _):
        t = daskqr.open_matrix(tmp_path, categories="c")
        _, of_levels = with_warnings(lambda: api.regress(t[["x", "c"]], t["y"]))
        fit, of_groups = with_warnings(lambda: api.regress(t[["x"]], t["y"], cov_type="cluster", groups=t["c"]))
        return of_levels, of_groups, fit

    *both, fit = engine.run(job, X)
    assert "clustered in 4 groups" in str(fit)
    for guess, look_alike in both:
        assert "1.csv: it is not UTF-8" in guess and guess.endswith("with encoding=")
        assert "'02' and '2'" in look_alike


def test_a_letter_that_holds_the_separators_byte_names_the_encoding(tmp_path):
    words = np.array(["a", "b", "c"], object)[KIND]
    words[-2] = "\u30dd"  # 0x83 0x7c
    table(words)[["c", "x", "y"]].to_csv(path := tmp_path / "t.csv", index=False, sep="|", encoding="shift-jis")
    with pytest.raises(ValueError, match="encoding must be named with encoding="):
        daskqr.tsqr_r(daskqr.open_matrix(path, columns=["x", "y"])).compute()
    r = daskqr.tsqr_r(daskqr.open_matrix(path, columns=["x", "y"], encoding="shift-jis")).compute()
    assert_allclose(abs(r), abs(np.linalg.qr(np.c_[X, Y], "r")))
