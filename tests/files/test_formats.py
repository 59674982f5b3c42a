import gzip
import json
import re
import sys
from pathlib import Path

import h5py
import hdf5plugin
import hdf5storage
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.io
import scipy.sparse
import xarray
import zarr
from numpy.testing import assert_allclose

from daskqr.files import opened_file
from tests.support.matrices import numpy_r, random_matrix
from tests.support.processes import python, run, run_ok

A = random_matrix(500, 3)
pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def frame(a):
    return pd.DataFrame(a, columns=list("uvw"))


def dataset(a):
    return xarray.Dataset({"field": (("time", "x"), a)}, {"time": np.arange(len(a))})


def save_hdf5(a, name):
    with h5py.File(name, "w") as file:
        file.create_dataset("group/a", data=a, chunks=(7, 2), compression="gzip")


def save_npy(a, name):
    with Path(name).open("wb") as file:
        np.save(file, a)


def save_matrix_market(a, name):
    with gzip.open(name, "wb") as file:
        scipy.io.mmwrite(file, scipy.sparse.csc_array(a))


WRITERS = {
    "c.npy": save_npy,
    "F.NPY": lambda a, name: save_npy(np.asfortranarray(a.astype(">f8")), name),
    "a.zarr": lambda a, name: zarr.create_array(name, data=a, chunks=(33, 2)),
    "a.h5": save_hdf5,
    "a.nc": lambda a, name: dataset(a).to_netcdf(name, engine="h5netcdf", encoding={"field": {"_FillValue": -999}}),
    "x3.zarr": lambda a, name: dataset(a).to_zarr(name, encoding={"field": {"_FillValue": -999}}),
    "x2.zarr": lambda a, name: dataset(a).to_zarr(name, zarr_format=2, encoding={"field": {"_FillValue": -999}}),
    "a.parquet": lambda a, name: (
        frame(a).set_axis(np.arange(len(a)) ** 2).assign(t="x").to_parquet(name, row_group_size=64)
    ),
    "a.npz": lambda a, name: np.savez(name, labels=np.array(["x"]), a=a),
    "z.npz": lambda a, name: np.savez_compressed(name, a=a),
    "f.npz": lambda a, name: np.savez_compressed(name, a=np.asfortranarray(a)),
    "3.nc": lambda a, name: dataset(a).to_netcdf(
        name, format="NETCDF3_CLASSIC", encoding={"field": {"_FillValue": -9}}
    ),
    "r.nc": lambda a, name: dataset(a).to_netcdf(name, format="NETCDF3_64BIT", unlimited_dims="time"),
    "a.feather": lambda a, name: frame(a).assign(t="x").to_feather(name),
    "a.arrow": lambda a, name: pl.from_pandas(frame(a)).write_ipc(name),
    "a.arrows": lambda a, name: pl.from_pandas(frame(a)).write_ipc_stream(name),
    "5.mat": lambda a, name: scipy.io.savemat(name, {"A": a, "n": 3, "note": "text"}, do_compression=True),
    "s.mat": lambda a, name: scipy.io.savemat(name, {"A": scipy.sparse.csc_array(a)}),
    "73.mat": lambda a, name: hdf5storage.savemat(name, {"A": a, "n": 3.0, "note": "text"}),
    "a.mtx": lambda a, name: scipy.io.mmwrite(name, a),
    "s.mtx.gz": save_matrix_market,
    "a.csv": lambda a, name: frame(a).to_csv(name, index=False),
}


@pytest.fixture(autouse=True)
def small_reads(monkeypatch):
    monkeypatch.setattr(opened_file, "READ_BYTES", 1000)


@pytest.mark.parametrize("name", WRITERS)
def test_formats(daskqr, name):
    WRITERS[name](A, name)
    assert_allclose(daskqr.r(name), numpy_r(A))
    assert_allclose(daskqr.r(name, "--columns", "2,0"), numpy_r(A[:, [2, 0]]))


