"""Seasons, trends and gaps."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from eofs.standard import Eof
from numpy.testing import assert_allclose

import daskqr
from tests.support.fields import assert_like_eofs, cosines, ocean, residuals, with_seasons

MONTHS = pd.date_range("2001-03-01", periods=41, freq="MS")
UNEVEN = np.sort(np.random.default_rng(0).choice(900, 60, replace=False))


def eof(engine, field, **options):
    return engine.on_grid(lambda api, part: api.eof(part, "time", k=3, **options), field, "lat")


def model_dates(start, periods, freq, calendar):
    return xr.date_range(start, periods=periods, freq=freq, calendar=calendar, use_cftime=True)


@pytest.mark.parametrize(
    ("times", "season", "key"),
    [
        (MONTHS, "month", "time.month"),
        (pd.date_range("2003-01-01", "2005-12-31"), "day", "time.dayofyear"),
        (model_dates("0001-01-01", 730, "D", "360_day"), "day", "time.dayofyear"),
    ],
    ids=["months", "days with a leap year", "360 days"],
)
def test_seasons_as_xarray_removes_them(engine, times, season, key):
    field = with_seasons(times)
    found = eof(engine, field, season=season, weights=cosines(field.lat))
    assert_like_eofs(
        found, (field.groupby(key) - field.groupby(key).mean()).reset_coords(drop=True), cosines(field.lat)
    )
    assert_allclose(found.fitted_mean, field.groupby(key).mean(), rtol=1e-14)


def test_a_trend_as_xarray_fits_it(engine):
    field = with_seasons(pd.Timestamp("2001-01-01") + pd.to_timedelta(UNEVEN, "D"))
    years = field.assign_coords(time=UNEVEN / 365.2425)
    line = years.polyfit("time", 1).polyfit_coefficients
    found = eof(engine, field, detrend=True)
    assert_like_eofs(found, field - xr.polyval(years.time, line).transpose(*field.dims).values)
    assert_allclose(found.fitted_trend, line.sel(degree=1), atol=1e-11)
    assert found.fitted_trend.units == "K year-1"
    assert_allclose(eof(engine, years, detrend=True).fitted_trend, found.fitted_trend, atol=1e-11)


TIMES = {
    "partial years": MONTHS,
    "uneven": pd.Timestamp("2001-01-01") + pd.to_timedelta(UNEVEN, "D"),
    "shuffled": MONTHS[np.random.default_rng(0).permutation(41)],
    "noleap": model_dates("0850-06-01", 41, "MS", "noleap"),
    "beyond 2262": model_dates("2260-06-01", 41, "MS", "standard"),
}


@pytest.mark.parametrize("times", TIMES)
def test_both_are_one_least_squares_fit(engine, times):
    field = with_seasons(TIMES[times])
    assert_like_eofs(
        eof(engine, field.chunk(time=7, lon=3), season="month", detrend=True), residuals(field, "month", True)
    )


CDO_DAYS = {"units": "day as %Y%m%d.%f", "calendar": "360_day"}


def test_other_spellings_of_the_dates():
    field = with_seasons(model_dates("1958-01-01", 41, "MS", "360_day"))
    expected = residuals(field, "month", True).drop_vars("time")
    for coords in (
        {"time": np.zeros(41), "centred": field.time.variable.to_base_variable()},
        {"time": ("time", np.arange(41) + 0.5, {"units": "months since 1958-1-1"})},
        {"time": ("time", np.arange(41) * 30, {"units": "days since 1958-1-1", "calendar": "360_day"})},
        {"time": ("time", field.time.dt.strftime("%Y%m%d").data.astype(int) + 0.5, CDO_DAYS)},
    ):
        assert_like_eofs(daskqr.eof(field.assign_coords(coords), "time", k=2, season="month", detrend=True), expected)


def test_other_spellings_of_plain_times():
    field = with_seasons(TIMES["uneven"])
    expected, bare = residuals(field, detrend=True).drop_vars("time"), field.drop_vars("time")
    for coords in (
        {"year": ("time", 2001 + UNEVEN / 365)},
        {"time": np.arange(60), "t": ("time", UNEVEN, {"axis": "T"}), "year": ("time", field.time.dt.year.values)},
        {"time": ("time", UNEVEN * 24, {"units": "hours since 0000-01-01"})},
        {"lead": ("time", pd.to_timedelta(UNEVEN, "D"))},
    ):
        assert_like_eofs(daskqr.eof(bare.assign_coords(coords), "time", k=2, detrend=True), expected)
    runs = bare.rename(time="run").assign_coords(run=np.arange(60), year=("run", 2001 + UNEVEN / 365))
    assert_like_eofs(daskqr.eof(runs, "run", k=2, detrend=True), expected.rename(time="run"), dim="run")
    with pytest.warns(UserWarning, match="a straight line in 'run', which nothing marks as a time"):
        daskqr.eof(runs.drop_vars("year"), "run", k=2, detrend=True)
    with pytest.warns(UserWarning, match="a straight line in 'time', and one in 'ice_age'"):
        found = daskqr.eof(bare.assign_coords(time=UNEVEN, ice_age=("time", UNEVEN**2)), "time", k=2, detrend=True)
    assert_like_eofs(found, expected)
    with pytest.warns(UserWarning, match="takes its steps to be evenly spaced"):
        daskqr.eof(bare, "time", k=2, detrend=True)


def test_a_month_that_is_there_twice_under_two_dates():
    field = with_seasons(MONTHS)
    joined = xr.concat([field[:25], field.assign_coords(time=MONTHS + pd.Timedelta(days=14))[24:]], "time")
    with pytest.warns(UserWarning, match="most months have one step along 'time', but 1 have more"):
        daskqr.eof(joined, "time", k=1, season="month")


def test_centuries_in_nanoseconds():
    field = ocean(40).assign_coords(time=pd.date_range("1700-01-01", periods=40, freq="4400D", unit="s").as_unit("ns"))
    expected = daskqr.eof(field.assign_coords(time=range(40)), "time", k=2, detrend=True)
    assert_allclose(daskqr.eof(field, "time", k=2, detrend=True).scores, expected.scores, atol=1e-12)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_standardize_leaves_out_cells_that_are_only_the_baseline(engine, dtype):
    field = with_seasons(MONTHS)
    anomalies = residuals(field, "month", True)
    field[:, 5] = (field - anomalies)[:, 5]
    field[:, 6] = 1000 * np.cos(np.pi * field.time.dt.month / 6)
    scaled = anomalies / anomalies.std("time")
    scaled[:, 5:7] = 0
    found = eof(engine, field.astype(dtype), season="month", detrend=True, standardize=True)
    assert_like_eofs(found, scaled, tolerance=1e-9 if dtype == "f8" else 1e-3)


@pytest.mark.parametrize("chunks", [{}, {"time": 1}])
def test_drop_missing(engine, chunks):
    field = with_seasons(MONTHS)
    field[[0, 17]] = field[1, 0, 0] = field[20:, 8, 3:5] = np.nan
    field[5, :3] = np.nan  # all that the first rank has, but no whole step
    complete = field.dropna("time", how="all")
    complete = complete.where(complete.notnull().all("time"))

    def job(api, part):
        with pytest.warns(UserWarning, match="dropped 2 step.* and then 23 cell.* leaves 39 steps and 43 cells"):
            return api.eof(part.chunk(chunks), "time", k=3, season="month", detrend=True, drop_missing=True)

    found = engine.on_grid(job, field, "lat")
    assert_like_eofs(found, residuals(complete, "month", True))
    assert (found.n_dropped_steps, found.n_dropped_cells, found.n_cells) == (2, 23, 43)


def test_a_long_series_with_a_missing_step(engine):
    field = ocean(1050, 6, 4)
    field[3] = np.nan
    with warnings.catch_warnings(action="ignore"):
        assert_like_eofs(eof(engine, field, drop_missing=True), field.drop_isel(time=3))


def test_norths_errors(engine):
    field = ocean()
    theirs = Eof(field.values)
    found = eof(engine, field)
    assert_allclose(found.variance_error, theirs.northTest(3))
    assert_allclose(found.next_variance, theirs.eigenvalues()[3])


@pytest.mark.parametrize(
    ("own", "weight", "standardize", "expected"),
    [
        ("K", "degrees_north", False, ["1", "K", "K2"]),
        ("m s-1", "km^2", False, ["km-1", "m s-1 km", "(m s-1)2 km2"]),
        ("K", "m2", True, ["m-1", "m", "m2"]),
        ("K", "kg", False, [None, None, None]),
        ("", "", False, ["1", None, None]),
    ],
)
def test_units_and_long_names(own, weight, standardize, expected):
    field = ocean().assign_attrs(units=own, long_name="warmth")
    weights = (1e4 * cosines(field.lat)).assign_attrs(units=weight)
    found = daskqr.eof(field, "time", k=1, weights=weights, standardize=standardize)
    assert [found[name].attrs.get("units") for name in ("modes", "scores", "variance_error")] == expected
    assert all("warmth" in each.long_name for each in found.data_vars.values())


@pytest.mark.parametrize("divisor", ["sum", "mean"])
def test_normalised_areas_do_not_pass_on_their_stale_units(divisor):
    field = ocean().assign_attrs(units="K")
    areas = 1e10 * cosines(field.lat)
    found = daskqr.eof(field, "time", k=1, weights=(areas / getattr(areas, divisor)()).assign_attrs(units="m2"))
    assert {name for name in found if "units" in found[name].attrs} == {"fitted_mean", "explained_variance_ratio"}


FIELD = with_seasons(MONTHS)
INFINITE = FIELD.where((FIELD.time != MONTHS[4]) | (FIELD.lat != 0), np.inf).where(FIELD.time != MONTHS[2])


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        (FIELD, {"season": True}, "must be 'month', 'day' or None"),
        (FIELD.assign_coords(time=100 * MONTHS.year + MONTHS.month), {"detrend": True}, "such as 200103; convert"),
        (FIELD.assign_coords(time=MONTHS.year + MONTHS.month / 100), {"detrend": True}, "such as 2001.03; convert"),
        (FIELD.assign_coords(time=MONTHS.strftime("%Y%j").astype(int)), {"detrend": True}, "such as 2001060; convert"),
        (FIELD.drop_vars("time"), {"season": "month"}, "needs dates along 'time'"),
        (FIELD[:12], {"season": "month"}, "12 steps leave nothing"),
        (FIELD.assign_coords(time=MONTHS[[0] * 41]), {"detrend": True}, "needs different times"),
        (FIELD.assign_coords(time=MONTHS.where(MONTHS.year > 2001)), {"detrend": True}, r"time\[0\] is missing"),
        (FIELD.assign_coords(time=MONTHS.astype(str)), {"detrend": True}, "convert them to dates"),
        (FIELD.assign_coords(time=MONTHS.strftime("%y%m").astype(int)), {"detrend": True}, "convert them to dates"),
        (FIELD.assign_coords(time=MONTHS.strftime("8%y%m15").astype(int)), {"detrend": True}, "convert them to dates"),
        (FIELD.assign_coords(time=("time", range(41), {"units": "YYYYMM"})), {"detrend": True}, "convert them"),
        (FIELD.drop_vars("time").assign_coords(a=("time", MONTHS), b=("time", MONTHS)), {"detrend": True}, "drop all"),
        (FIELD.where(np.arange(8) != FIELD.time.dt.month.values[:, None, None] - 1), {"drop_missing": True}, "no cell"),
        (FIELD.where(FIELD.time < MONTHS[2]), {"drop_missing": True}, "only 2 steps along 'time' that have values"),
        (INFINITE, {"drop_missing": True}, "infinite at lat=0.0, lon=0.0, time=2001-07-01"),
        (INFINITE, {}, "missing at .* pass drop_missing=True"),
    ],
)
def test_refusals(engine, field, options, message):
    with pytest.raises(ValueError, match=message):
        eof(engine, field, **options)


def test_months_that_come_once():
    with pytest.warns(UserWarning, match="6 of the 18 steps are the only ones"):
        daskqr.eof(FIELD[:18], "time", k=1, season="month")


def test_times_that_repeat():
    with pytest.warns(UserWarning, match="17 of the steps along 'time' have the time of another"):
        daskqr.eof(FIELD.assign_coords(time=np.arange(41) % 24), "time", k=1, detrend=True)
    with pytest.warns(UserWarning, match="6 of the steps"):
        daskqr.eof(xr.concat([FIELD[:30], FIELD[24:]], "time"), "time", k=1, season="month")
