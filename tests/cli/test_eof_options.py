"""`daskqr eof`: anomalies, gaps, --select, and what it says of the modes."""

import sys
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from eofs.standard import Eof
from numpy.testing import assert_allclose

from daskqr.files.gridded import decoding
from tests.support.fields import assert_like_eofs, cosines, ocean, residuals, saved, with_seasons
from tests.support.processes import python, run, run_ok

FIELD = with_seasons(pd.date_range("2001-03-01", periods=41, freq="MS"))
LEVELS = xr.concat([FIELD, FIELD**2 / 500], xr.Variable("plev", np.float32([0.1, 500]), {"units": "hPa"})).rename("sst")


def test_a_notice_of_the_annual_cycle(daskqr):
    FIELD.to_netcdf("a.nc")
    assert "mostly the annual cycle" in daskqr("eof", "a.nc", "-k", 2).err
    assert "annual" not in daskqr("eof", "a.nc", "-k", 2, "--season", "month").err
    for steps in (ocean(60), FIELD[:12], FIELD[::12]):
        steps.to_netcdf("a.nc")
        assert "annual" not in daskqr("eof", "a.nc", "-k", 3).err


def test_modes_that_cannot_be_told_apart(daskqr):
    u, v = (np.linalg.qr(np.c_[np.ones(n), np.random.default_rng(n).random((n, 5))])[0][:, 1:] for n in (200, 6))
    values = u * np.sqrt([100, 50, 45, 20, 19]) @ v.T
    xr.DataArray(values, dims=["time", "x"], name="v").to_netcdf("a.nc")
    assert [line.endswith("*") for line in daskqr("eof", "a.nc", "-k", 4).out.splitlines()[2:6]] == [0, 1, 1, 1]
    found = daskqr.json("eof", "a.nc", "-k", 3)
    assert found["separated"] == [True, False, False]
    assert_allclose(found["variance_error"], Eof(values).northTest(3))
    assert "*" not in daskqr("eof", "a.nc", "-k", 1).out


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "options"), [(3, []), (2, ["--engine", "dask-mpi"])])
def test_all_options_under_mpiexec(daskqr, ranks, options):
    field = LEVELS.copy()
    field[:, 9] = field[1, 3, 5, 7] = np.nan
    field[:, :20].to_netcdf("a.nc", engine="scipy")
    field[:, 20:].to_netcdf("b.nc")
    line = "eof b.nc a.nc -k 2 --area-weights --season month --detrend --drop-missing -o out.nc --force"
    line = [*line.split(), "--select", "level=500,lon=270:135,lat=-50:50,time=2001-04:"]
    alone, result = daskqr(*line), run_ok(python("-m", "daskqr", *line, *options, ranks=ranks))
    assert (result.stdout, result.stderr) == (alone.out, alone.err)
    assert "39 steps of time x 23 cells, and 6 without values; dropped 1 missing step(s) and 1 cell(s)" in alone.out
    wanted = field[1, 1:, 2:7, [0, 1, 2, 3, 6, 7]].dropna("time", how="all")
    wanted = wanted.where(wanted.notnull().all("time"))
    assert_like_eofs(saved("out.nc"), residuals(wanted, "month", True), cosines(wanted.lat))


def test_a_profiler_that_looks_at_a_read_brings_no_warning(daskqr):
    """Dask's workers sample their tasks' frames, which then outlive the read with their views of the file."""

    def sample(frame, event, argument):
        if frame.f_globals.get("__name__") == "scipy.io._netcdf":
            frames.add(frame)

    frames = set()
    FIELD.to_netcdf("a.nc", engine="scipy")
    alone = daskqr("eof", "a.nc", "-k", 1)
    for set_profile in (sys.setprofile, threading.setprofile):
        set_profile(sample)
    try:
        assert daskqr("eof", "a.nc", "-k", 1) == alone
    finally:
        for set_profile in (sys.setprofile, threading.setprofile):
            set_profile(None)
    assert frames


