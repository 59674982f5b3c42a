"""`daskqr trend`, and `regress` with `--by` and `--absorb`."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
import zarr
from numpy.testing import assert_allclose

from daskqr.cli import maps
from tests.support.fields import assert_like_statsmodels, gappy, saved, years_of
from tests.support.models import sales
from tests.support.processes import python, run, run_ok

T, FIELD = sales(), gappy()


@pytest.mark.parametrize("ranks", [None, pytest.param(3, marks=pytest.mark.mpi)])
def test_a_trend_of_two_files(daskqr, tmp_path, ranks):
    FIELD[25:].fillna(-999).to_netcdf("b.nc")
    FIELD[:25].to_netcdf("a.nc")
    words = ["trend", "b.nc", "a.nc", "--missing=-999", "--select", "time=2002:2004", "-o", "out.nc", "--plot", "a.png"]
    if ranks:
        facts = json.loads(run_ok(python("-m", "daskqr", *words, "--json", ranks=ranks), cwd=tmp_path).stdout)
    else:
        facts = daskqr.json(*words)
    assert_like_statsmodels(found := saved("out.nc"), FIELD[12:], {"trend": years_of(FIELD[12:])})
    assert (facts["n_steps"], facts["n_cells"], facts["units"]) == (28, found.r_squared.count(), "K year-1")
    assert_allclose(facts["median"], found.coef[1].median())


def test_the_hatching_covers_the_insignificant_cells(daskqr, monkeypatch):
    monkeypatch.setattr(maps, "save_figure", lambda figure, path: (figures.append(figure), path.touch()))
    figures, field = [], FIELD + 30 * years_of(FIELD) * (FIELD.lat > 0)
    field.rename("sst").to_netcdf("a.nc")
    assert "that assumes independent steps" in daskqr("trend", "a.nc", "-o", "out.zarr", "--plot", "a.png").out
    p = saved("out.zarr").p_value[1].to_series()
    points = [(lon, lat) for lat, lon in p.index]
    covered = sum(each.get_path().contains_points(points) for each in figures[0].axes[0].patches)
    assert (covered == (p >= 0.05)).all() and 0 < covered.sum() < p.count()


@pytest.mark.parametrize(
    "encodings",
    [
        [{"dtype": "f4"}, {}],
        [{"dtype": "i2", "scale_factor": step, "add_offset": 285, "_FillValue": -32767} for step in (0.0013, 0.00171)],
        [{"dtype": "f4"}, {"dtype": "i2", "scale_factor": 0.07, "add_offset": 285.02, "_FillValue": -32767}],
    ],
    ids=["precision", "packing", "coarse packing in the later file"],
)
def test_a_constant_that_two_files_round_differently(daskqr, encodings):
    field = FIELD.where(FIELD.lat < 90, 271.3507)
    for name, steps, encoding in zip(("a.nc", "b.nc"), (field[:20], field[20:]), encodings, strict=True):
        steps.to_netcdf(name, encoding={"sst": encoding})
    assert "4 cell(s) have a significant slope, but vary so little" in daskqr("trend", "a.nc", "b.nc").err
    assert "vary so little" not in daskqr("trend", "a.nc").err


@pytest.mark.parametrize(("ids", "encoding"), [(["OSL", "MIA"], {}), ([7, 3], {}), ([7, 3], {"_FillValue": -1})])
def test_stations_in_another_order_in_a_later_file(daskqr, ids, encoding):
    values = np.random.default_rng(0).normal(size=(FIELD.time.size, 2))
    stations = xr.Dataset({"tas": (["time", "station"], values), "id": ("station", ids)}, {"time": FIELD.time})
    parts = {"a.nc": {"time": slice(20)}, "b.nc": {"time": slice(20, None)}}
    for name, part in (parts | {"c.nc": parts["b.nc"] | {"station": [1, 0]}}).items():
        stations.isel(part).to_netcdf(name, encoding={"id": encoding})
    assert "differ in" not in daskqr("trend", "a.nc", "b.nc").err
    assert "differ in 'id', but are joined by position along 'station'" in daskqr("trend", "a.nc", "c.nc").err


def test_too_short_for_a_trend(daskqr):
    FIELD[:2].to_netcdf("a.nc")
    assert "3 or more steps" in daskqr.error("trend", "a.nc")


@pytest.mark.mpi
def test_one_series_needs_one_process(daskqr):
    FIELD.mean(["lat", "lon"]).to_netcdf("a.nc")
    words = ["trend", "a.nc", "--dataset", "sst"]
    refused = run(python("-m", "daskqr", *words, ranks=2))
    assert refused.returncode and "run the command as one process" in refused.stderr
    assert daskqr.json(*words)["n_cells"] == 1


def test_zeros_that_a_store_takes_for_gaps_are_told_of(daskqr):
    rain = np.random.default_rng(0).integers(0, 4, (20, 5)).astype(float)
    store = zarr.open_group("a.zarr", mode="w", zarr_format=2)
    store.create_array("rain", data=rain, attributes={"_ARRAY_DIMENSIONS": ["time", "x"]})
    assert "0 counts as missing, since it equals the store's fill value" in daskqr("trend", "a.zarr").err
    assert "the value 0 at x[0] equals the store's fill value" in daskqr.error("eof", "a.zarr", "-k", 1)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_table_of_groups(daskqr, suffix):
    t = T.assign(key=np.resize(["=1+1", "007", "-5", 'a,"b"', "é", "'=1+1"], len(T)), x=T.x.where(T.index != 7))
    t.to_csv("t.csv", index=False)
    found = daskqr.json(
        "regress", "t.csv", "--target", "y", "--columns", "x", "--by", "key", "--drop-missing", "-o", f"o{suffix}"
    )
    assert (found["keys"], found["n_dropped"]) == (sorted(set(t.key)), 1)
    if suffix == ".csv":
        with open("o.csv", encoding="utf-8-sig") as file:  # noqa: PTH123
            assert [row[0] for row in csv.reader(file)] == ["key", "''=1+1", "-5", "007", "'=1+1", 'a,"b"', "é"]
        assert "2 text(s) got a ' in front" in daskqr.notices
    table = pd.read_csv("o.csv") if suffix == ".csv" else pd.read_parquet("o.parquet")
    assert suffix == ".csv" or list(table.key) == found["keys"]
    theirs = [smf.ols("y ~ x", rows).fit() for _, rows in t.groupby("key")]
    assert_allclose(table[["coef[x]", "p[x]", "n_rows"]], [[x.params.x, x.pvalues.x, x.nobs] for x in theirs])
    assert_allclose(found["stderr"], [x.bse for x in theirs])


def test_numbers_as_keys_are_no_column_and_ascend_as_numbers(daskqr):
    T[["x", "month", "y"]].to_csv("t.csv", index=False)
    found = daskqr.json("regress", "t.csv", "--target", "y", "--by", "month")
    assert (found["keys"], found["names"]) == ([2, 10, 11], ["intercept", "x"])
    assert ".csv or .parquet" in daskqr.error("regress", "t.csv", "--target", "y", "--by", "month", "-o", "o.npz")
    assert "takes one column" in daskqr.error("regress", "t.csv", "--target", "y", "--absorb", "month", "--absorb", "x")
    assert "plain errors" in daskqr.error("regress", "t.csv", "--target", "y", "--by", "month", "--cov-type", "HC1")


@pytest.mark.parametrize("option", ["--by", "--absorb"])
def test_keys_with_two_decimal_marks_are_told_of(daskqr, option):
    x, y = np.random.default_rng(0).normal(size=(2, 40))
    doses = pd.DataFrame({"dose": np.tile([0.5, 2.5], 20), "x": x, "y": y})
    doses[:20].to_csv("a.csv", index=False)
    doses[20:].to_csv("b.csv", index=False, sep=";", decimal=",")
    arguments = "--target", "y", "--columns", "x", option, "dose"
    assert "the labels '0,5' and '0.5'" in daskqr("regress", "a.csv", "b.csv", *arguments).err
    assert "labels" not in daskqr("regress", "b.csv", *arguments).err


def test_an_absorbed_column(daskqr):
    T.to_parquet("t.parquet")
    found = daskqr.json(
        "regress", "t.parquet", "--target", "y", "--columns", "x", "--absorb", "town", "--cov-type", "HC1"
    )
    theirs = smf.ols("y ~ x + town", T).fit(cov_type="HC1", use_t=True)
    assert_allclose(
        [found[name] for name in ("coef", "stderr", "p_values")],
        [[x.x] for x in (theirs.params, theirs.bse, theirs.pvalues)],
    )
    assert (found["n_levels"], found["n_singletons"]) == (23, 0)
