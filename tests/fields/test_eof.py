import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskqr
from daskqr.fields import grid
from tests.support.fields import PACIFIC, assert_like_eofs, cosines, ocean


def eof(engine, field, dim="time", along="lat", k=3, **options):
    return engine.on_grid(lambda api, part: api.eof(part, dim, k=k, **options), field, along)


def test_the_pacific_shows_el_nino(engine):
    sst = xr.open_dataset(PACIFIC).sst.load()
    found = eof(engine, sst, along="latitude", weights=cosines(sst.latitude))
    assert_like_eofs(found, sst, cosines(sst.latitude))
    warmest = found.modes.sel(mode=1).where(lambda x: x == x.max(), drop=True)
    assert abs(warmest.latitude) < 5 and 180 < warmest.longitude < 270
    assert set(found.time[found.scores.sel(mode=1).argsort().values[-3:]].dt.year.values) > {1983, 1998}


LAYOUTS = {
    "in memory": lambda x: x,
    "time last": lambda x: x.transpose("lon", "lat", "time"),
    "time between": lambda x: x.transpose("lon", "time", "lat").copy(),
    "chunks of the grid": lambda x: x.chunk(lat=5, lon=8),
    "small chunks": lambda x: x.chunk(lat=2, lon=3),
    "a chunk a step": lambda x: x.chunk(time=1),
    "two levels": lambda x: xr.concat([x, x**2 / 500], xr.Variable("depth", [5, 15])).chunk(depth=1, time=7),
    "more steps than cells": lambda x: x[:, 1:5, 2:5],
    "one longitude": lambda x: x.isel(lon=0),
    "fewer latitudes than ranks": lambda x: x[:, 4:6],
    "the same in chunks of steps": lambda x: x[:, 4:6].chunk(time=10),
    "curvilinear": lambda x: x.assign_coords(height=x.lat * x.lon, month=x.time.dt.month),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(engine, layout):
    field = LAYOUTS[layout](ocean())
    weights = cosines(field.lat)
    assert_like_eofs(eof(engine, field, weights=weights[::-1]), field.compute(), weights)


def test_a_rank_with_only_a_pole_whose_cosine_is_rounded_below_0(engine):
    field = ocean()[:, ::4]
    weights = np.cos(np.deg2rad(field.lat))
    assert weights[0] < 0
    assert_like_eofs(eof(engine, field, weights=weights), field, weights.astype(float).clip(0))


@pytest.mark.parametrize("chunks", [None, {"time": 1}, {"lat": 7, "lon": 4}])
def test_a_file_in_many_chunks(engine, tmp_path, monkeypatch, chunks):
    field = ocean(5, 40, 30)
    field.to_netcdf(tmp_path / "sst.nc", encoding={"sst": {"chunksizes": (5, 3, 7), "zlib": True}})

    def job(api, part):
        with pytest.MonkeyPatch.context() as patch, xr.open_dataarray(tmp_path / "sst.nc", chunks=chunks) as stored:
            patch.setattr(grid, "_CHUNK_BYTES", 1)
            return api.eof(stored.sel(lat=slice(*part.lat.values[[0, -1]])), "time", k=2)

    assert_like_eofs(engine.on_grid(job, field, "lat"), field)


def test_all_modes_rebuild_the_anomalies_even_where_there_is_no_weight(engine):
    field = ocean(6)
    weights = np.cos(np.deg2rad(field.lat)).where(field.lon != 45, 0).where(field[0].notnull().drop_vars("time"))
    assert weights.min() < 0  # in single precision
    found = eof(engine, field, k=6, weights=weights)
    assert_allclose(xr.dot(found.scores, found.modes), field - field.mean("time"), atol=1e-11)
    modes = (found.modes * np.sqrt(weights.clip(0).astype(float))).fillna(0).values.reshape(6, -1)
    assert_allclose(modes @ modes.T, np.eye(6), atol=1e-14)


def test_standardize_with_a_constant_cell(engine):
    field = ocean()
    field[:, 6, 6] = 271.35
    scaled = ((field - field.mean("time")) / field.std("time")).where(field != 271.35, 0)
    assert_like_eofs(eof(engine, field, standardize=True), scaled)


def test_dtypes_and_stacked_dimensions(engine):
    single = ocean().astype("f4")
    found = eof(engine, single)
    assert {name: x.dtype for name, x in found.data_vars.items() if x.dtype != "f4"} == {"fitted_mean": "f8"}
    assert_like_eofs(found, single, tolerance=3e-7)
    counts = (100 * ocean().fillna(0)).astype(int)
    assert_like_eofs(eof(engine, counts), counts)
    stacked = eof(engine, ocean().stack(cell=["lat", "lon"]), along="cell")
    xr.testing.assert_allclose(stacked.unstack().sortby("lat", ascending=False), eof(engine, ocean()))
    turning = ocean(4) + 1j * ocean(4).roll(time=1, roll_coords=False) ** 2
    found = eof(engine, turning)
    assert_allclose(xr.dot(found.scores, found.modes), turning - turning.mean("time"), atol=1e-10)


@pytest.mark.parametrize("chunks", [None, {"lon": 3, "time": 5}])
@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ((7, 6, 5), np.nan, "missing at lat=-45.0, lon=225.0, time=2001-08-01"),
        ((0, 6, 5), np.nan, "missing at lat=-45.0, lon=225.0, time=2001-01-01"),
        ((7, 2, 1), 280, "missing at lat=45.0, lon=45.0, time=2001-01-01"),
        ((7, 6, 5), np.inf, "infinite at lat=-45.0, lon=225.0, time=2001-08-01"),
    ],
)
def test_any_other_gap_is_an_error_with_its_coordinates(engine, chunks, place, value, message):
    field = ocean()
    field[place] = value
    with pytest.raises(ValueError, match=message):
        eof(engine, field.chunk(chunks) if chunks else field)


