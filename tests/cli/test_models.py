"""regress with --categories, --cov-type and --groups."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import zarr
from numpy.testing import assert_allclose

from daskqr.files.formats import delimited
from daskqr.files.text import chunk
from tests.support.models import clustered, our_name, sales
from tests.support.processes import python, run_ok

T = sales()
LINE = [
    "--target",
    "y",
    "--columns",
    "x,z",
    "--categories",
    "shop",
    "--categories=month",
    "--cov-type",
    "cluster",
    "--groups",
    "town",
]


def assert_like_statsmodels(found, t=T, formula="y ~ x + z + shop + C(month)"):
    reference = clustered(smf.ols(formula, t), t.town)
    at = [list(found["names"]).index(our_name(name)) for name in reference.params.index]
    assert len(at) == len(found["names"])
    assert_allclose(np.array(found["coef"])[at], reference.params)
    assert_allclose(np.array(found["cov"])[np.ix_(at, at)], reference.cov_params())
    assert found["cov_type"] == "cluster"


WRITERS = {
    "plain": lambda t: t.to_csv("a.csv", index=False),
    "German": lambda t: t.to_csv("a.csv", index=False, sep=";", decimal=",", encoding="cp1252", lineterminator="\r\n"),
    "odd blanks": lambda t: Path("a.csv").write_text(t.to_csv(index=False).replace("town 1", "town\xa01", 5)),
    "quoted": lambda t: t.to_csv("a.csv", index=False, quoting=1),
    "spaces": lambda t: t.to_csv("a.csv", index=False, sep=" "),
    "padded": lambda t: Path("a.csv").write_text(t.to_csv(index=False, sep="|", quoting=2).replace("|", "| ")),
    "whole numbers as floats": lambda t: t.astype({"month": float}).to_csv("a.csv", index=False, sep="\t"),
    "a level first, and comments": lambda t: Path("a.csv").write_text(
        t[["month", *t.columns.drop("month")]].to_csv(index=False) + "# a,b,c,d,e,f,g\n,,,,,,\n"
    ),
}


@pytest.mark.parametrize("through_arrow", [True, False])
@pytest.mark.parametrize("style", WRITERS)
def test_text_in_many_chunks(daskqr, monkeypatch, style, through_arrow):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 5000)
    if not through_arrow:
        monkeypatch.setattr(chunk.Chunk, "_through_arrow", lambda *_: None)
    WRITERS[style](T)
    assert_like_statsmodels(daskqr.json("regress", "a.csv", *LINE))


def test_default_columns_and_outputs(daskqr):
    t = T.assign(
        town=pd.factorize(T.town)[0] + 2**60, shop=T.shop.map({"d": "007", "b c": "7", "é": "1D3", "a,1": "1E3"})
    )
    t.to_csv("a.csv", index=False)
    line, formula = [*LINE[:2], *LINE[4:]], "y ~ x + z + w + shop + C(month)"
    t = t.assign(shop=pd.Categorical(t.shop, ["007", "1D3", "1E3", "7"]))
    for name in ("fit.npz", "fit.zarr"):
        status, out, err = daskqr("regress", "a.csv", *line, "-o", name)
        assert (status, err.count("\n")) == (0, 1) and "has the levels '007' and '7'" in err
        assert "levels are compared with shop[007], month[2]" in out
    with np.load("fit.npz") as saved:
        assert_like_statsmodels(saved, t, formula)
    group = zarr.open_group("fit.zarr")
    assert_like_statsmodels({**group.attrs, "coef": group["coef"][:], "cov": group["cov"][:]}, t, formula)


def test_numbers_in_an_array_as_levels_and_markers(daskqr):
    np.save("a.npy", np.c_[T.y, T.x, T.month.where(T.index > 2, -999)])
    found = daskqr.json("regress", "a.npy", "--target", 0, "--categories", 2, "--missing=-999", "--drop-missing")
    assert (found["names"], found["n_dropped"]) == (["intercept", "x1", "x2[10]", "x2[11]"], 3)
    assert_allclose(np.sort(found["coef"]), np.sort(smf.ols("y ~ x + C(month)", T[3:]).fit().params))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--columns", "x,shop"], "named in --categories"),
        (["--categories", "shops"], "there is no column 'shops'"),
        (["--categories", "y"], "the target is also in"),
        (["--groups", "town"], "--cov-type cluster and --groups go together"),
        (["--cov-type", "HC4"], "invalid choice"),
        (["--categories", "shop"], "missing value or NaN in a.csv, line 5, column 'shop'"),
        (["--cov-type", "cluster", "--groups", "shop"], "missing value in a.csv, line 5, column 'shop'"),
    ],
)
def test_refusals(daskqr, options, message):
    T.assign(shop=T.shop.where(T.index != 3)).to_csv("a.csv", index=False)
    assert message in daskqr.error("regress", "a.csv", "--target", "y", *options)


def test_use_t_and_few_groups(daskqr):
    T.to_csv("a.csv", index=False)
    found = daskqr.json("regress", "a.csv", *LINE[:4], "--cov-type", "cluster", "--groups", "month", "--use-t")
    reference = smf.ols("y ~ x + z", T).fit(cov_type="cluster", cov_kwds={"groups": T.month}, use_t=True)
    assert_allclose(found["p_values"], reference.pvalues)
    assert found["use_t"] and "only 3 groups for 3 coefficients" in daskqr.notices
    assert "use_t" not in daskqr.json("regress", "a.csv", *LINE)


@pytest.mark.parametrize("through_arrow", [True, False])
@pytest.mark.parametrize("options", [["--categories", "town"], ["--cov-type", "cluster", "--groups", "town"]])
def test_a_guessed_encoding_late_in_the_file(daskqr, monkeypatch, options, through_arrow):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", 5000)
    if not through_arrow:
        monkeypatch.setattr(chunk.Chunk, "_through_arrow", lambda *_: None)
    t = T.assign(shop="d", town=T.town.where(T.index < 395, "Казань"))
    t.to_csv("a.csv", index=False, encoding="cp1251")
    line = ["regress", "a.csv", *LINE[:4]]
    assert daskqr(*line).err == ""
    assert daskqr(*line, *options).err.count("--encoding") == 1
    assert daskqr(*line, *options, "--encoding", "cp1251").err == ""
    assert "it is not in utf-8" in daskqr.error(*line, *options, "--encoding", "utf-8")


def test_a_guessed_encoding_of_names(daskqr):
    T[["x", "y"]].rename(columns={"y": "цена"}).to_csv("a.csv", index=False, encoding="cp1251")
    assert "--encoding" in daskqr("r", "a.csv").err
    assert "--encoding" in daskqr.error("regress", "a.csv", "--target", "цена")
    assert daskqr("regress", "a.csv", "--target", "цена", "--encoding", "cp1251")[::2] == (0, "")


def test_bins_and_periods_in_parquet_before_pandas_is_imported(daskqr):
    bins = pd.cut(T.z, [0, 0.5, 1]).astype("interval[float64, right]")
    months = pd.PeriodIndex.from_fields(year=[2020] * len(T), month=T.month, freq="M")
    T.assign(bin=bins, month=months).to_parquet("a.parquet")
    line = ["regress", "a.parquet", *LINE[:4], "--categories", "bin,month", "--json"]
    names = json.loads(run_ok(python("-m", "daskqr", *line)).stdout)["names"]
    assert names[3:] == ["bin[(0.5, 1.0]]", "month[2020-10]", "month[2020-11]"]


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "engine"), [(4, "mpi"), (2, "dask-mpi")])
def test_under_mpiexec(daskqr, ranks, engine):
    t = T.assign(town=T.town.where(T.index < 399, "Town 1"))
    for i in range(3):
        t[150 * i :][:150].to_parquet(f"{i}.parquet", index=False)
    line = ["regress", "0.parquet", "1.parquet", "2.parquet", *LINE, "--json", "--engine", engine]
    done = run_ok(python("-m", "daskqr", *line, ranks=ranks))
    assert_like_statsmodels(json.loads(done.stdout), t)
    assert done.stderr.count("the labels 'Town 1' and 'town 1'") == 1