@pytest.mark.parametrize(
    ("ranges", "positions"),
    [
        ("lat=-22.5:45", {"lat": slice(2, 6)}),
        ("latitude=45:-22.5,lon=90:315", {"lat": slice(2, 6), "lon": slice(2, None)}),
        ("lon=-90:45,plev=0.1", {"lon": [0, 1, 6, 7], "plev": 0}),
        ("lon=180:-180,level=0:0.1", {"plev": [0]}),
        ("lon=-45,lat=:0", {"lon": 7, "lat": slice(4, None)}),
        ("time=2002:2003,lon=-180:180", {"time": slice(10, 34)}),
        ("time=2002", {"time": slice(10, 22)}),
        ("time=2001-04-01T00:00:2002-2", {"time": slice(1, 12)}),
    ],
)
def test_select(daskqr, ranges, positions):
    LEVELS[:, :8].to_netcdf("a.nc")
    LEVELS[:, 8:].to_netcdf("b.nc", engine="scipy")
    status, _, err = daskqr("eof", "a.nc", "b.nc", "-k", 2, "--area-weights", "--select", ranges, "-o", "out.nc")
    wanted = LEVELS.isel(positions)
    assert status == 0, err
    assert ("2 levels of 'plev' are pooled into one field; to take one, add --select" in err) == (
        "plev" not in positions
    )
    assert_like_eofs(saved("out.nc"), wanted, cosines(wanted.lat))


def test_a_map_of_pressures_is_no_level(daskqr):
    surface = (("lat", "lon"), np.full((9, 8), 500.0), {"units": "hPa"})
    LEVELS.drop_attrs().rename(plev="depth").assign_coords(ps=surface).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--select", "level=500", "-o", "out.nc").status == 0
    assert_like_eofs(saved("out.nc").rename(depth="plev"), LEVELS[1])


@pytest.mark.parametrize("text", ["300:60", "-60:60"])
def test_one_of_two_longitudes_goes_round(daskqr, text):
    east = xr.broadcast(FIELD.lat, FIELD.lon)[1].variable
    both = {name: (east.dims, east.data + i, {"units": "degrees_east"}) for i, name in enumerate(["TLONG", "ULONG"])}
    FIELD.drop_vars("lon").assign_coords(both).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--select", f"TLONG={text}", "-o", "out.nc").status == 0
    assert_like_eofs(saved("out.nc"), FIELD[..., [0, 1, 7]].drop_vars("lon"))


def test_the_longitude_of_a_moving_platform_goes_round(daskqr):
    track = ("time", np.arange(41) * 8.0, {"units": "degrees_east"})
    FIELD.isel(lon=5, drop=True).assign_coords(east=track).to_netcdf("a.nc")
    assert daskqr.json("eof", "a.nc", "-k", 1, "--select", "lon=300:60")["n_steps"] == 3 + 8


def test_a_range_that_would_go_round_on_a_coordinate_of_unknown_meaning(daskqr):
    FIELD.rename(lat="y", lon="x").assign_coords(month=FIELD.time.dt.month).to_netcdf("a.nc")
    assert "only a longitude goes round" in daskqr.error("eof", "a.nc", "-k", 1, "--select", "month=12:2")
    assert "write 60:300" in daskqr.error("eof", "a.nc", "-k", 1, "--select", "x=300:60")
    assert "reaches beyond" in daskqr.error("eof", "a.nc", "-k", 1, "--select", "x=-60:60")
    assert daskqr.json("eof", "a.nc", "-k", 1, "--select", "x=-10:10")["n_cells"] == 7  # the same either way
    assert daskqr.json("eof", "a.nc", "-k", 1, "--select", "y=0:-30")["n_cells"] == 16  # as that axis runs


def test_a_range_of_times_that_are_no_dates(daskqr):
    FIELD.assign_coords(time=("time", np.arange(41.0), {"units": "years since 1980-01-01"})).to_netcdf("a.nc")
    assert daskqr.json("eof", "a.nc", "-k", 1, "--select", "time=:2000")["n_steps"] == 41
    assert "--select compares its numbers; it runs from 0.0 to 40.0" in daskqr.notices