@pytest.mark.parametrize("name", WRITERS)
def test_missing_values(daskqr, name):
    a = A.copy()
    a[321, 1] = np.nan
    WRITERS[name](a, name)
    assert re.search(f"{name}, (batch 0, )?{'line 323' if 'csv' in name else 'row 321'}, col", daskqr.error("r", name))
    result = daskqr.json("r", name, "--drop-missing")
    assert_allclose(result["r"], numpy_r(np.delete(a, 321, axis=0)))
    assert (result["n_rows"], result["n_dropped"]) == (499, 1)


@pytest.mark.parametrize(
    "name", ["c.npy", "a.h5", "a.nc", "a.parquet", "z.npz", "3.nc", "r.nc", "a.arrow", "5.mat", "73.mat", "s.mtx.gz"]
)
@pytest.mark.parametrize("kept", [0, 20, -30])
def test_truncated(daskqr, name, kept):
    WRITERS[name](A, name)
    Path(name).write_bytes(Path(name).read_bytes()[:kept])
    assert name in daskqr.error("r", name)


def test_zarr_with_a_lost_or_damaged_chunk(daskqr):
    WRITERS["a.zarr"](A, "a.zarr")
    Path("a.zarr/c/1/0").write_bytes(b"cut")
    assert "a.zarr" in daskqr.error("r", "a.zarr")
    Path("a.zarr/c/1/0").unlink()
    daskqr.r("a.zarr")
    assert "1 of its 32 chunks are not stored" in daskqr.notices


def test_a_complete_sharded_zarr_gets_no_notice_and_one_with_holes_does(daskqr):
    # Given `data`, Zarr 3.0 loses some chunks of each shard.
    zarr.create_array("a.zarr", shape=A.shape, dtype=float, chunks=(7, 3), shards=(28, 3))[:] = A
    assert_allclose(daskqr.r("a.zarr"), numpy_r(A))
    assert daskqr.notices == ""
    zarr.create_array("b.zarr", shape=A.shape, dtype=float, chunks=(7, 3), shards=(28, 3))[:42] = A[:42]
    daskqr.r("b.zarr")
    assert "66 of its 72 chunks are not stored" in daskqr.notices


def test_a_zarr_fill_value_spelt_as_text(daskqr):
    zarr.create_array("a.zarr", data=A, attributes={"_FillValue": "NaN"}, zarr_format=2)
    assert_allclose(daskqr.r("a.zarr"), numpy_r(A))


def test_hdf5_that_was_never_written(daskqr):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("chunked", A.shape, float, chunks=(100, 3))[:300] = A[:300]
        file.create_dataset("plain", A.shape, float)
        file.create_dataset("nan", A.shape, float, chunks=(100, 3), fillvalue=np.nan)[:300] = A[:300]
    for name, notice in (("chunked", "2 of its 5 chunks were never written"), ("plain", "it was never written")):
        daskqr.r("a.h5", "--dataset", name)
        assert notice in daskqr.notices
    assert_allclose(daskqr.r("a.h5", "--dataset", "nan", "--drop-missing"), numpy_r(A[:300]))


def test_virtual_hdf5(daskqr):
    Path("run").mkdir()
    for name, count in (("run/whole.h5", 2), ("run/half.h5", 1)):
        layout = h5py.VirtualLayout(A.shape, float)
        for i in range(count):
            save_hdf5(A[250 * i :][:250], f"run/{i}.h5")
            layout[250 * i : 250 * i + 250] = h5py.VirtualSource(f"{i}.h5", "group/a", (250, 3))
        with h5py.File(name, "w") as file:
            file.create_virtual_dataset("a", layout)
    assert_allclose(daskqr.r("run/whole.h5", "--dataset", "a"), numpy_r(A))
    assert daskqr.notices == ""
    daskqr.r("run/half.h5")
    assert "750 of its values have no source" in daskqr.notices
    Path("run/1.h5").unlink()
    assert "source '1.h5:group/a' is gone" in daskqr.error("r", "run/whole.h5")


