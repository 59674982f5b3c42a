"""`daskqr eof` on grids as models and archives write them."""

from pathlib import Path

import iris_sample_data
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.spatial import SphericalVoronoi

from daskqr.cli import maps
from daskqr.files.gridded.sphere import points_of
from tests.support.fields import assert_like_eofs, cosines, ocean, saved

RADIUS = 6_371_000
UNWRITTEN = netCDF4.default_fillvals["f8"]
NEMO = sorted(Path(iris_sample_data.path, "NEMO").glob("*.nc"))


def angles(points):
    return np.degrees(np.arcsin(points[..., 2])), np.degrees(np.arctan2(points[..., 1], points[..., 0]))


def smooth(north, east):
    return 3 + np.sin(north) + np.cos(north) * np.cos(east + 1)


def on_cells(dims, latitude, longitude, units="degrees"):
    """Its one mode is `smooth`."""
    pattern = smooth(np.radians(latitude), np.radians(longitude))
    factor = np.pi / 180 if units == "radian" else 1
    coords = {
        name: (dims, values * factor, {"standard_name": kind, "units": units})
        for name, kind, values in (("phi", "latitude", latitude), ("lam", "longitude", longitude))
    }
    return xr.Dataset({"v": (("time", *dims), np.multiply.outer([1, 5, 2.0], pattern))}, coords)


def curvilinear():
    """A regular grid, tilted so that it has the pole and the seam in it; and its true areas."""
    north, east = np.meshgrid(np.arange(-30, 31, 2.0), np.arange(130, 231, 2.0), indexing="ij")
    tilt = np.array([[0.5, 0, 0.75**0.5], [0, 1, 0], [-(0.75**0.5), 0, 0.5]])
    areas = np.radians(2) * (np.sin(np.radians(north + 1)) - np.sin(np.radians(north - 1))) * RADIUS**2
    return on_cells(("j", "i"), *angles(points_of(north, east) @ tilt.T)), areas


def unstructured():
    """Polygons with their corners in no order, padded in both of the usual ways; and SciPy's areas."""
    points = points_of(np.degrees(np.arcsin(np.linspace(-0.999, 0.999, 1500))), np.arange(1500) * 137.508)
    cells = SphericalVoronoi(points)
    corners = np.array([cells.vertices[(each + each[-1:] * 8)[:8]] for each in cells.regions])
    corners[::2, 7] = np.nan
    dataset = on_cells(("cell",), *angles(points), units="radian")
    for name, values in zip(("phi", "lam"), angles(corners), strict=True):
        dataset[f"{name}_bnds"] = ("cell", "nv"), np.radians(values)
        dataset[name].attrs["bounds"] = f"{name}_bnds"
    return dataset, cells.calculate_areas() * RADIUS**2


@pytest.fixture
def figures(monkeypatch):
    monkeypatch.setattr(maps, "save_figure", lambda figure, path: (found.append(figure), figure.savefig(path)))
    return (found := [])


@pytest.mark.parametrize(("grid", "tolerance"), [(curvilinear, 1e-3), (unstructured, 1e-9)])
def test_areas_and_maps(daskqr, figures, grid, tolerance):
    dataset, areas = grid()
    dataset.to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "out.nc", "--plot", "a.png").status == 0
    found, axes = saved("out.nc"), figures[0].axes[0]
    assert_allclose(found.fitted_weights, areas, rtol=tolerance)
    assert_like_eofs(found, dataset.v, found.fitted_weights)

    corners, shown = axes.collections[0].get_coordinates(), axes.collections[0].get_array()
    east, north = np.radians((corners[1:, 1:] + corners[:-1, :-1]) / 2).transpose(2, 0, 1)
    ratios = shown / smooth(north, east)
    assert ratios.count() > 0.2 * ratios.size and ratios.max() < 1.1 * ratios.min()
    assert_allclose(axes.get_aspect(), 1 / np.cos(north.mean()), rtol=0.01)


