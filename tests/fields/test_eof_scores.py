import numpy as np
import pandas as pd
import pytest
import xarray as xr
from eofs.standard import Eof
from numpy.testing import assert_allclose

import daskqr
from tests.support.fields import cosines, ocean, residuals, saved, with_seasons

FIELD = with_seasons(pd.date_range("2001-03-01", periods=50, freq="MS"))
OLD, NEW, WEIGHTS = FIELD[:41], FIELD[41:], cosines(FIELD.lat)
FOUND = daskqr.eof(OLD, "time", k=3, weights=WEIGHTS, season="month", detrend=True)


def scores(engine, found, field, along="lat"):
    def job(api, part):
        return api.eof_scores(found, part).to_dataset().assign(part=(along, np.ones(part.sizes[along])))

    return engine.on_grid(job, field, along).scores


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize(("season", "detrend"), [(None, False), ("month", False), (None, True), ("month", True)])
def test_like_the_eofs_package(engine, season, detrend, standardize):
    old, new = (residuals(each, season, detrend, fitted_on=OLD) for each in (OLD, NEW))
    scale = old.std("time").values if standardize else 1
    theirs = Eof(old.values / scale, weights=np.sqrt(WEIGHTS.values)[:, None])
    found = daskqr.eof(OLD, "time", k=3, weights=WEIGHTS, season=season, detrend=detrend, standardize=standardize)
    signs = np.sign((found.scores.values * theirs.pcs(npcs=3)).sum(axis=0))
    assert_allclose(scores(engine, found, NEW), theirs.projectField(new.values / scale, 3) * signs, atol=1e-9)
    xr.testing.assert_allclose(scores(engine, found, OLD), found.scores, atol=1e-10)


LAYOUTS = {
    "a chunk a step": lambda x: x.chunk(time=1),
    "small chunks": lambda x: x.chunk(time=4, lat=2, lon=3),
    "turned": lambda x: x.transpose("lon", "time", "lat")[::-1, :, ::-1],
    "double labels": lambda x: x.assign_coords(lat=x.lat.astype(float) + 1e-9 * x.lat),
    "values on land": lambda x: x.fillna(1e30),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(engine, layout):
    assert_allclose(scores(engine, FOUND, LAYOUTS[layout](OLD)), FOUND.scores, atol=1e-10)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("name", ["a.nc", "classic.nc", "a.zarr"])
def test_after_saving(tmp_path, name, calendar):
    field = FIELD.convert_calendar(calendar).astype("f4")
    found = daskqr.eof(field, "time", k=2, weights=WEIGHTS, season="month", detrend=True, standardize=True)
    if name == "a.zarr":
        found.to_zarr(tmp_path / name, consolidated=False)
    else:
        found.to_netcdf(tmp_path / name, engine="scipy" if name == "classic.nc" else "netcdf4")
    with xr.open_dataset(tmp_path / name, chunks={}, **{"consolidated": False} if name == "a.zarr" else {}) as stored:
        again = daskqr.eof_scores(stored, field[30:])
    assert again.dtype == "f4" and again.attrs == found.scores.attrs
    xr.testing.assert_allclose(again, found.scores[30:], atol=1e-5)


def test_from_the_command(daskqr):
    import daskqr as api

    OLD.to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 3, "--season", "month", "--detrend", "--area-weights", "-o", "b.nc").status == 0
    xr.testing.assert_allclose(api.eof_scores(saved("b.nc"), NEW), api.eof_scores(FOUND, NEW))


def test_some_modes_one_step_and_a_missing_step():
    xr.testing.assert_allclose(daskqr.eof_scores(FOUND.sel(mode=[3, 1]), OLD), FOUND.scores.sel(mode=[3, 1]))
    xr.testing.assert_allclose(daskqr.eof_scores(FOUND.sel(mode=2), OLD[7]), FOUND.scores[7, 1])
    kept = OLD.time != OLD.time[5]
    xr.testing.assert_allclose(daskqr.eof_scores(FOUND, OLD.where(kept)), FOUND.scores.where(kept))


@pytest.mark.filterwarnings("error")
def test_members_of_one_date_and_cells_stacked_the_other_way():
    members = OLD[7].expand_dims(member=[1, 2])
    assert_allclose(daskqr.eof_scores(FOUND.isel(mode=0, drop=True), members), [FOUND.scores[7, 0]] * 2)
    found = daskqr.eof(OLD.stack(cell=["lat", "lon"]), "time", k=2)
    xr.testing.assert_allclose(daskqr.eof_scores(found, OLD.stack(cell=["lon", "lat"])), found.scores)


