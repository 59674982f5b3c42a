"""`daskqr eof` on files as models and archives write them: their dates, their gaps and their names."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose

from tests.support.fields import assert_like_eofs, cosines, ocean, residuals, saved, with_seasons

FIELD = ocean()


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize(("late", "has_initial_record"), [(False, False), (True, False), (True, True)])
def test_means_that_are_dated_by_their_ends(daskqr, calendar, late, has_initial_record):
    ends = xr.date_range("2001-01-01", periods=25, freq="MS", calendar=calendar).to_numpy().copy()
    ends[0] = ends[int(has_initial_record)]
    dataset = FIELD.assign_coords(time=("time", ends[late:][:24], {"bounds": "ends"})).to_dataset()
    dataset.time.encoding["units"] = "days since 2001-01-01"
    dataset.assign(ends=(("time", "two"), np.c_[ends[:-1], ends[1:]])).to_netcdf("a.nc")
    assert ("ends of their intervals" in daskqr("eof", "a.nc", "-k", 1, "--select", "time=2001").err) == late
    with xr.open_dataset("a.nc") as dataset:
        dataset.isel(time=1).to_netcdf("1.nc")
        dataset.isel(time=2).to_netcdf("2.nc")
    assert ("ends of their intervals" in daskqr("eof", "1.nc", "2.nc", "-k", 1, "--select", "time=2001").err) == late


@pytest.mark.parametrize("start", [10, 11, 12])
def test_files_that_date_the_same_months_by_other_days(daskqr, start):
    FIELD[:12].to_netcdf("a.nc")
    FIELD.assign_coords(time=FIELD.time + np.timedelta64(14, "D"))[start:].to_netcdf("b.nc")
    notices = daskqr("eof", "b.nc", "a.nc", "-k", 1).err
    assert ("that period counts twice" in notices, "the files may overlap" in notices) == (start < 11, start < 12)


def test_files_that_count_from_their_own_origins(daskqr):
    for i in range(24):
        time = ("time", [0.0], {"units": f"months since {2001 + i // 12}-{i % 12 + 1}-{31 if i % 12 == 0 else 30}"})
        step = FIELD[[i]].assign_coords(time=time).expand_dims(lead=[0], axis=1)
        step.lead.attrs["standard_name"] = "time"
        step.assign_coords({"expver": ("time", [5])} if i == 23 else {}).to_netcdf(f"{i}.nc", engine="scipy")
    status, _, err = daskqr("eof", *Path().glob("*.nc"), "-k", 1, "--season", "month", "-o", "out.zarr")
    assert status == 0 and "the files differ in 'expver'" in err
    assert_like_eofs(saved("out.zarr").squeeze("lead"), residuals(FIELD, "month").drop_vars("time"))


@pytest.mark.parametrize("calendar", ["standard", "proleptic_gregorian", "noleap"])
@pytest.mark.parametrize("where", ["index", "auxiliary", "scalar"])
def test_dates_on_both_sides_of_2262(daskqr, calendar, where):
    field = with_seasons(xr.date_range("2261-01-01", periods=36, freq="MS", calendar=calendar, use_cftime=True))
    files = [field[i] for i in range(14, 18)] if where == "scalar" else [field[:12], field[12:24], field[24:]]
    for i, each in enumerate(files[::-1]):
        if where == "auxiliary":
            each = each.assign_coords(centred=each.time.variable.to_base_variable(), time=np.zeros(12))
        each.to_netcdf(f"{i}.nc")
    field, options = (field[14:18], []) if where == "scalar" else (field, ["--season", "month"])
    status, _, err = daskqr("eof", *Path().glob("*.nc"), "-k", 1, "--detrend", *options, "-o", "out.zarr")
    assert status == 0, err
    assert_like_eofs(saved("out.zarr"), residuals(field, "month" if options else None, True).drop_vars("time"))


def test_calendars_of_times_that_stay_numbers(daskqr):
    for i, calendar in enumerate(["noleap", "360_day", "365_day", "Gregorian", None]):
        marks = {"units": "years since 1900-1-1"} | ({"calendar": calendar} if calendar else {})
        FIELD.assign_coords(time=("time", np.arange(24) + 24 * i, marks)).to_netcdf(f"{calendar}.nc")
    assert "another calendar" in daskqr.error("eof", "noleap.nc", "360_day.nc", "-k", 1)
    assert daskqr.json("eof", "noleap.nc", "365_day.nc", "-k", 1)["n_steps"] == 48
    assert daskqr.json("eof", "Gregorian.nc", "None.nc", "-k", 1)["n_steps"] == 48


@pytest.mark.parametrize("dtype", ["u2", "u4", "u8", "i8"])
def test_values_that_were_never_written(daskqr, dtype):
    values = np.random.default_rng(0).integers(100, 200, (12, 5))
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", 12)
        file.createDimension("x", 5)
        (variable := file.createVariable("v", dtype, ("time", "x")))[:11] = values[:11]
        variable[11, :3] = values[11, :3]
    assert "at x[3] is what netCDF holds where nothing was written" in daskqr.error("eof", "a.nc", "-k", 1)
    found = daskqr.json("eof", "a.nc", "-k", 1, "--drop-missing")
    assert_allclose(found["explained_variance"], np.linalg.eigvalsh(np.cov(values[:, :3].T))[-1:])


def test_a_saturated_image_in_zarr_is_data(daskqr):
    xr.DataArray(np.uint16([[1, 2], [65535, 7], [3, 4]]), dims=["time", "x"], name="v").to_zarr("a.zarr")
    assert daskqr.json("eof", "a.zarr", "-k", 1)["n_cells"] == 2


@pytest.mark.parametrize(("name", "engine"), [("a.cdf", "scipy"), ("run.0001", "netcdf4"), ("a.dat", "scipy")])
def test_netcdf_by_any_name(daskqr, name, engine):
    FIELD[:, 0].to_netcdf(name, engine=engine)
    assert daskqr.json("eof", name, "-k", 1)["n_cells"] == 8
    assert daskqr.json("r", name)["n_rows"] == 24


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("fill", [None, -1.0])
def test_a_time_that_was_never_written(daskqr, calendar, fill):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", 25)
        file.createDimension("x", 5)
        file.createVariable("v", "f8", ("time", "x"))[:] = np.random.default_rng(0).random((25, 5))
        (time := file.createVariable("time", "f8", ("time",), fill_value=fill))[:24] = 15 + 30.4 * np.arange(24)
        time.setncatts({"units": "days since 2000-01-01", "calendar": calendar})
    assert daskqr.json("eof", "a.nc", "-k", 1)["n_steps"] == 25
    for options in (["--detrend"], ["--season", "month"]):
        assert "the time at time[24] is missing" in daskqr.error("eof", "a.nc", "-k", 1, *options)


def test_files_with_one_step_of_a_mesh_offer_their_variables(daskqr):
    for i in range(3):
        FIELD[i, 0].to_netcdf(f"{i}.nc")
    assert "choose from 'sst' with --dataset" in daskqr.error("eof", *Path().glob("*.nc"), "-k", 1)
    assert daskqr.json("eof", *Path().glob("*.nc"), "-k", 1, "--dataset", "sst")["n_steps"] == 3


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_month_that_no_region_wrote(daskqr, zarr_format):
    """Format 2 fills it with the marker of missing values, and format 3 with a packed 0."""
    packing = {"dtype": "i2", "scale_factor": 0.01, "add_offset": 273.15, "_FillValue": -32768}
    store = {"store": "a.zarr", "zarr_format": zarr_format, "consolidated": False}
    FIELD.chunk(time=1).to_zarr(**store, compute=False, encoding={"sst": packing})
    FIELD[:23].drop_vars(["lat", "lon"]).to_zarr(**store, region={"time": slice(23)})
    found = daskqr.json("eof", "a.zarr", "-k", 1, "--drop-missing")
    said = "a.zarr: 1 of its 24 chunks are not stored" in daskqr.notices
    assert (found["n_dropped_steps"], said) == ((1, False) if zarr_format == 2 else (0, True))


@pytest.mark.parametrize("fill", [None, False])
def test_a_step_that_was_skipped(daskqr, fill):
    with netCDF4.Dataset("a.nc", "w") as file:
        (group := file.createGroup("run")).createDimension("time", None)
        group.createDimension("x", 8)
        group.createVariable("v", "f4", ("time", "x"), fill_value=fill)[1:24] = FIELD[1:, 0].data
    found = daskqr.json("eof", "a.nc", "--dataset", "run/v", "-k", 1, "--drop-missing")
    said = "a.nc: 1 of its 24 chunks were never written" in daskqr.notices
    assert (found["n_dropped_steps"], said) == ((1, False) if fill is None else (0, True))


def test_zarr_2_with_its_default_fill_keeps_coordinates_of_0(daskqr):
    values, store = np.random.default_rng(0).normal(size=(8, 5)), zarr.open_group("a.zarr", mode="w", zarr_format=2)
    store.create_array("v", data=values, attributes={"_ARRAY_DIMENSIONS": ["time", "lat"]})
    for name, labels, units in [
        ("time", np.arange(8), "days since 2000-01-01"),
        ("lat", np.arange(-2.0, 3), "degrees_N"),
    ]:
        store.create_array(name, data=labels, attributes={"_ARRAY_DIMENSIONS": [name], "units": units})
    found = daskqr.json("eof", "a.zarr", "-k", 1, "--select", "lat=-1:1,time=2000")
    assert_allclose(found["explained_variance"], np.linalg.eigvalsh(np.cov(values[:, 1:4].T))[-1:])


@pytest.mark.parametrize("has_times", [False, True])
def test_files_that_nothing_orders(daskqr, has_times):
    for name, each in {"10.nc": FIELD[12:], "2.nc": FIELD[:12]}.items():
        (each if has_times else each.drop_vars("time")).to_netcdf(name)
    assert ("joined as you named them" in daskqr("eof", "10.nc", "2.nc", "-k", 1).err) != has_times


@pytest.mark.parametrize(
    ("stored", "marker"),
    [(-999.9, np.float32(-999.9)), (float(np.float32(-999.9)), -999.9), (-999.0, "-999.f"), (-999, "-999")],
)
def test_a_missing_value_of_another_type(daskqr, stored, marker):
    values = np.random.default_rng(0).integers(100, size=(12, 5)).astype(type(stored))
    values[3, 4] = stored
    xr.DataArray(values, dims=["time", "x"], name="v").to_netcdf("a.nc", encoding={"v": {"_FillValue": None}})
    with netCDF4.Dataset("a.nc", "a") as file:
        file["v"].setncatts({"missing_value": marker})
    found = daskqr.json("eof", "a.nc", "-k", 1, "--drop-missing")
    assert_allclose(found["explained_variance"], np.linalg.eigvalsh(np.cov(values[:, :4].T))[-1:])
    assert daskqr.json("r", "a.nc", "--drop-missing")["n_rows"] == 11


def test_a_stored_number_is_no_mark_of_packed_values(daskqr):
    values = np.random.default_rng(0).integers(100, size=(12, 5), dtype="i2")
    values[:, 4] = -9999
    xr.DataArray(values, dims=["time", "x"], name="v", attrs={"scale_factor": 0.01}).to_netcdf("a.nc")
    for command in (["eof", "a.nc", "-k", 1], ["r", "a.nc"]):
        assert "for that stored number, pass -99.99" in daskqr(*command, "--missing=-9999").err
    assert daskqr.json("eof", "a.nc", "-k", 1, "--missing=-99.99")["n_cells"] == 4
    assert "marks nothing" not in daskqr.notices


@pytest.mark.parametrize("endian", ["little", "big"])
@pytest.mark.parametrize("written", [24, 22])
def test_a_selection_of_a_variable_that_may_be_shorter_than_its_time(daskqr, endian, written):
    values = np.random.default_rng(0).random((24, 2, 8))
    with netCDF4.Dataset("a.nc", "w") as file:
        for dim, size in zip(("time", "z", "x"), values.shape, strict=True):
            file.createDimension(dim, None if dim == "time" else size)
            file.createVariable(dim, "i4", (dim,))[:] = np.arange(size)
        dtype = np.dtype(float).newbyteorder(endian)
        file.createVariable("v", dtype, ("time", "z", "x"), endian=endian)[:written] = values[:written]
    found = daskqr.json("eof", "a.nc", "-k", 1, "--drop-missing", "--select", "time=3:,z=1,x=2:5")
    assert found["n_dropped_steps"] == 24 - written
    assert_allclose(found["explained_variance"], np.linalg.eigvalsh(np.cov(values[3:written, 1, 2:6].T))[-1:])


def test_a_variable_that_ends_early_without_filling(daskqr):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("time", None)
        file.createDimension("x", 8)
        file.createVariable("time", "i4", ("time",))[:24] = np.arange(24)
        file.createVariable("v", "f4", ("time", "x"), fill_value=False)[:21] = FIELD[:21, 0].data
    assert "only (21, 8) of its shape (24, 8) was written" in daskqr("eof", "a.nc", "-k", 1).err


@pytest.mark.parametrize(("suffix", "write"), [(".nc", "to_netcdf"), (".zarr", "to_zarr")])
def test_coordinates_in_the_groups_above(daskqr, suffix, write):
    for name, field in {"a": FIELD[:12], "b": FIELD[12:], "reversed": FIELD[12:, ::-1]}.items():
        groups = {"/": field[0].drop_vars("time").coords.to_dataset(), "run": field.time.coords.to_dataset()}
        getattr(xr.DataTree.from_dict(groups | {"run/sea": field.to_dataset()}), write)(name + suffix)
    options = ["--dataset", "run/sea/sst", "-k", 2, "--area-weights", "--detrend", "-o", "out.nc"]
    assert "its grid is not that of" in daskqr.error("eof", f"a{suffix}", f"reversed{suffix}", *options)
    assert daskqr("eof", f"b{suffix}", f"a{suffix}", *options).status == 0
    assert_like_eofs(saved("out.nc"), residuals(FIELD, None, True), cosines(FIELD.lat))
