"""`regress_field`, against statsmodels on each cell."""

import datetime

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from numpy.testing import assert_allclose

import daskqr
from daskqr.fields import cell_fits
from tests.support.fields import assert_like_statsmodels, gappy, years_of
from tests.support.jobs import silently, with_warnings

FIELD = gappy()
RNG = np.random.default_rng(1)
INDEX = xr.DataArray(RNG.normal(size=FIELD.time.size), {"time": FIELD.time})
WIND = FIELD.copy(data=RNG.normal(size=FIELD.shape)).where(lambda x: x < 1.5).assign_attrs(units="m s-1")


def test_a_trend_per_year(engine):
    found = engine.on_grid(lambda api, field: silently(lambda: api.regress_field(field, "time")), FIELD, "lat")
    assert_like_statsmodels(found, FIELD, {"trend": years_of(FIELD)})
    assert list(found.term_units.values) == ["K", "K year-1"] and found.coef.dims == ("term", "lat", "lon")


@pytest.mark.parametrize("chunks", [None, {"time": 1}, {"time": 7, "lat": 2}, {"lon": 1}], ids=str)
def test_series_fields_and_weights_by_label_in_any_chunks(engine, chunks):
    longer = xr.concat([INDEX, INDEX.assign_coords(time=INDEX.time - pd.Timedelta(days=5))], "time")[::-1]
    weights = (abs(INDEX) * (INDEX > -1) * (2 + np.sin(FIELD.lon))).T

    def job(api, field):
        predictors = xr.Dataset({"wind": WIND[:, ::-1].T.chunk(time=5), "index": longer})
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cell_fits, "_JOINED_VALUES", 1)
            patch.setattr(cell_fits, "_SLAB_VALUES", 100)
            return api.regress_field(field.chunk(chunks) if chunks else field, "time", predictors, weights=weights)

    found = engine.on_grid(job, FIELD.transpose("lon", "time", "lat"), "lat")
    assert_like_statsmodels(found, FIELD, {"wind": WIND, "index": INDEX}, weights)


def test_short_chunks_share_their_triangles(kernel, monkeypatch):
    monkeypatch.setattr(cell_fits, "_JOINED_VALUES", 1)
    made, of = [], cell_fits.Centred.of
    monkeypatch.setattr(cell_fits.Centred, "of", lambda runs: made.append(1) or of(runs))
    found = daskqr.regress_field((FIELD + 1e9).chunk(time=1), "time")
    assert len(made) == 5  # for 40 steps
    found["coef"][0] -= 1e9
    assert_like_statsmodels(found.sel(term=["trend"]), (FIELD + 1e9) - 1e9, {"trend": years_of(FIELD)})


def test_a_model_calendar_a_single_series_and_integers():
    times = xr.date_range("0001-01-01", periods=30, freq="MS", calendar="360_day", use_cftime=True)
    series = xr.DataArray(RNG.integers(0, 100, 30), {"time": times})
    found = daskqr.regress_field(series, "time")
    theirs = sm.OLS(series.values, sm.add_constant((np.arange(30) - 14.5) / 12)).fit()
    assert_allclose([found.coef, found.stderr, found.p_value], [theirs.params, theirs.bse, theirs.pvalues])


def test_constant_cells_and_constant_predictors(engine):
    field, wind = FIELD.where(FIELD.lon > 0, -1.8), WIND.where(WIND.lon != WIND.lon[1], 0.1)

    def job(api, field):
        found, said = with_warnings(lambda: api.regress_field(field, "time", xr.Dataset({"w": wind, "i": INDEX})))
        return found.assign_attrs(said=said)

    found = engine.on_grid(job, field, "lat")
    assert [each.partition(" a predictor")[0] for each in found.said] == ["in 3 cell(s)"]
    ice = found.isel(lon=0)
    assert_allclose(ice.coef.T, [[-1.8, 0, 0]] * 5, rtol=1e-15, atol=0)
    assert ice.p_value[1:].isnull().all() and ice.r_squared.isnull().all()
    assert found.coef.sel(term="w")[:, 1].isnull().all()
    assert_like_statsmodels(found.isel(lon=[1], term=[0, 2]), field[..., [1]], {"i": INDEX})


@pytest.mark.parametrize(
    "derived",
    [
        lambda sst: sst - 273.15,
        lambda sst: sst.resample(time="YS").mean(),
        lambda sst: sst.groupby("time.month") - sst.groupby("time.month").mean(),
    ],
    ids=["celsius", "yearly means", "anomalies"],
)
def test_a_constant_that_files_pack_differently_is_told_of_after_arithmetic(tmp_path, derived):
    times, paths = pd.date_range("1990", periods=240, freq="MS"), [tmp_path / "a.nc", tmp_path / "b.nc"]
    sst = xr.DataArray(np.random.default_rng(0).normal(285, 2, (240, 3)), {"time": times}, ["time", "x"], "sst")
    sst[:, 0] = 271.35
    for path, half, step in zip(paths, (sst[:120], sst[120:]), (0.00083, 0.00071), strict=True):
        half.to_netcdf(
            path, encoding={"sst": {"dtype": "i2", "scale_factor": step, "add_offset": 284, "_FillValue": -32767}}
        )
    with xr.open_mfdataset(paths) as joined:
        found, (said,) = with_warnings(lambda: daskqr.regress_field(derived(joined.sst), "time"))
    assert found.p_value[1, 0] < 1e-3 and said.startswith("1 cell(s) have a significant slope, but vary so little")
    silently(lambda: daskqr.regress_field(derived(sst), "time"))