FIELD = ocean()


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (FIELD, {"k": 0}, "whole number from 1"),
        (FIELD, {"k": 25}, "only 24 steps along 'time'"),
        (FIELD[:, 1:4, :1], {"k": 2}, "only 1 cells"),
        (FIELD[:1], {"k": 1}, "at least 2 steps"),
        (FIELD * np.nan, {}, "no cell"),
        (FIELD, {"dim": "t"}, r"one of the field's dimensions, \['time', 'lat', 'lon'\]"),
        (FIELD.to_dataset(), {}, r"pick one of its variables, \['sst'\]"),
        (FIELD.rename(lon="mode"), {}, "rename it"),
        (FIELD.assign_attrs(missing_value=-999), {}, "may not be decoded"),
        (FIELD, {"weights": np.cos(FIELD.lat)}, "not negative, but there is -0.4.* at lat=90.0"),
        (FIELD, {"weights": np.ones(9)}, "must be an xarray DataArray"),
        (FIELD, {"weights": xr.ones_like(FIELD)}, "weights lie along 'time'"),
        (FIELD, {"weights": xr.DataArray(np.ones(5), dims="lon")}, "5 values along 'lon'"),
        (FIELD, {"weights": cosines(FIELD.lat)[1:]}, "values at lat=90.0, lon=0.0, where the weights are NaN"),
    ],
)
def test_refusals(engine, field, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        eof(engine, field, **options)


@pytest.mark.parametrize("unit", [1e-24, 1e20])
def test_variances_beyond_the_range_of_single_precision(unit):
    field = (unit * (ocean() - 290)).astype("f4")
    assert_like_eofs(daskqr.eof(field, "time", k=2), field, tolerance=3e-7)


@pytest.mark.parametrize("names", [list("abcdefgh"), 7_250_000 + np.arange(8)])
def test_weights_of_stations_in_another_order(names, recwarn):
    field = ocean()[:, 5].drop_vars("lon").assign_coords(station=("lon", names))
    weights = field.std("time")
    daskqr.eof(field, "time", k=1, weights=weights)
    assert not recwarn
    with pytest.warns(UserWarning, match="the weights have another 'station' than the field"):
        daskqr.eof(field.sortby("station", ascending=False), "time", k=1, weights=weights)


def test_weights_whose_latitude_has_another_name(recwarn):
    field = ocean().rename(lat="y")
    field = field.assign_coords(lat=field.y.assign_attrs(units="degrees_north")).drop_vars("y")
    weights = (100 + field.lat).rename(lat="latitude")
    daskqr.eof(field, "time", k=1, weights=weights)
    assert not recwarn
    with pytest.warns(UserWarning, match="the weights have another 'latitude' than the field"):
        daskqr.eof(field, "time", k=1, weights=weights[::-1])


def test_weights_with_labels_in_single_precision():
    field = ocean().assign_coords(lat=np.arange(9) * 7.1)
    weights = cosines(field.lat)
    assert_like_eofs(
        daskqr.eof(field, "time", k=2, weights=weights.assign_coords(lat=field.lat.astype("f4"))), field, weights
    )


def test_weights_on_a_stacked_grid(engine):
    field = ocean(lats=8).assign_coords(lat=np.arange(8) * 10, lon=np.arange(8) * 10)
    weights = cosines(field.lat) * xr.ones_like(field.lon)
    expected = daskqr.eof(field, "time", k=2, weights=weights).explained_variance
    for cells in (field.stack(c=("lat", "lon")), field.stack(c=("lat", "lon")).dropna("c")):
        found = engine.on_grid(
            lambda api, x: api.eof(x, "time", k=2, weights=weights.stack(c=("lon", "lat"))), cells, "c"
        )
        assert_allclose(found.explained_variance, expected)


def test_weights_in_another_order_than_a_curvilinear_grid():
    field = ocean()
    curved = xr.DataArray(field.values, {"lat": (("y", "x"), (field.lat + field.lon / 100).values)}, ("time", "y", "x"))
    with pytest.warns(UserWarning, match="weights have another 'lat' than the field"):
        daskqr.eof(curved[:, ::-1], "time", k=2, weights=abs(curved.lat))