def test_hdf5_compressed_by_a_plugin(daskqr, monkeypatch):
    monkeypatch.delenv("HDF5_PLUGIN_PATH", raising=False)  # importing netCDF4 sets it
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=A, **hdf5plugin.Zstd())
    assert_allclose(json.loads(run_ok(python("-m", "daskqr", "r", "a.h5", "--json")).stdout)["r"], numpy_r(A))
    without = "import sys, daskqr.cli; sys.modules['hdf5plugin'] = None; daskqr.cli.main(['r', 'a.h5'])"
    assert "filter 32015, which is not installed; pip install hdf5plugin" in run(python("-c", without)).stderr


@pytest.mark.parametrize(
    ("dtype", "attributes"),
    [
        ("f4", {"valid_range": np.float32([-2.1, 2.1])}),
        ("f8", {"valid_min": -1.5}),
        ("f8", {"valid_max": 1.5}),
        ("i2", {"scale_factor": 0.01, "valid_range": np.int16([-200, 150])}),
        ("i1", {"scale_factor": 0.05, "add_offset": -6.0, "_Unsigned": "true", "valid_range": np.int8([90, -106])}),
    ],
)
def test_valid_range_as_netcdf4_reads_it(daskqr, dtype, attributes):
    with netCDF4.Dataset("a.nc", "w") as file:
        file.createDimension("i", 500), file.createDimension("j", 3)
        variable = file.createVariable("v", dtype, ("i", "j"))
        variable.setncatts(attributes)
        variable[:] = A
        expected = np.ma.compress_rows(variable[:]).astype(float)
    assert 100 < len(expected) < 500
    assert "outside its valid range" in daskqr.error("r", "a.nc")
    assert_allclose(daskqr.r("a.nc", "--drop-missing"), numpy_r(expected), atol=1e-4)


def test_a_valid_range_in_unpacked_units(daskqr):
    data = dataset(A + 273)
    data.field.attrs["valid_range"] = np.float32([271, 350])
    packing = {"dtype": "int16", "scale_factor": 2.0**-12, "add_offset": 273, "_FillValue": -32768}
    data.to_netcdf("a.nc", encoding={"field": packing})
    values = xarray.load_dataset("a.nc").field.values
    assert_allclose(daskqr.r("a.nc", "--drop-missing"), numpy_r(values[(values >= 271).all(axis=1)]))


def test_a_parquet_page_that_fails_its_checksum(daskqr):
    plain = {"compression": None, "use_dictionary": False, "write_statistics": False}
    frame(A).to_parquet("a.parquet", write_page_checksum=True, **plain)
    assert_allclose(daskqr.r("a.parquet"), numpy_r(A))
    Path("a.parquet").write_bytes(Path("a.parquet").read_bytes().replace(A[5, 0].tobytes(), A[6, 0].tobytes()))
    assert "checksum" in daskqr.error("r", "a.parquet")


def test_row_labels_in_parquet(daskqr):
    shuffled = frame(A).sample(frac=1, random_state=0)
    shuffled.to_parquet("pandas.parquet")
    pl.read_parquet("pandas.parquet").write_parquet("polars.parquet")
    assert_allclose(daskqr.r("polars.parquet"), numpy_r(A))
    assert "left out '__index_level_0__'" in daskqr.notices
    shuffled.reset_index().to_parquet("reset.parquet")
    assert daskqr.r("reset.parquet").shape == (4, 4)
    assert "'index' may only number the rows" in daskqr.notices