@pytest.mark.parametrize("as_numbers", [False, True])
def test_the_start_of_a_forecast_does_not_date_its_leads(as_numbers):
    leads = np.arange(41) if as_numbers else OLD.time.values - OLD.time.values[0]
    forecast = OLD.rename(time="step").assign_coords(step=leads, time=OLD.time.values[0])
    with pytest.raises(ValueError, match="needs dates along 'step'"):
        daskqr.eof_scores(FOUND, forecast)
    assert_allclose(daskqr.eof_scores(FOUND, forecast.assign_coords(valid=("step", OLD.time.data))), FOUND.scores)


@pytest.mark.parametrize("steps", [7, slice(7, 12)], ids=["one", "several"])
def test_a_forecast_lies_in_the_season_for_which_it_holds(steps):
    valid = OLD.time[steps].variable.to_base_variable()
    start = (valid.dims, valid.data - np.timedelta64(180, "D"), {"standard_name": "forecast_reference_time"})
    forecast = OLD[steps].assign_coords(time=start, valid_time=(valid.dims, valid.data, {"standard_name": "time"}))
    assert_allclose(daskqr.eof_scores(FOUND, forecast), FOUND.scores[steps])
    with pytest.warns(UserWarning, match="seem to be the starts of forecasts"):
        daskqr.eof_scores(FOUND, forecast.drop_vars("valid_time"))


def test_one_lead_whose_start_has_no_standard_name():
    lead = OLD[7].assign_coords(time=OLD.time.values[4], lead=OLD.time.values[7] - OLD.time.values[4])
    with pytest.warns(UserWarning, match="seem to be the starts of forecasts"):
        daskqr.eof_scores(FOUND, lead)
    lead = lead.assign_coords(valid_time=((), OLD.time.values[7], {"standard_name": "time"}))
    with pytest.raises(ValueError, match="all have dates along 'time'; drop all but"):
        daskqr.eof_scores(FOUND, lead)
    assert_allclose(daskqr.eof_scores(FOUND, lead.expand_dims(member=[1])), FOUND.scores[[7]])


def test_forecasts_whose_coordinates_have_no_attributes():
    starts = OLD[3:6].assign_coords(time=OLD.time.values[:3])
    with pytest.warns(UserWarning, match="go by the dates of 'time', though 'valid_time' has others"):
        daskqr.eof_scores(FOUND, starts.assign_coords(valid_time=("time", OLD.time.values[3:6])))
    with pytest.warns(UserWarning, match="seem to be the starts of forecasts"):
        daskqr.eof_scores(FOUND, starts.assign_coords(lead=3))


def test_anomalies_in_place_of_the_field():
    with pytest.warns(UserWarning, match="times the fit's own; .* with its mean still in it"):
        daskqr.eof_scores(FOUND, residuals(NEW, "month", True, fitted_on=OLD))


def test_a_flipped_mode_and_modes_beyond_the_rank():
    assert_allclose(daskqr.eof_scores(FOUND.assign(modes=-FOUND.modes), OLD), -FOUND.scores, atol=1e-10)
    for field in (0 * OLD, OLD[:3], OLD.where(OLD.lat == 0, 1)):
        found = daskqr.eof(field, "time", k=3, weights=WEIGHTS * (OLD.lon > 0), standardize=True)
        assert_allclose(daskqr.eof_scores(found, field), found.scores, atol=1e-10)


def test_complex_values_and_a_large_mean():
    for field in (ocean() + 1j * ocean().roll(time=1) ** 2, ocean() + 1e9):
        found = daskqr.eof(field, "time", k=2, season="month")
        assert_allclose(daskqr.eof_scores(found, field), found.scores, atol=1e-6)


CURVED = OLD.drop_vars(["lat", "lon"]).assign_coords(north=(OLD.lat + OLD.lon / 100).variable)