@pytest.mark.parametrize("grid", [curvilinear, unstructured])
def test_a_region_of_them(daskqr, grid):
    dataset, areas = grid()
    dataset.to_netcdf("a.nc")
    north, east = (x if grid is curvilinear else np.degrees(x) for x in (dataset.phi, dataset.lam))
    inside = (north >= 40) & (north <= 70) & (abs(east) >= 150)
    assert (
        daskqr("eof", "a.nc", "-k", 1, "--area-weights", "--select", "lat=40:70,lon=150:210", "-o", "b.nc").status == 0
    )
    found = saved("b.nc")
    assert found.n_cells == inside.sum() and found.modes.size < inside.size / 2
    assert_allclose(found.explained_variance, (dataset.v.var("time", ddof=1) * inside * areas).sum(), rtol=1e-3)


def test_cells_without_known_areas(daskqr):
    scattered = unstructured()[0].drop_vars(["phi_bnds", "lam_bnds"])
    folded = on_cells(("j", "i"), *(np.degrees(x.values).reshape(30, 50) % 80 for x in (scattered.phi, scattered.lam)))
    for dataset in (scattered, folded):
        dataset.to_netcdf("a.nc")
        assert "their areas are unknown" in daskqr.error("eof", "a.nc", "-k", 1, "--area-weights")


def test_nemo(daskqr):
    assert daskqr("eof", *NEMO[::-1], "-k", 1, "--area-weights", "-o", "out.nc").status == 0
    found = saved("out.nc")
    assert list(found.time_centered.dt.month) == [1, 2, 3]
    assert_allclose(found.fitted_weights.sum(), 361e12, rtol=0.01)  # the area of the world's oceans


FIELD = ocean()
BARE = FIELD.drop_vars(["lat", "lon"]).rename(lat="row", lon="column")
LATITUDES = {
    "auxiliary": BARE.assign_coords(phi=("row", FIELD.lat.values, {"units": "degrees_n"})),
    "in odd units": FIELD.rename(lat="lats").assign_coords(lats=("lats", FIELD.lat.values, {"units": "1"})),
    "beside runs": FIELD.rename(lon="longrun").assign_coords(longrun=np.arange(8) ** 1.5),
    "named by nothing": BARE.to_dataset().assign(lat=("row", FIELD.lat.values)),
    "beside a namesake": BARE.assign_coords(lat=("row", FIELD.lat.values), latent=("row", range(9), {"units": "W"})),
    "in radians": FIELD.assign_coords(lat=("lat", np.radians(FIELD.lat.values.astype(float)), {"units": "radians"})),
    "rotated": BARE.assign_coords(
        row=("row", FIELD.lat.values, {"standard_name": "grid_latitude"}), lat=(("row", "column"), np.ones((9, 8)))
    ),
}


@pytest.mark.parametrize("latitudes", LATITUDES)
def test_latitudes_by_other_names(daskqr, latitudes):
    LATITUDES[latitudes].to_netcdf("a.nc")
    found = daskqr.json("eof", "a.nc", "-k", 2, "--area-weights")
    FIELD.assign_coords(w=cosines(FIELD.lat)).to_netcdf("b.nc")
    assert_allclose(found["scores"], daskqr.json("eof", "b.nc", "-k", 2, "--weights", "w")["scores"])


def test_areas_that_were_joined_along_the_time(daskqr):
    areas = cosines(FIELD.lat) * (1 + FIELD.lon)
    dataset = FIELD.assign_attrs(cell_measures="area: a").to_dataset().assign(a=areas)
    xr.concat([dataset.isel(time=slice(i, i + 12)) for i in (0, 12)], "time", data_vars="all").to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 2, "--area-weights", "-o", "b.nc").status == 0
    assert_like_eofs(saved("b.nc"), FIELD, areas)