@pytest.mark.parametrize(
    ("mark", "kind"),
    [("_delta_log/0.json", "Delta Lake"), ("metadata/v1.metadata.json", "Iceberg"), (".hoodie/x", "Hudi")],
)
def test_tables_that_keep_a_log(daskqr, mark, kind):
    for name in (mark, "part.parquet", "data/k=1/part.parquet", "export/part.parquet"):
        Path("table", name).parent.mkdir(parents=True, exist_ok=True)
        frame(A).to_parquet(Path("table", name))
    assert kind in daskqr.error("r", "table")
    assert kind in daskqr.error("r", "table/data/k=1")
    assert kind in daskqr("r", "table/part.parquet").err
    assert daskqr("r", "table/export").err == ""


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_the_only_matrix_is_named_and_never_taken_over_larger_data(daskqr, name):
    def save(**variables):
        data = xarray.Dataset(variables, {"time": np.arange(24)})
        data.to_netcdf(name) if name == "a.nc" else data.to_zarr(name, mode="w")

    small = (("time", "nv"), A[:24, :2])
    save(other=small, sst=(("time", "lat", "lon"), np.ones((24, 4, 5))))
    assert "'other' of shape (24, 2), is smaller than 'sst' of shape (24, 4, 5)" in daskqr.error("r", name)
    assert "(24, 4, 5), but a matrix has 2 dimensions" in daskqr.error("r", name, "--dataset", "sst")
    assert_allclose(daskqr.r(name, "--dataset", "other"), numpy_r(A[:24, :2]))
    save(time_bnds=small, sst=("time", A[:24, 0]))
    assert "the bounds of a coordinate" in daskqr.error("r", name)
    save(other=small, sst=("time", A[:24, 0]))
    assert "read the array 'other'" in daskqr("r", name).err


def test_packed_netcdf(daskqr):
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 5, "_FillValue": -32768}
    dataset(A).to_netcdf("a.nc", engine="h5netcdf", encoding={"field": packing})
    assert_allclose(daskqr.r("a.nc"), numpy_r(xarray.load_dataset("a.nc").field.values))


@pytest.mark.parametrize("name", ["a.nc", "classic.nc", "a.zarr"])
@pytest.mark.parametrize("is_packed", [False, True], ids=["once single", "packed"])
def test_a_marker_that_was_rounded_on_its_way_to_the_file(daskqr, name, is_packed):
    values = A.astype("f4")
    values[3, 1] = -99.9
    packing = {"dtype": "int16", "scale_factor": 0.00197, "add_offset": -45.0, "_FillValue": -32768}
    stored, encoding = dataset(values.astype("f8")), {"field": packing if is_packed else {}}
    if name == "a.zarr":
        stored.to_zarr(name, encoding=encoding)
    else:
        stored.to_netcdf(name, engine="scipy" if name == "classic.nc" else "h5netcdf", encoding=encoding)
    field, options = xarray.load_dataset(name).field, ["--dataset", "field", "--missing=-99.9", "--drop-missing"]
    assert_allclose(daskqr.r(name, *options), numpy_r(np.delete(field.values, 3, axis=0)))
    assert daskqr.json("eof", name, "--dim", field.dims[0], "-k", 1, *options)["n_dropped_cells"] == 1


def test_unsigned_netcdf(daskqr):
    with h5py.File("a.nc", "w") as file:
        file.create_dataset("a", data=np.uint8([[150], [200]]).view("i1")).attrs["_Unsigned"] = np.bytes_("true")
    assert daskqr.r("a.nc").tolist() == [[250]]


def test_a_wide_file(daskqr):
    np.save("a.npy", a := random_matrix(3, 20_000))
    assert_allclose(daskqr.json("svd", "a.npy")["s"], np.linalg.svd(a, compute_uv=False))
    assert np.shape(daskqr.json("pca", "a.npy")["components"]) == a.shape


def test_dtypes(daskqr):
    frame(A).astype("float32").to_parquet("a.parquet")
    daskqr("r", "a.parquet", "-o", "r.npy")
    assert np.load("r.npy").dtype == np.float32
    frame(A).astype("float16").to_parquet("half.parquet")
    assert_allclose(daskqr.r("half.parquet"), numpy_r(A.astype("f2").astype(float)), atol=1e-5)
    pd.DataFrame({"i": pd.array([3, None, 4], "Int64"), "b": [True, False, False]}).to_parquet("b.parquet")
    assert_allclose(daskqr.r("b.parquet", "--drop-missing"), numpy_r(np.array([[3, 1], [4, 0]])))
    np.save("c.npy", [[3, 3j], [4, 4j]])
    assert daskqr.json("r", "c.npy")["r"][0][1] == {"real": pytest.approx(0), "imag": pytest.approx(5)}