def test_predictors_that_share_no_step():
    predictors = xr.Dataset({"even": INDEX.where(FIELD.time.isin(FIELD.time[::2])), "odd": INDEX[1::2]})
    found, said = with_warnings(lambda: daskqr.regress_field(FIELD, "time", predictors))
    assert not found.n_steps.any() and [each.partition(",")[0] for each in said] == [
        "no cell has more values than terms"
    ]


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "double[pyarrow]"])
def test_a_predictor_of_pandas_nullable_numbers(dtype):
    counts = (10 * INDEX).round().where(INDEX < 1)
    predictors = counts.to_series().astype(dtype).to_frame("count").to_xarray()
    assert_like_statsmodels(daskqr.regress_field(FIELD, "time", predictors), FIELD, {"count": counts})


def test_steps_that_repeat_get_a_warning_with_predictors_too():
    with pytest.warns(UserWarning, match="10 of the steps along 'time' have the time of another"):
        daskqr.regress_field(xr.concat([FIELD, FIELD[30:]], "time"), "time", INDEX)


def test_steps_that_a_predictor_lacks_are_gaps():
    with pytest.warns(UserWarning, match="'x0' lack 4 of the field's steps, such as time=2001-01-01"):
        found = daskqr.regress_field(FIELD, "time", INDEX[4:])
    assert_like_statsmodels(found, FIELD[4:], {"x0": INDEX[4:]})


@pytest.mark.parametrize("dim", ["time", "step"])
def test_times_that_are_numbers_from_other_days(dim):
    def series(values, since):
        return xr.DataArray(values, {"time": (dim, np.arange(30.0), {"units": f"days since {since}"})}, dim)

    field, predictor = series(2 * INDEX.values[:30], "2000-01-01"), series(INDEX.values[10:], "2000-01-11")
    with pytest.warns(UserWarning, match="lack 10 of" if dim == "time" else "another 'time'"):
        assert np.isclose(daskqr.regress_field(field, dim, predictor).coef[1], 2) == (dim == "time")


def test_auxiliary_times_with_a_large_offset_show_a_mismatch():
    series = xr.DataArray(INDEX.values, {"day": ("step", 2_451_545.0 + np.arange(40))}, "step")
    with pytest.warns(UserWarning, match="another 'day'"):
        daskqr.regress_field(series[1:], "step", series[:-1])


LATER = INDEX.assign_coords(time=INDEX.time + pd.Timedelta(days=14))
REFUSED = {
    "infinity in the field at lat=.*, time=2001-03": (FIELD.where(FIELD.time != FIELD.time[2], np.inf), None, None),
    "infinity in 'x0' at": (FIELD, INDEX.where(INDEX < 1, np.inf), None),
    "have no label time=2001-01-01.*start at time=2001-01-15": (FIELD, LATER, None),
    "have no label lon=": (FIELD, WIND[..., 1:], None),
    "do not lie along 'time'": (FIELD, FIELD.lon, None),
    "lie along 'member'": (FIELD, INDEX.expand_dims(member=2), None),
    "none called 'intercept'": (FIELD, INDEX.rename("intercept"), None),
    "must be an xarray Dataset": (FIELD, INDEX.values, None),
    "takes real numbers": (FIELD * 1j, None, None),
    "weights must be finite and not negative .* -1.0 at": (FIELD, None, -INDEX / INDEX),
    "weights must be finite .* nan at": (FIELD, None, abs(LATER)),
    "no steps": (FIELD[:0], None, None),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input(engine, message):
    field, predictors, weights = REFUSED[message]
    with pytest.raises((ValueError, TypeError), match=message):
        engine.on_grid(lambda api, own: api.regress_field(own, "time", predictors, weights=weights), field, "lat")


@pytest.mark.mpi
def test_ranks_without_cells_or_with_other_steps(three_ranks):
    found = three_ranks.run(lambda comm: daskqr.mpi.regress_field(FIELD[:, : 9 * (comm.rank == 1)].chunk(), "time"))
    assert [each.n_steps.size for each in found] == [0, FIELD[0].size, 0]
    with pytest.raises(ValueError, match="disagree on the steps"):
        three_ranks.run(lambda comm: daskqr.mpi.regress_field(FIELD[comm.rank :: 3], "time"))


def test_triangles_over_the_limit_are_refused_unread(monkeypatch):
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "1e-6")
    with pytest.raises(ValueError, match="triangles of 20 cells.*smaller chunks"):
        daskqr.regress_field(FIELD.chunk().map_blocks(pytest.fail, template=FIELD.chunk()), "time")