@pytest.mark.parametrize("resampled", [False, True])
def test_uneven_rows_by_their_bounds(daskqr, resampled):
    ends = np.array([-30, -20, -10, -6, -2, 2, 6, 10, 20, 30.0])
    dataset = FIELD.assign_coords(lat=("lat", (ends[1:] + ends[:-1]) / 2, {"bounds": "ends"})).to_dataset()
    dataset["ends"] = ("lat", "two"), np.c_[ends[:-1], ends[1:]]
    (dataset.resample(time="2MS").mean() if resampled else dataset).to_netcdf("a.nc")  # that repeats the bounds
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "b.nc").status == 0
    ratios = saved("b.nc").fitted_weights[:, -1] / np.diff(np.sin(np.radians(ends)))
    assert_allclose(ratios, ratios[0].item(), rtol=2e-3)


@pytest.mark.parametrize(("factor", "shift"), [(1, -273.15), (0, 0), (86_400, 0), (0.01, 0)])
def test_bounds_that_arithmetic_on_the_dataset_has_changed(daskqr, factor, shift):
    ends = np.array([-30, -20, -12, -6, -2, 2, 6, 12, 20, 30.0])
    rows = FIELD.assign_coords(lat=("lat", (ends[1:] + ends[:-1]) / 2, {"bounds": "ends"})).to_dataset()
    rows.to_netcdf("centres.nc")
    rows.assign(ends=(("lat", "two"), factor * np.c_[ends[:-1], ends[1:]] + shift)).to_netcdf("a.nc")
    found = daskqr.json("eof", "a.nc", "-k", 2, "--area-weights")
    assert "'ends' are not the corners of these cells" in daskqr.notices
    assert_allclose(found["scores"], daskqr.json("eof", "centres.nc", "-k", 2, "--area-weights")["scores"])
    (factor * unstructured()[0] + shift).to_netcdf("b.nc")
    assert "their areas are unknown" in daskqr.error("eof", "b.nc", "-k", 1, "--area-weights")


@pytest.mark.parametrize(("rows", "is_doubtful"), [([-40, -25, -12, -4, 4, 12, 25], True), ([-45, 0, 22.5, 45], False)])
def test_bounds_that_were_interpolated(daskqr, rows, is_doubtful):
    dataset = FIELD.fillna(290).to_dataset().assign(ends=FIELD.lat + xr.Variable("two", [-11.25, 11.25]))
    dataset = dataset.interp(lat=rows)
    dataset.assign_coords(lat=dataset.lat.assign_attrs(bounds="ends")).to_netcdf("a.nc")
    status, _, err = daskqr("eof", "a.nc", "-k", 1, "--area-weights")
    assert status == 0 and ("its bounds give all cells one width" in err) == is_doubtful


CUTS = {
    "a lone first column": {"lon": [0, *range(112, 144)]},
    "a lone last row": {"lat": [*range(20), 24]},
    "a lone column inside": {"lon": [*range(30), 60, *range(90, 120)]},
}


@pytest.mark.parametrize("cut", CUTS)
@pytest.mark.parametrize("two_dimensional", [False, True])
def test_cells_keep_their_areas_when_their_neighbours_are_cut_away(daskqr, cut, two_dimensional):
    field = ocean(5, 25, 144).fillna(290).assign_coords(lat=np.linspace(70, 10, 25)).isel(CUTS[cut])
    expected = cosines(field.lat).broadcast_like(field[0]).values
    if two_dimensional:
        north, east = (each.variable for each in xr.broadcast(field.lat, field.lon))
        field = field.assign_coords(nav_lat=north, nav_lon=east).drop_vars(["lat", "lon"]).rename(lat="j", lon="i")
    field.to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "b.nc").status == 0
    ratios = saved("b.nc").fitted_weights / expected
    assert_allclose(ratios, ratios[0, 0].item(), rtol=1e-3)