@pytest.mark.parametrize(
    ("found", "field", "message"),
    [
        (FOUND, NEW.assign_coords(lon=NEW.lon - 180), "another grid: it has lon=-180.0, which the fit lacks"),
        (FOUND, NEW[:, :, 1:], "it has 7 along 'lon' from 45.0 to 315.0, and the fit 8|the field covers 59"),
        (FOUND, NEW.rename(lon="x"), r"has the dimensions \['lat', 'lon'\]"),
        (FOUND, NEW.drop_vars("lon"), r"none of the coordinates \['lon'\]"),
        (FOUND.isel(lon=slice(1, None)), NEW[:, :, 1:], "66 cells with values, but the field covers 59"),
        (FOUND, NEW.where((NEW.lat != 0) | (NEW.time != NEW.time[1])), "missing in 8 of the fit's cells at .*2004-09"),
        (FOUND, NEW.where(NEW.lat != 0, np.inf), "infinite in 8"),
        (FOUND, NEW.convert_calendar("noleap"), "trend is in .* standard.* noleap"),
        (FOUND.isel(time_of_year=slice(0, 11)), NEW, "no mean for month 12"),
        (FOUND.drop_vars("fitted_trend"), NEW, "lost its variable 'fitted_trend'"),
        (FOUND[["modes", "scores"]].drop_attrs(), NEW, "run eof again"),
        (FOUND.assign(modes=2 * FOUND.modes), NEW, "negated or scaled"),
        (daskqr.eof(OLD, "time", k=1).map(np.negative, keep_attrs=True), NEW, "negated or scaled"),
        (FOUND.where(FOUND.mode <= 2, drop=True), NEW, "choose modes with found.sel"),
        (FOUND.modes, NEW, "must be the xarray Dataset"),
    ],
)
def test_refusals(engine, found, field, message):
    with pytest.raises((ValueError, TypeError), match=message):
        scores(engine, found, field)


def test_what_only_the_coordinates_can_show():
    with pytest.raises(ValueError, match="its 'north' differs from the fit's in 64 of 72 places"):
        daskqr.eof_scores(daskqr.eof(CURVED, "time", k=1), CURVED[:, ::-1])
    with pytest.raises(ValueError, match="cannot be carried over without times"):
        daskqr.eof_scores(daskqr.eof(OLD.drop_vars("time"), "time", k=1, detrend=True), NEW.drop_vars("time"))
    years = OLD.assign_coords(time=np.arange(41), level=500)
    with pytest.raises(ValueError, match="trend is in 'time, plain numbers', and the field's times in 'member"):
        daskqr.eof_scores(daskqr.eof(years, "time", k=1, detrend=True), years[0].expand_dims(member=[1, 2]))
    with pytest.warns(UserWarning, match="the fit was at level=500, but the field is at 850"):
        daskqr.eof_scores(daskqr.eof(years, "time", k=1), years.assign_coords(level=850))
    with pytest.warns(UserWarning, match="the fit was at level=500, but the field is at 850"):
        daskqr.eof_scores(daskqr.eof(years, "time", k=1), years[0].assign_coords(level=850).expand_dims("level"))
    with pytest.warns(UserWarning, match="the fit was at wind=u, but the field is at v"):
        daskqr.eof_scores(FOUND.assign_coords(wind="u"), NEW.assign_coords(wind="v"))
    with pytest.warns(UserWarning, match="the fit was in 'K', but the field is in 'degC'"):
        daskqr.eof_scores(FOUND, (NEW - 273.15).assign_attrs(units="degC"))


@pytest.mark.mpi
def test_each_rank_with_its_own_fit(three_ranks):
    def job(comm):
        own = {"lat": slice(4 * comm.rank, 4 * comm.rank + 4)}
        found = daskqr.mpi.eof(CURVED.isel(own), "time", k=2, season="month")
        with pytest.raises(ValueError, match="each cell to one rank"):
            daskqr.mpi.eof_scores(FOUND, NEW)
        with (
            pytest.warns(UserWarning, match="several ranks have the same coordinates"),
            pytest.raises(ValueError, match="not as eof gave it"),
        ):
            daskqr.mpi.eof_scores(FOUND, NEW[:, [[0, 1, 2], [3, 4, 5], [5, 6, 7]][comm.rank]])
        with pytest.raises(ValueError, match="disagree on the steps"):
            daskqr.mpi.eof_scores(found, CURVED.isel(own)[comm.rank :][:9])
        return daskqr.mpi.eof_scores(found, CURVED.isel(own)), found.scores

    for again, first in three_ranks.run(job):
        xr.testing.assert_allclose(again, first)
