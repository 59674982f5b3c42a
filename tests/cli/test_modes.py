"""svd -k, --randomized, pca --standardize, and eof."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from matplotlib.image import imread
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from tests.support.fields import PACIFIC, assert_like_eofs, cosines, ocean, saved
from tests.support.matrices import with_condition
from tests.support.processes import python, run_ok

A = with_condition(120, 40, 1e20)


@pytest.fixture(params=[1, 3], ids=["one file", "three files"])
def files(daskqr, request):
    names = [f"{i}.npy" for i in range(request.param)]
    for name, rows in zip(names, np.split(A, request.param), strict=True):
        np.save(name, rows)
    return names


@pytest.mark.parametrize("options", [[], ["--randomized"], ["--randomized", "--power-steps", 0, "--seed", 3]])
def test_svd_keeps_k(daskqr, files, options):
    u, s, vh = np.linalg.svd(A)
    found = daskqr.json("svd", *files, "-k", 3, *options)
    assert_allclose(found["s"], s[:3])
    assert daskqr.json("svd", *files, "-k", 3, "-o", "out.npz", *options)["rank"] == found["rank"]
    assert found["rank"] == (None if options else daskqr.json("svd", *files)["rank"])
    with np.load("out.npz") as saved:
        assert_allclose(saved["u"] * saved["s"] @ saved["vh"], u[:, :3] * s[:3] @ vh[:3], atol=1e-9)
    assert "only 40 singular values" in daskqr.error("svd", *files, "-k", 41, *options)


@pytest.mark.parametrize("options", [[], ["--randomized"]])
def test_pca_standardizes(daskqr, files, options):
    found, scaler = daskqr.json("pca", *files, "-k", 3, "--standardize", *options), StandardScaler().fit(A)
    assert_allclose(found["components"], PCA(3).fit(scaler.transform(A)).components_, atol=1e-10)
    assert_allclose(found["scale"], scaler.scale_)
    assert "needs -k" in daskqr.error("pca", *files, "--randomized")


@pytest.mark.parametrize("output", ["modes.nc", "modes.zarr"])
def test_the_pacific(daskqr, output):
    status, out, err = daskqr(
        "eof", PACIFIC, "--dataset", "sst", "-k", 3, "--area-weights", "-o", output, "--plot", "a.png"
    )
    assert (status, err) == (0, "")
    assert "450 cells, and 90 without values" in out and "48.99%" in out
    sst = saved(PACIFIC).sst
    assert_like_eofs(saved(output), sst, cosines(sst.latitude))
    red, _, blue, _ = imread("a.png")[:300, :450].transpose(2, 0, 1)
    assert (red - blue > 0.25)[170:250, 200:].mean() > 0.2  # the warm tongue, low on the right of the first map


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "options"), [(4, []), (2, ["--engine", "dask-mpi"])])
def test_eof_under_mpiexec(daskqr, ranks, options):
    field = ocean()[:, 3:6, 1:4]
    field.to_netcdf("sst.nc")
    line = ["eof", "sst.nc", "--dataset", "sst", "-k", 2, "--area-weights", "-o", "out.nc", "--force"]
    alone, result = daskqr(*line), run_ok(python("-m", "daskqr", *map(str, line), *options, ranks=ranks))
    assert (result.stdout, result.stderr) == (alone.out, "")
    assert_like_eofs(saved("out.nc"), field, cosines(field.lat))


def years(field):
    for name, part in (("a.nc", field[:12]), ("b.nc", field[12:])):
        part.to_netcdf(name)
    return ["a.nc", "b.nc"]


def written(name, method="to_netcdf", **options):
    def write(field):
        getattr(field, method)(name, **options)
        return [name]

    return write


def marked(**attributes):
    """By the netCDF library itself, with land in some way that xarray does not take for missing."""

    def write(field):
        field.coords.to_dataset().to_netcdf("a.nc")
        with netCDF4.Dataset("a.nc", "a") as file:
            (variable := file.createVariable("sst", "f8", field.dims)).setncatts(attributes)
            variable[:] = np.ma.masked_invalid(field.values) if not attributes else field.fillna(-99).values
        return ["a.nc", *["--missing=-99"] * ("comment" in attributes)]

    return write


PACKED = {"sst": {"dtype": "i4", "scale_factor": 1e-7, "add_offset": 290, "_FillValue": -(2**31)}}
WRITERS = {
    "classic": written("a.nc", format="NETCDF3_64BIT", encoding={"time": {"dtype": "f8"}}),
    "packed": written("a.nc", encoding=PACKED),
    "a chunk a step": written("a.nc", unlimited_dims=["time"], encoding={"sst": {"zlib": True}}),
    "zarr 2": written("a.zarr", "to_zarr", zarr_format=2, encoding={"sst": {"_FillValue": -999}}),
    "zarr 3": written("a.zarr", "to_zarr", consolidated=False, encoding={"sst": {"_FillValue": -999}}),
    "years": years,
    "default fill": marked(),
    "valid range": marked(valid_min=0.0),
    "--missing": marked(comment="land is -99"),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_eof_reads_what_tools_write(daskqr, writer):
    assert daskqr("eof", *WRITERS[writer](ocean()), "-k", 2, "-o", "out.nc").status == 0
    assert_like_eofs(saved("out.nc"), ocean(), tolerance=1e-6 if writer == "packed" else 1e-9)


def test_areas_of_other_grids(daskqr):
    def variances(field, *options):
        field.to_netcdf("a.nc")
        return np.array(daskqr.json("eof", "a.nc", "-k", 2, *options)["explained_variance"])

    field = ocean()[:, 1:-1]
    plain = variances(field, "--area-weights")
    assert_allclose(variances(field.roll(lon=3, roll_coords=True), "--area-weights"), plain)
    gap = field.isel(lon=[0, 1, 2, 5, 6, 7])
    assert_allclose(
        variances(gap, "--area-weights"), variances(gap.assign_coords(w=cosines(gap.lat)), "--weights", "w")
    )
    measured = field.assign_coords(area=2 * cosines(field.lat) + 0 * field.lon).assign_attrs(cell_measures="area: area")
    assert_allclose(variances(measured, "--area-weights"), 2 * plain)
    uneven = field.assign_coords(lat=[34, 20, 10, 2, -4, -10, -18])
    widths = np.array([14, 12, 9, 7, 6, 7, 8])
    expected = variances(uneven.assign_coords(w=cosines(uneven.lat) * widths / widths.mean()), "--weights", "w")
    assert_allclose(variances(uneven, "--area-weights"), expected)
    assert "unevenly spaced" in daskqr.notices


@pytest.mark.parametrize(
    "field",
    [
        ocean().isel(lon=0),
        ocean().expand_dims(depth=[1, 2], axis=1).rename(r"a $\frac$"),
        ocean().convert_calendar("noleap").assign_coords(lon=list("abcdefgh")),
    ],
    ids=["a line", "levels", "a model's calendar"],
)
def test_plots_of_other_grids(daskqr, field):
    field.to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 4, "--plot", "a.png", "-o", "out.nc").status == 0
    assert imread("a.png").std() > 0
    assert (saved("out.nc").time == field.time).all()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("eof two.nc -k 2", "choose from 'sst', 'ice' with --dataset"),
        ("eof a.nc a.nc -k 2", "is there twice"),
        ("eof a.nc shifted.nc -k 2", "shifted.nc: its grid is not that of a.nc"),
        ("eof bare.nc -k 2", "choose from 'member', 'y', 'x' with --dim"),
        ("eof bare.nc -k 2 --dim member --area-weights", "needs a dimension of latitudes"),
        ("eof a.nc -k 2 --weights area", "no variable 'area'"),
        ("eof a.nc -k 2 -o out.npz", "must end in .nc or .zarr"),
        ("eof cut.nc -k 2", "cut.nc: "),
        ("eof cells.npy -k 2", "use pca for a plain matrix"),
        ("pca a.nc", "of shape (24, 9, 8). For the modes of a gridded field, use daskqr eof"),
        ("svd a.nc --dataset sst", "shape (24, 9, 8), but a matrix has 2 dimensions"),
        (f"r {PACIFIC}", "'sst' of shape (50, 18, 30). For the modes of a gridded field, use daskqr eof"),
        ("r cells.npy", "column 'x0', 'x1', 'x2' is missing in every row"),
        ("pca cells.npy --drop-missing", "column 'x0', 'x1', 'x2' is missing in every row"),
    ],
)
def test_refusals(daskqr, tmp_path, line, message):
    field = ocean()
    field.to_netcdf("a.nc", engine="scipy", encoding={"time": {"dtype": "f8"}})
    (tmp_path / "cut.nc").write_bytes((tmp_path / "a.nc").read_bytes()[:9000])
    xr.Dataset({"sst": field, "ice": field}).to_netcdf("two.nc")
    field.assign_coords(lon=field.lon + 1).to_netcdf("shifted.nc")
    xr.DataArray(field.values, dims=["member", "y", "x"], name="sst").to_netcdf("bare.nc")
    np.save("cells.npy", field.values[:, 2])
    assert message in daskqr.error(*line.split())


def test_files_of_one_step_in_a_shell_order(daskqr):
    field = ocean(steps=12)
    for i, step in enumerate(field):
        step.assign_coords(depth=i // 6).to_netcdf(f"{i}.nc")
    status, _, err = daskqr("eof", *sorted(f"{i}.nc" for i in range(12)), "-k", 2, "-o", "out.nc", "--plot", "a.png")
    assert status == 0 and "the files differ in 'depth'" in err
    assert_like_eofs(saved("out.nc"), field)
    assert "depth" not in saved("out.nc")


def test_areas_beside_volumes_that_are_elsewhere(daskqr):
    field = ocean().assign_attrs(cell_measures="area: area volume: volcello (elsewhere)")
    area = (cosines(field.lat) + 2) * xr.ones_like(field.lon)
    field.lon.attrs["source"] = {"any": ["json", None]}
    field.to_dataset().assign(area=area).to_zarr("a.zarr", consolidated=False)
    assert (
        "file's cell areas" in daskqr("eof", "a.zarr", "--dataset", "sst", "-k", 2, "--area-weights", "-o", "o.nc").err
    )
    assert_like_eofs(saved("o.nc"), field, area)


def test_files_that_cannot_be_one_field(daskqr):
    field = ocean()
    field[:12].to_netcdf("a.nc", format="NETCDF3_CLASSIC", unlimited_dims="time")
    field[12:].convert_calendar("noleap").to_netcdf("b.nc")
    assert "another calendar" in daskqr.error("eof", "a.nc", "b.nc", "-k", 1)
    with Path("a.nc").open("r+b") as file:
        file.truncate(5001)
    assert "truncated or damaged" in daskqr.error("eof", "a.nc", "-k", 1)