def test_a_stretched_axis_has_weights_as_symmetric_as_itself(daskqr):
    field = ocean(5, 11).assign_coords(lat=[-70, -40, -20, -10, -5, 0, 5, 10, 20, 40, 70])
    field.to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "b.nc").status == 0
    widths = np.array([30, 25, 10, 5, 5, 5, 5, 5, 10, 25, 30])
    assert_allclose(saved("b.nc").fitted_weights[:, -1], cosines(field.lat) * widths / widths.mean())


def test_latitudes_that_were_merged_in_two_precisions(daskqr):
    field = FIELD.assign_coords(lat=np.arange(9) * 7.1)
    xr.merge([field, field.rename("p").assign_coords(lat=field.lat.astype("f4"))], join="outer").to_netcdf("a.nc")
    assert "differ by rounding alone" in daskqr.error("eof", "a.nc", "--dataset", "sst", "-k", 1, "--area-weights")


@pytest.mark.parametrize(("bend", "is_loose"), [(0, False), (5, False), (5, True)])
def test_nominal_axes_beside_the_true_places(daskqr, bend, is_loose):
    north = (FIELD.lat / 2 + bend * np.sin(np.radians(FIELD.lon))).variable
    field = FIELD.assign_coords(lat=FIELD.lat / 2, geolat=(north.dims, north.data, {"units": "degrees_north"}))
    (field.reset_coords() if is_loose else field).to_netcdf("a.nc")
    line = ["eof", "a.nc", "--dataset", "sst", "-k", 1]
    assert ("'geolat' differs from it" in daskqr(*line, "--area-weights").err) == bool(bend)
    assert daskqr.json(*line, "--select", "geolat=22:")["n_cells"] == ((north >= 22) & FIELD[0].notnull().data).sum()


def test_rows_and_columns_in_any_order(daskqr):
    field = FIELD.assign_coords(lat=[40, 26, 14, 4, -4, -12, -22, -34, -48])
    field.to_netcdf("a.nc")
    field[:, [3, 0, 8, 1, 5, 7, 2, 6, 4], [5, 0, 2, 7, 1, 4, 6, 3]].to_netcdf("b.nc")
    assert_allclose(*(daskqr.json("eof", name, "-k", 2, "--area-weights")["scores"] for name in ("a.nc", "b.nc")))


def test_a_meridian_that_closes_the_circle(daskqr):
    xr.concat([FIELD, FIELD[..., :1].assign_coords(lon=[360.0])], "lon").to_netcdf("a.nc")
    assert (
        "meridian 0 is there twice"
        in daskqr("eof", "a.nc", "-k", 2, "--area-weights", "-o", "b.nc", "--plot", "b.png").err
    )
    assert_like_eofs(saved("b.nc").isel(lon=slice(8)), FIELD, cosines(FIELD.lat))


def test_a_curvilinear_grid_that_ends_in_its_first_columns(daskqr):
    dataset = curvilinear()[0]
    dataset.to_netcdf("a.nc")
    dataset.pad(i=(0, 2), mode="wrap").to_netcdf("b.nc")
    assert "repeat" not in daskqr("eof", "a.nc", "-k", 1).err
    assert "the last 2 position(s) along 'i' repeat the first" in daskqr("eof", "b.nc", "-k", 1).err


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_a_region_across_the_seam_is_drawn_in_one_piece_over_dates(daskqr, figures, calendar):
    ocean(36).convert_calendar(calendar, align_on="date").to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--select", "lon=225:90", "--plot", "a.png").status == 0
    above, below = figures[0].axes[:2]
    assert above.get_xlim() == (-157.5, 112.5)
    assert any("2002" in each.get_text() for each in below.get_xticklabels())