def labelled(x, name, labels, *, indexed):
    x = x.drop_vars("time").assign_coords({name: ("time", labels)}).drop_indexes(name, errors="ignore")
    return x.set_xindex(name) if indexed else x


DATES, STEPS = FIELD.time.values, 1980 + np.arange(FIELD.time.size)


@pytest.mark.parametrize(
    ("labels", "of_field", "of_predictor"),
    [
        (DATES, ("time", False), ("time", True)),
        (DATES, ("XTIME", False), ("time", True)),
        (DATES, ("time", True), ("XTIME", False)),
        (DATES, ("date", True), ("date", True)),
        (STEPS, ("year", False), ("time", True)),
        (STEPS.astype(str), ("year", False), ("time", True)),
    ],
)
def test_a_predictor_that_is_paired_by_position(labels, of_field, of_predictor):
    field, index = (
        labelled(x, name, labels, indexed=has) for x, (name, has) in ((FIELD, of_field), (INDEX, of_predictor))
    )
    found = silently(lambda: daskqr.regress_field(field, "time", index))
    assert_allclose(found.coef, daskqr.regress_field(FIELD, "time", INDEX).coef)
    with pytest.warns(UserWarning, match="have another '.*' than the field, but are paired .* by position"):
        daskqr.regress_field(field, "time", index[::-1])


def test_weights_beside_latitudes_that_are_no_index():
    with pytest.warns(UserWarning, match="weights have another 'lat' than the field"):
        daskqr.regress_field(FIELD.drop_indexes("lat"), "time", weights=(FIELD.lat + 100)[::-1])


GRID, DEGREES = ("lat", "lon"), {"units": "degrees_north"}
NORTH = np.add.outer(2.0 * np.arange(FIELD.lat.size), 0.1 * np.arange(FIELD.lon.size))
WITH_A_GAP = np.where(NORTH == 0, np.nan, NORTH)
PLACES = {
    "another name": ({"XLAT": (GRID, WITH_A_GAP.astype("f4")), "north": 0}, {"north": (GRID, WITH_A_GAP)}),
    "metres": ({"north": (GRID, 5.2e6 + NORTH)}, {"north": (GRID, 5.2e6 + NORTH)}),
    "one index": ({"lon": FIELD.lon, "XLAT": (GRID, NORTH)}, {"lon": FIELD.lon, "north": (GRID, NORTH)}),
    "at each step": (
        {"XLAT": (("time", *GRID), np.tile(NORTH, (FIELD.time.size, 1, 1)), DEGREES)},
        {"north": (GRID, NORTH, DEGREES)},
    ),
}


@pytest.mark.parametrize("case", PLACES)
def test_a_curvilinear_grid_that_is_upside_down(case):
    field, wind = (x.drop_vars(GRID).assign_coords(own) for x, own in zip((FIELD, WIND), PLACES[case], strict=True))
    silently(lambda: daskqr.regress_field(field, "time", wind))
    with pytest.warns(UserWarning, match="have another 'north' than the field"):
        daskqr.regress_field(field, "time", wind.isel(lat=slice(None, None, -1)))


@pytest.mark.parametrize("dtype", ["Float64", "float64[pyarrow]", "int64[pyarrow]", "string", "category"])
@pytest.mark.parametrize("gap", [3, None])
def test_stations_with_coordinates_of_pandas_types(dtype, gap):
    codes = pd.array([1, 2, gap, 4], "Int64").astype(dtype)
    field = xr.DataArray(RNG.normal(size=(9, 4)), {"time": range(9), "code": ("station", codes)}, ["time", "station"])
    weights = xr.ones_like(field.isel(time=0, drop=True))
    found = silently(lambda: daskqr.regress_field(field, "time", weights=weights))
    assert_allclose(found.coef.sel(term="trend"), np.polyfit(range(9), field.values, 1)[0])
    with pytest.warns(UserWarning, match="weights have another 'code' than the field"):
        daskqr.regress_field(field, "time", weights=weights[::-1])


def test_stations_with_dates_that_pandas_cannot_index():
    opened = np.array([datetime.datetime.fromisoformat(f"2000-01-01T00:00+0{hours}:00") for hours in range(4)])
    field = xr.DataArray(
        RNG.normal(size=(9, 4)), {"time": range(9), "opened": ("station", opened)}, ["time", "station"]
    )
    weights = xr.ones_like(field.isel(time=0, drop=True))
    with pytest.warns(UserWarning, match="weights have another 'opened' than the field"):
        daskqr.regress_field(field, "time", weights=weights[::-1])
