"""Which coordinate a trend takes, and the warning where another may be meant."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import daskqr
from tests.support.jobs import silently, with_warnings

RNG = np.random.default_rng(0)
COUNT, YEARS, DAYS = np.arange(36), np.arange(1980, 2016), RNG.permutation(36) + 100
DECIMAL, WHOLE, WITH_A_GAP = 2000 + COUNT / 12, 2000 + COUNT // 12, np.repeat([2000, 2001, 2020], 12)
MONTHS, PROCESSED = pd.date_range("2000", periods=36, freq="MS"), pd.Timestamp("2023") + pd.to_timedelta(DAYS, "D")
SPRING, WINTER = (pd.date_range(start, periods=36) for start in ("2020-03-01", "2019-12-20"))
IN_WINTER = xr.Variable("time", WINTER.dayofyear, {"units": "day"})
BY_DAY = np.argsort(WINTER.dayofyear)
IN_DAYS = xr.Variable("time", COUNT + 100, {"units": "day"})
VALUES = RNG.normal(size=(36, 2))

# The first coordinate is the dimension's. Then come the one that is used, and the one that is warned of.
CASES = {
    "dates of processing": ({"year": YEARS, "processed": PROCESSED}, "processed", "year"),
    "a day of each season": ({"season": YEARS, "onset_day": DAYS}, "onset_day", "season"),
    "a model's years": ({"year": COUNT + 1, "onset_day": DAYS}, "year", None),
    "days of processing in a row": (
        {"year": YEARS, "processed": SPRING},
        "processed",
        "year",
    ),
    "a measurement beside numbered days": ({"day": COUNT + 1, "peak_time": DAYS}, "peak_time", "day"),
    "a time by an unknown name": ({"time": COUNT, "elapsed": np.r_[0:18, 50:68]}, "time", "elapsed"),
    "a year and a day": ({"time": COUNT, "year": WHOLE, "day": DAYS}, "day", "time"),
    "an overlap": ({"time": COUNT, "year": np.r_[1980:2000, 1999:2015]}, "time", "year"),
    "sliced counts": ({"time": COUNT + 12, "year": DECIMAL}, "time", "year"),
    "sliced counts over a gap": ({"time": COUNT + 12, "year": WITH_A_GAP}, "time", "year"),
    "dates and their days": ({"obs": COUNT, "date": SPRING, "day": SPRING.day}, "date", None),
    "counts beside a measurement": ({"time": COUNT, "height": DAYS}, "time", None),
    "sliced counts and dates as text": ({"time": COUNT + 12, "date": MONTHS.strftime("%F")}, "time", "date"),
    "years and their dates as text": ({"year": DECIMAL, "date": MONTHS.strftime("%F")}, "year", None),
    "filtered counts": ({"time": np.r_[0:10, 11:37], "season": np.r_[1980:1998, 2010:2028]}, "time", "season"),
    "years called time": ({"time": YEARS, "processed": SPRING}, "processed", "time"),
    "days that wrap": ({"time": IN_WINTER, "year": WINTER.year}, "time", "year"),
    "days that wrap, sorted": ({"time": IN_WINTER[BY_DAY], "year": WINTER.year[BY_DAY]}, "time", "year"),
    "dates of processing each winter": ({"winter": YEARS, "processed": PROCESSED}, "processed", "winter"),
    "years as text": ({"year": YEARS.astype(str), "processed": SPRING}, "processed", "year"),
    "an index of unit 1": ({"obs": xr.Variable("obs", COUNT, {"units": "1"}), "year": DECIMAL}, "year", None),
    "lists of files": ({"year": YEARS, "files": pd.Series([[year] for year in YEARS]).to_numpy()}, "year", None),
    "days that rise through two years": ({"time": IN_DAYS, "year": 2000 + COUNT // 18}, "time", "year"),
    "counts": ({"time": COUNT, "year": DECIMAL}, "year", None),
    "decimal and whole years": ({"time": DECIMAL, "year": WHOLE}, "time", None),
    "its own dates": ({"time": MONTHS, "year": WHOLE, "day": DAYS}, "time", None),
    "dates of numbered samples": ({"sample": DAYS, "taken": MONTHS, "year": WHOLE}, "taken", None),
    "dates in step with the years": ({"year": DECIMAL, "taken": MONTHS}, "taken", None),
}


@pytest.mark.parametrize("case", CASES)
def test_the_trend_names_a_coordinate_that_it_passed_over(case):
    coords, used, rival = CASES[case]
    dim, times = next(iter(coords)), np.asarray(coords[used])
    field = xr.DataArray(
        VALUES, {name: x if isinstance(x, xr.Variable) else (dim, x) for name, x in coords.items()}, [dim, "x"]
    )
    found, said = with_warnings(lambda: daskqr.regress_field(field, dim))
    numbers = (times - times[0]) / np.timedelta64(1, "D") / 365.2425 if times.dtype.kind == "M" else times
    assert_allclose(found.coef.sel(term="trend"), np.polyfit(numbers, VALUES, 1)[0])
    expected = [f"the trend is a straight line in {used!r}, and one in {rival!r} may differ"] if rival else []
    assert [each.partition("; ")[0] for each in said] == expected


@pytest.mark.parametrize("attributes", [{}, {"units": "day"}])
def test_a_measurement_that_is_taken_for_the_time(attributes):
    field = xr.DataArray(VALUES, {"onset_day": ("season", DAYS, attributes)}, ["season", "x"])
    with pytest.warns(UserWarning, match="'onset_day', which neither rises nor falls along 'season'"):
        daskqr.regress_field(field, "season")


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (xr.Variable("lead", pd.to_timedelta(COUNT, "h")), "day"),
        (xr.Variable("lead", COUNT, {"units": "hours", "axis": "T"}), "hours"),
        (xr.Variable("year", YEARS), "year"),
        (xr.Variable("time", COUNT, {"units": "1"}), "unit of the steps"),
    ],
)
def test_the_unit_of_the_trend(times, unit):
    (dim,) = times.dims
    assert daskqr.regress_field(xr.DataArray(VALUES, {dim: times}, [dim, "x"]), dim).time_unit == unit


@pytest.mark.parametrize("start", ["2021-03-13 12:00", "2021-11-06 12:00"])
def test_a_zone_whose_clocks_jump(start):
    hours = pd.date_range(start, periods=36, freq="h", tz="America/New_York")
    local = xr.DataArray(VALUES + COUNT[:, None], {"time": hours}, ["time", "x"])
    slopes = silently(lambda: daskqr.regress_field(local, "time")).coef.sel(term="trend")
    assert_allclose(slopes, np.polyfit(COUNT / 24 / 365.2425, local, 1)[0])
    in_utc = daskqr.eof(local.assign_coords(time=hours.tz_convert("UTC")), "time", k=1, detrend=True)
    assert_allclose(daskqr.eof_scores(in_utc, local), in_utc.scores, atol=1e-9)
    assert_allclose(daskqr.eof_scores(in_utc, local.isel(time=1)).squeeze(), in_utc.scores[1].squeeze(), atol=1e-9)


def test_seasons_go_by_the_local_dates():
    naive = xr.DataArray(VALUES, {"time": MONTHS}, ["time", "x"])
    zoned = naive.assign_coords(time=MONTHS.tz_localize("Asia/Tokyo"))
    assert_allclose(*(daskqr.eof(each, "time", k=1, season="month").fitted_mean for each in (zoned, naive)))


def test_scores_in_another_zone_than_the_fits():
    zoned = xr.DataArray(VALUES, {"time": MONTHS.tz_localize("Europe/Berlin")}, ["time", "x"])
    found = daskqr.eof(zoned, "time", k=1, season="month")
    assert_allclose(silently(lambda: daskqr.eof_scores(found, zoned.isel(time=[5]))), found.scores[[5]])
    for other in (zoned.isel(time=5), zoned.assign_coords(time=MONTHS)):
        with pytest.warns(UserWarning, match="the fit's times are in Europe/Berlin, and the field's in UTC"):
            daskqr.eof_scores(found.drop_vars("scores"), other)


YEAR_OF_QUARTER, QUARTER = 1990 + COUNT // 4, 1 + COUNT % 4
WEEKS = pd.date_range("2020-09-07", periods=36, freq="W-MON").isocalendar().astype(int)
CODES = {
    "quarters": 10 * YEAR_OF_QUARTER + QUARTER,
    "quarters after a point": np.float32(YEAR_OF_QUARTER + QUARTER / 10),
    "weeks": np.asarray(100 * WEEKS.year + WEEKS.week),
    "weeks after a point": np.asarray(WEEKS.year + WEEKS.week / 100),
}
TRUE_NUMBERS = {
    "tenths of years": 1990 + COUNT / 10,
    "rounded months": DECIMAL.round(2),
    "quarters of years": 1990 + COUNT / 4,
    "years with a gap": np.r_[1980:1995, 2001:2022],
    "working days": 19_900 + COUNT + 2 * (COUNT // 5),
}


@pytest.mark.parametrize("case", CODES | TRUE_NUMBERS)
def test_numbers_that_may_be_a_year_and_a_period(case):
    field = xr.DataArray(VALUES, {"time": (CODES | TRUE_NUMBERS)[case]}, ["time", "x"])
    _, said = with_warnings(lambda: daskqr.regress_field(field, "time"))
    assert ["jump at each New Year" in each for each in said] == [True] * (case in CODES)


def test_dates_that_differ_between_cells():
    coords = {"time": COUNT, "visit": (["time", "x"], np.column_stack([MONTHS, SPRING]))}
    _, (said,) = with_warnings(lambda: daskqr.regress_field(xr.DataArray(VALUES, coords, ["time", "x"]), "time"))
    assert "and not in the dates of 'visit'" in said


@pytest.mark.parametrize(
    ("unit", "numbers", "convert"),
    [
        ("months", COUNT + 0.5, lambda time: 1960 + time / 12),
        ("days", (MONTHS - MONTHS[0]).days, lambda time: time / 365.25),
        ("days", 365 * COUNT, lambda time: 1960 + time // 365),
        ("hours", 24 * COUNT, lambda time: time / 24 / 365.25),
    ],
)
def test_years_that_kept_the_units_they_were_made_from(unit, numbers, convert):
    field = xr.DataArray(VALUES, {"time": ("time", numbers, {"units": f"{unit} since 1960-01-01"})}, ["time", "x"])
    silently(lambda: daskqr.regress_field(field, "time"))
    with xr.set_options(keep_attrs=True):
        field["time"] = convert(field.time)
    _, said = with_warnings(lambda: daskqr.regress_field(field, "time"))
    assert any("its numbers look like years" in each for each in said)
    field.time.attrs["units"] = "year"
    found = silently(lambda: daskqr.regress_field(field, "time"))
    assert_allclose(found.coef.sel(term="trend"), np.polyfit(field.time, VALUES, 1)[0])