def test_shuffled_rows_are_drawn_in_their_places_and_a_gap_stays_empty(daskqr, figures):
    field, rng = ocean(lats=19).fillna(290), np.random.default_rng(0)
    rows = rng.permutation(np.flatnonzero(abs(field.lat) >= 30))
    field.isel(lat=rows, time=rng.permutation(24)).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--plot", "a.png", "-o", "out.nc").status == 0
    found, (above, below) = saved("out.nc").sortby(["lat", "time"]), figures[0].axes[:2]
    edges, shown = above.collections[0].get_coordinates()[:, 0, 1], above.collections[0].get_array()
    painted = ~shown.mask.all(axis=1)
    assert_allclose(np.c_[edges[:-1], edges[1:]][painted], found.lat.data[:, None] + [-5, 5], atol=1e-4)
    assert_allclose(shown[painted], found.modes[0])
    assert (below.lines[-1].get_xdata() == field.time).all()
    assert_allclose(below.lines[-1].get_ydata(), found.scores[:, 0])


def test_a_list_of_land_cells_with_an_island_and_a_pole(daskqr, figures):
    field = ocean(4, 37, 72).fillna(290)
    land = (field.lat <= -60) | ((abs(field.lon - 60) <= 30) & (field.lat <= 60))
    cells = field.where(land | ((field.lat == 20) & (field.lon == 200))).stack(cell=["lat", "lon"]).dropna("cell")
    cells.reset_index("cell").to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--plot", "a.png").status == 0
    picture = figures[0].axes[0].collections[0]
    (east, north), painted = picture.get_coordinates()[1:, 1:].transpose(2, 0, 1), ~picture.get_array().mask
    assert painted[north < -60].all()
    island = painted & (north > -45) & (abs(east % 360 - 200) < 90)
    assert 5 < np.ptp(north[island]) < 20 and 5 < np.ptp(east[island]) < 20


def test_land_at_a_false_place_does_not_hide_the_sea_there(daskqr, figures):
    north, east = np.meshgrid(np.arange(-20, 21, 4.0), np.arange(-20, 21, 4.0), indexing="ij")
    north[:3, :3] = east[:3, :3] = -1
    dataset = on_cells(("j", "i"), north, east)
    dataset.where(dataset.phi != -1).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--plot", "a.png").status == 0
    picture = figures[0].axes[0].collections[0]
    near = (abs(picture.get_coordinates()[1:, 1:]) < 3).all(axis=-1)
    assert near.any() and not picture.get_array().mask[near].any()


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_map_of_a_few_cells_that_vary_among_many(daskqr, figures, noise):
    field = noise * ocean(lats=30, lons=40).assign_coords(lat=np.arange(30), lon=np.arange(40))
    field[:, 20, 20:22] = np.random.default_rng(0).random((24, 2))
    field.to_dataset().assign(area=1e11 + 0 * field.lat).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--weights", "area", "--plot", "a.png", "-o", "out.nc").status == 0
    assert 0.3 < figures[0].axes[0].collections[0].get_clim()[1] / saved("out.nc").modes.max() <= 1


def test_an_axis_of_positions_says_so(daskqr, figures):
    ocean().rename(lat="y", lon="x").isel(x=[2, 0, 1]).assign_coords(x=[7, 3, 5]).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--plot", "a.png").status == 0
    assert (figures[0].axes[0].get_xlabel(), figures[0].axes[0].get_ylabel()) == ("position along x", "y")


@pytest.mark.parametrize("tilted", [False, True])
def test_axes_count_as_rotated_only_if_they_keep_the_distances(daskqr, tilted):
    """CMOR gives such axes to tripolar grids too. Here the untilted grid's rows crowd towards the north."""
    dataset, areas = curvilinear()
    rows, columns = np.arange(-30, 31, 2.0), np.arange(130, 231, 2.0)
    if not tilted:
        dataset = on_cells(("j", "i"), *np.meshgrid(50 + rows - rows**2 / 100, columns, indexing="ij"))
        areas = cosines(dataset.phi) * (1 - rows[:, None] / 50)
    axes = {"j": (rows, "grid_latitude"), "i": (columns, "grid_longitude")}
    dataset = dataset.assign_coords({dim: (dim, x, {"standard_name": name}) for dim, (x, name) in axes.items()})
    dataset.transpose("time", "i", "j").to_netcdf("a.nc")
    assert ("estimated" not in daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "b.nc").err) == tilted
    ratios = (saved("b.nc").fitted_weights.transpose("j", "i").data / np.asarray(areas))[1:-1]
    assert_allclose(ratios, ratios[0, 0], rtol=1e-3)