def test_only_what_is_selected_is_read(daskqr, monkeypatch):
    LEVELS.convert_calendar("noleap").to_netcdf("a.nc")
    sizes, unmarked = [], decoding.unmarked
    monkeypatch.setattr(
        decoding, "unmarked", lambda values, markers: sizes.append(values.size) or unmarked(values, markers)
    )
    found = daskqr.json("eof", "a.nc", "-k", 1, "--select", "level=500,lat=-30:0", "--select", "time=2002")
    assert (found["n_steps"], found["n_cells"], sizes) == (12, 16, [12 * 16] * 2)


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ("lat", "is not like lat=-20:20"),
        ("depth=5", "no coordinate 'depth'; it has"),
        ("level=850", "nothing at plev=850; it has '0.1', '500.0'"),
        ("lon=-60:", "needs both ends"),
        ("lat=20S:20N", "not a number or a range"),
        ("lat=0:9,latitude=9:20", "names one coordinate twice"),
        ("time=1980:1990", "no step at time=1980:1990, where in a.nc it runs from 2001-03-01"),
        ("time=01/02/2003", "not a date or a range of dates"),
        ("time=2002-12:2002-02", "run backwards"),
        ("time=2002-13", "no such date"),
        ("time=2001-2003", "not a date or a range of dates"),
    ],
)
def test_selections_that_are_refused(daskqr, ranges, message):
    LEVELS.to_netcdf("a.nc")
    assert message in daskqr.error("eof", "a.nc", "-k", 1, "--select", ranges)


@pytest.mark.parametrize(("constant", "is_packed"), [(287.35, False), (287.35, True), (0, True)])
def test_a_constant_that_two_files_round_differently(daskqr, constant, is_packed):
    field = (ocean() - 290 + constant).where(abs(FIELD.lat) < 60, constant)
    for name, steps, offset, dtype in (("a.nc", field[:12], 0.1234, "f4"), ("b.nc", field[12:], 0.5678, "f8")):
        packing = {"dtype": "i2", "scale_factor": 1e-3, "add_offset": constant + offset, "_FillValue": -32767}
        steps.to_netcdf(name, encoding={"sst": packing if is_packed else {"dtype": dtype}})
    assert "standardize scales up 32 cell(s)" in daskqr("eof", "a.nc", "b.nc", "-k", 1, "--standardize").err
    assert "scales up" not in daskqr("eof", "a.nc", "-k", 1, "--standardize").err


def with_one_hot_value():
    field = ocean().fillna(-99).assign_attrs(valid_range=[270.0, 310.0])
    field[5, 7, 2] = 311.5
    field.to_netcdf("a.nc")
    return "the value 311.5 at lat=-67.5, lon=90.0 is outside the variable's valid range, 270 to 310"


def test_a_gap_from_the_valid_range(daskqr):
    cause = with_one_hot_value()
    assert cause in daskqr.error("eof", "a.nc", "-k", 1)
    assert daskqr.json("eof", "a.nc", "-k", 1, "--drop-missing")["n_dropped_cells"] == 1
    field = ocean().assign_attrs(valid_range=[270.0, 310.0])
    field[5, 7, 2] = np.nan
    field.to_netcdf("a.nc")
    assert "valid" not in daskqr.error("eof", "a.nc", "-k", 1)


def test_anomalies_that_inherit_a_valid_range(daskqr):
    (FIELD - FIELD.mean("time")).assign_attrs(valid_range=[150.0, 350.0]).to_netcdf("a.nc")
    assert "outside the variable's valid range, 150 to 350" in daskqr.error("eof", "a.nc", "-k", 1)


@pytest.mark.mpi
def test_that_cause_on_another_rank(daskqr):
    cause = with_one_hot_value()
    assert cause in run(python("-m", "daskqr", "eof", "a.nc", "-k", "1", ranks=2)).stderr