def test_choosing_a_dataset(daskqr):
    with h5py.File("a.h5", "w") as file:
        file["a"], file["b"] = A, 2 * A
    assert "choose from 'a', 'b' with --dataset" in daskqr.error("r", "a.h5")
    assert "no 2-D array 'c'" in daskqr.error("r", "a.h5", "--dataset", "c")
    assert_allclose(daskqr.r("a.h5", "--dataset", "/b"), numpy_r(2 * A))


@pytest.mark.parametrize("shape", [(10**15, 10), (10, 10**12)])
def test_absurd_shapes(daskqr, shape):
    with Path("a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": shape})
    zarr.create_array("a.zarr", shape=shape, chunks=(10, 10), dtype=float)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", shape, float, chunks=(10, 10))
    for name in ("a.npy", "a.zarr", "a.h5"):
        assert "the header claims the shape" in daskqr.error("r", name)


class Bomb:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_refusals(daskqr):
    np.save("pickle.npy", np.array([[Bomb()]]))
    assert "never loaded" in daskqr.error("r", "pickle.npy")
    np.savez("pickle.npz", a=np.array([[Bomb()]]))
    assert "never loaded" in daskqr.error("r", "pickle.npz")
    assert not Path("unpickled").exists()
    np.save("cube.npy", np.ones((2, 2, 2)))
    assert "(2, 2, 2)" in daskqr.error("r", "cube.npy")
    for name, advice in (("a.xlsx", "save the sheet as CSV"), ("a.h5ad", "read_h5ad"), ("a.xyz", "--format")):
        Path(name).touch()
        assert advice in daskqr.error("r", name)
    assert "URLs are not read; download it" in daskqr.error("r", "s3://bucket/a.csv")
    assert "no such file" in daskqr.error("r", "nosuch.npy")


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.h5", "h5py"), ("a.zarr", "zarr"), ("a.parquet", "pyarrow.parquet"), ("a.csv", "pyarrow")],
)
def test_a_missing_library_is_named(daskqr, monkeypatch, name, module):
    WRITERS[name](A, name)
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {module.split('.')[0]}" in daskqr.error("r", name)


def test_a_folder_is_stacked_in_natural_order_and_matched_by_name(daskqr):
    Path("parts").mkdir()
    frame(A[:100]).to_csv("parts/part1.csv")
    frame(A[:0]).to_csv("parts/part0.csv", index=False)
    frame(A[100:300])[list("wuv")].rename(columns=str.upper).to_csv("parts/part2.csv", index=False, sep=";")
    frame(A[300:]).to_parquet("parts/part10.parquet")
    Path("parts/_SUCCESS").touch()
    Path("parts/notes.md").touch()
    assert "left out 'notes.md'" in daskqr("qr", "parts", "-o", "qr.npz").err
    with np.load("qr.npz") as result:
        assert_allclose(result["q"] @ result["r"], A)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_arrays_are_stacked_by_the_coordinate_along_their_columns(daskqr, suffix):
    whole = dataset(A).assign_coords(x=[30, 10, 20])
    parts = [
        whole.isel(time=slice(200)),
        whole.isel(time=slice(200, None)).sortby("x"),
        dataset(A).assign_coords(x=[1, 2, 3]),
    ]
    for i, part in enumerate(parts):
        (part.to_netcdf if suffix == ".nc" else part.to_zarr)(f"{i}{suffix}")
    assert_allclose(daskqr.r(f"0{suffix}", f"1{suffix}"), numpy_r(A))
    assert "another coordinate" in daskqr("r", f"0{suffix}", f"2{suffix}").err


def test_files_whose_columns_differ(daskqr):
    frame(A).to_csv("a.csv", index=False)
    frame(A).rename(columns={"w": "z"}).to_csv("b.csv", index=False)
    assert "b.csv lacks 'w' and adds 'z'" in daskqr.error("r", "a.csv", "b.csv")
    frame(A).assign(w="text").to_csv("c.csv", index=False)
    assert "'w' holds numbers in only one" in daskqr.error("r", "c.csv", "a.csv")
    np.save("a.npy", A)
    np.save("b.npy", A[:, :2])
    assert "columns differ" in daskqr.error("r", "a.npy", "b.npy")
    assert "a.csv names them" in daskqr.error("r", "a.npy", "a.csv")