def test_a_sinusoidal_grid_has_equal_areas(daskqr):
    north = np.arange(-60, 61, 2.0)
    east = np.arange(-20, 21, 1.0) / cosines(north)[:, None]
    dataset = on_cells(("j", "i"), *np.broadcast_arrays(north[:, None], east))
    dataset.assign_coords(phi=dataset.phi.variable[:, 0]).to_netcdf("a.nc")
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "b.nc").status == 0
    ratios = saved("b.nc").fitted_weights / (np.radians(2) * np.radians(1) * RADIUS**2)
    assert_allclose(ratios[1:-1, 1:-1], 1, rtol=1e-3)
    assert_allclose(ratios, 1, rtol=1e-2)  # the outer cells have a neighbour on one side only


@pytest.mark.parametrize(("units", "factor", "is_doubtful"), [(None, 1, True), ("rad", 1, False), (None, 57.3, False)])
def test_radians_that_are_not_marked(daskqr, units, factor, is_doubtful):
    dataset, marks = unstructured()[0], {"units": units} if units else {}
    places = {new: ("cell", factor * dataset[old].data, marks) for new, old in (("latCell", "phi"), ("lonCell", "lam"))}
    xr.Dataset({"v": dataset.v.variable, **places}).to_netcdf("a.nc")
    status, _, err = daskqr("eof", "a.nc", "-k", 1, "--select", "lat=-20:20")
    assert status == 0 and ("'latCell', 'lonCell' may be in radians" in err) == is_doubtful


def save_without_fill_values(dataset):
    dataset.to_netcdf("a.nc", encoding={name: {"_FillValue": None} for name in dataset.variables})


@pytest.mark.parametrize("fill", [UNWRITTEN, 1e20, -999])
def test_fill_values_for_spare_corners(daskqr, fill):
    dataset, areas = unstructured()
    for name in ("phi_bnds", "lam_bnds"):
        dataset[name] = dataset[name].fillna(fill)
    save_without_fill_values(dataset)
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "-o", "b.nc").status == 0
    assert_allclose(saved("b.nc").fitted_weights, areas)


@pytest.mark.parametrize("fill", [UNWRITTEN, 1e20, np.inf])
def test_fill_values_for_the_places_on_land(daskqr, fill):
    dataset = curvilinear()[0]
    dataset.v[:, :2], dataset.phi[:2], dataset.lam[:2] = np.nan, fill, fill
    save_without_fill_values(dataset)
    inside = (dataset.phi >= 40) & (dataset.phi <= 70) & (abs(dataset.lam) >= 150)
    assert daskqr.json("eof", "a.nc", "-k", 1, "--select", "lat=40:70,lon=150:210")["n_cells"] == inside.sum()


def test_an_area_that_was_never_written(daskqr):
    areas = cosines(FIELD.lat).where(FIELD.lon < 300, UNWRITTEN)
    save_without_fill_values(FIELD.assign_attrs(cell_measures="area: a").to_dataset().assign(a=areas))
    assert "weight" in daskqr.error("eof", "a.nc", "-k", 1, "--area-weights")
    assert daskqr("eof", "a.nc", "-k", 1, "--area-weights", "--select", "lon=0:270", "-o", "b.nc").status == 0
    assert_like_eofs(saved("b.nc"), FIELD[..., :-1], cosines(FIELD.lat))
