"""What is particular to Hive folders, list columns, links, MATLAB and Matrix Market; and the size limits."""

import gzip
import resource
import struct
import sys
import zipfile
from pathlib import Path

import h5py
import hdf5storage
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse
import xarray
import zarr
from numpy.testing import assert_allclose

from daskqr import open_matrix, regress
from tests.support.matrices import numpy_r, random_matrix
from tests.support.processes import python, run

PYARROW = int(pa.__version__.partition(".")[0])
A = random_matrix(60, 3)
FRAME = pd.DataFrame(A, columns=list("abc"))


@pytest.mark.parametrize("writer", ["pandas", "polars", "csv"])
def test_hive_folders(daskqr, writer):
    table = FRAME.assign(k=[1, -2, 30] * 20, city=["São Paulo", "7"] * 30)
    if writer == "pandas":
        table.to_parquet("t", partition_cols=["k", "city"], index=False)
    elif writer == "polars":  # which keeps the columns in the files too
        pl.from_pandas(table).write_parquet("t", partition_by=["k", "city"])
    else:
        for (k, city), part in table.groupby(["k", "city"]):
            (folder := Path(f"t/k={k}/city={city}")).mkdir(parents=True)
            part[list("abc")].to_csv(folder / "part-0.csv", index=False)
    Path("t/_SUCCESS").touch()
    assert_allclose(daskqr.r("t"), numpy_r(table[list("abck")].to_numpy()))
    assert "left out 'city': text" in daskqr.notices
    assert_allclose(daskqr.r("t", "--columns", "k"), [[np.linalg.norm(table.k)]])


def test_a_hive_partition_of_missing_values(daskqr):
    table = pa.table(FRAME).append_column("k", pa.array([1, None] * 30))
    pq.write_to_dataset(table, "t", ["k"])
    assert "column 'k'" in daskqr.error("r", "t")
    assert_allclose(daskqr.r("t", "--drop-missing"), numpy_r(np.c_[A[::2], np.ones(30)]))


@pytest.mark.parametrize("kind", [pa.list_(pa.float64(), 3), pa.list_(pa.float64()), pa.large_list(pa.float64())])
@pytest.mark.parametrize("name", ["a.parquet", "a.feather"])
def test_lists_of_one_length(daskqr, kind, name):
    def save(rows):
        table = pa.table({"y": A[:, 0] ** 2, "emb": pa.array(rows, kind), "tags": [[1] * (i % 3) for i in range(60)]})
        (pq.write_table if name == "a.parquet" else pa.feather.write_feather)(table, name)

    save(A.tolist())
    assert daskqr.json("r", name)["names"] == ["y", "emb[0]", "emb[1]", "emb[2]"]
    assert "left out 'tags': lists of unequal length" in daskqr.notices
    assert_allclose(daskqr.r(name, "--columns", "emb"), numpy_r(A))
    assert_allclose(daskqr.r(name, "--columns", "emb[2],y,emb[0]"), numpy_r(np.c_[A[:, 2], A[:, 0] ** 2, A[:, 0]]))
    # Older pyarrow cannot write a missing list of fixed size to Parquet.
    can_write_none = name == "a.feather" or not pa.types.is_fixed_size_list(kind) or PYARROW >= 26
    save([A[0].tolist(), None if can_write_none else [None] * 3, [1, None, 2], *A[3:].tolist()])
    assert_allclose(daskqr.r(name, "--columns", "emb", "--drop-missing"), numpy_r(np.delete(A, [1, 2], axis=0)))


def test_a_late_list_of_another_length(daskqr):
    pq.write_table(pa.table({"emb": [[1.0, 2.0]] * 2000 + [[1.0], [1.0, 2.0, 3.0]]}), "a.parquet")
    assert "row 2000: the list in 'emb' has 1 numbers" in daskqr.error("r", "a.parquet")


def test_lists_that_are_not_used_do_no_harm(daskqr):
    FRAME[:30].assign(tags=[[1, 2]] * 30)[["tags", *"abc"]].to_parquet("0.parquet")
    FRAME[30:].assign(tags=[[1]] * 29 + [[]]).to_parquet("1.parquet", index=False)
    pd.DataFrame().to_parquet("2.parquet")
    for files in (["0.parquet", "1.parquet", "2.parquet"], ["1.parquet", "0.parquet"]):
        assert_allclose(daskqr.r(*files), numpy_r(A))
        assert "left out 'tags': lists of unequal length" in daskqr.notices
    assert "another length in 1.parquet" in daskqr.error("r", "0.parquet", "1.parquet", "--columns", "tags")
    assert daskqr.json("r", "0.parquet", "--columns", "1,3")["names"] == ["a", "c"]
    pq.write_table(pa.table({"a": np.ones(2001), "tags": [[1]] * 2000 + [[1, 2]]}), "late.parquet")
    assert daskqr.json("r", "late.parquet")["names"] == ["a"]


@pytest.mark.parametrize("format", ["NETCDF3_64BIT", "NETCDF4"])
@pytest.mark.filterwarnings("ignore:.*read the array")
def test_a_coordinate_names_the_columns_in_python(daskqr, format):
    field = xarray.DataArray(A, {"v": ["a", "bb", "c"]}, ["t", "v"], name="d")
    field[:30].to_netcdf("0.nc", format=format)
    field[30:, ::-1].to_netcdf("1.nc", format=format)
    assert_allclose(daskqr.r("0.nc", "1.nc"), numpy_r(A))
    assert open_matrix("1.nc").names == ["c", "bb", "a"]
    assert_allclose(regress(field, A[:, 0]).predict(open_matrix("1.nc")), A[30:, 0])


def test_numbered_columns_are_matched_like_any_names(daskqr):
    np.save("a.npy", A)
    t = open_matrix("a.npy")
    assert_allclose(regress(t[["x2", "x0", "x1"]], A[:, 0]).predict(t), A[:, 0])
    assert_allclose(regress(FRAME, A[:, 0]).predict(t), A[:, 0])
    with pytest.raises(ValueError, match="lacks columns.*'x2'"):
        regress(t[1:], A[:, 0]).predict(t[:2])


@pytest.mark.parametrize("name", ["y.npy", "y.npz", "y.h5", "y.zarr"])
def test_a_vector_is_one_column(daskqr, name):
    np.save("y.npy", y := A[:, 0])
    np.savez_compressed("y.npz", a=A, y=y)
    with h5py.File("y.h5", "w") as file:
        file["y"] = y
    zarr.create_array("y.zarr", data=y, chunks=(7,))
    assert_allclose(daskqr.r(name, "--dataset", "y"), [[np.linalg.norm(y)]])
    assert daskqr.notices == ""


def test_a_folder_that_pandas_reads_in_another_order(daskqr):
    Path("t").mkdir()
    for i in (2, 10):
        FRAME[3 * i :][:9].to_parquet(f"t/part.{i}.parquet", index=False)
    with pytest.warns(UserWarning, match="part.2.parquet is read before t/part.10.parquet"):
        regress(open_matrix("t")[["a", "b"]], pd.read_parquet("t").c)


def test_markers_that_would_never_match(daskqr):
    FRAME.to_csv("a.csv", index=False)
    assert "one number or two" in daskqr.error("r", "a.csv", "--missing=-99,9")
    for missing in ("-999,-9999", {"a": -999}):
        with pytest.raises(TypeError, match="one marker or a list"):
            open_matrix("a.csv", missing=missing)


def test_empty_parts_and_side_files(daskqr):
    Path("t").mkdir()
    Path("t/0.csv").touch()
    Path("t/1.csv.gz").write_bytes(gzip.compress(b"\n"))
    assert "it is empty" in daskqr.error("r", "t")
    FRAME.to_csv("t/2.csv", index=False)
    np.savez("t/result.npz", a=A)
    assert_allclose(daskqr.r("t"), numpy_r(A))
    assert "'t/0.csv', 't/1.csv.gz': empty" in daskqr.notices
    assert "left out 'result.npz'" in daskqr.notices


def test_hdf5_links(daskqr):
    with h5py.File("data.h5", "w") as file:
        file["entry/detector/data"] = A
        file["entry/data"] = h5py.SoftLink("/entry/detector/data")
        file["entry/same"] = file["entry/detector/data"]
    with h5py.File("master.h5", "w") as file:
        file["run"] = h5py.ExternalLink("data.h5", "/entry/detector")
    for arguments in (["data.h5"], ["data.h5", "--dataset", "entry/data"], ["master.h5"]):
        assert_allclose(daskqr.r(*arguments), numpy_r(A))
    Path("data.h5").unlink()
    assert "'run' is a link to a file or an array that is gone" in daskqr.error("r", "master.h5")


def test_format_and_missing(daskqr):
    Path("adult.data").write_text("?, 1, x\n3, 0, ?\n4, 0, y\n-999.0, 5, z\n")
    assert "--missing" in daskqr.error("r", "adult.data", "--no-header")
    assert daskqr.r("adult.data", "--missing", "?,-999", "--drop-missing").tolist() == [[5, 0], [0, 0]]
    assert "dropped 2 row(s)" in daskqr.notices
    np.save("a.npy", np.vstack([A, [1, -9999.9, 1]]).astype("f4"))
    Path("a.npy").rename("a.bin")
    assert_allclose(
        daskqr.r("a.bin", "--format", "npy", "--missing", "-9999.9", "--drop-missing"), numpy_r(A), atol=1e-5
    )
    assert "choose from npy" in daskqr.error("r", "a.bin", "--format", "nosuch")


def test_our_own_npz_is_read(daskqr):
    np.save("a.npy", A)
    daskqr("qr", "a.npy", "-o", "qr.npz")
    assert "choose from 'q', 'r'" in daskqr.error("r", "qr.npz")
    assert_allclose(daskqr.r("qr.npz", "--dataset", "q"), np.eye(3), atol=1e-14)


def test_netcdf3_as_the_netcdf_library_writes_it(daskqr):
    with netCDF4.Dataset("a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", None), file.createDimension("x", 3)
        packed = file.createVariable("v", "i2", ("time", "x"))
        packed.scale_factor = 0.001
        packed[:50] = A[:50]
        file.createVariable("time", "f8", ("time",))[:] = np.arange(60)
        expected = np.ma.compress_rows(packed[:])
    assert_allclose(daskqr.r("a.nc", "--drop-missing"), numpy_r(expected))
    assert "dropped 10 row(s)" in daskqr.notices


@pytest.mark.parametrize("save", [scipy.io.savemat, hdf5storage.savemat], ids=["5", "7.3"])
def test_matlab_types(daskqr, save):
    for i, a in enumerate([A + 1j * A[::-1], A.astype("f4"), (9 * A).astype("i2"), A > 0, A[:, :1]]):
        save(f"{i}.mat", {"A": a, "note": "some text"})
        daskqr("r", f"{i}.mat", "-o", f"{i}.npy")
        assert_allclose(np.load(f"{i}.npy"), numpy_r(a + 0.0), atol=1e-5)


@pytest.mark.parametrize("a", [A.T @ A, (A > 0) * 1, A * 1j + 1], ids=["symmetric", "integer", "complex"])
@pytest.mark.parametrize("convert", [np.asarray, scipy.sparse.coo_array])
def test_matrix_market(daskqr, a, convert):
    scipy.io.mmwrite("a.mtx", convert(a), comment="a remark")
    Path("a.mtx").write_text(Path("a.mtx").read_text(), "utf-8-sig" if convert is np.asarray else "utf-8")
    daskqr("r", "a.mtx", "-o", "r.npy")
    assert_allclose(np.load("r.npy"), numpy_r(a), atol=1e-12)
    Path("a.mtx").write_text("".join(Path("a.mtx").read_text().splitlines(keepends=True)[:-1]))
    assert "a.mtx" in daskqr.error("r", "a.mtx")


def test_selecting_from_python(daskqr):
    FRAME.assign(city="Oslo").to_csv("a.csv", index=False, sep=";", decimal=",")
    with pytest.warns(UserWarning, match="left out 'city': text") as caught:
        t = open_matrix("a.csv", delimiter="semicolon", decimal="comma")
    assert caught[0].filename == __file__
    assert (t.names, t[["C", "a"]].names, t[["c", "a"]][-1].names, t[1:].names) == (
        list("abc"),
        list("ca"),
        ["a"],
        list("bc"),
    )
    for key, message in (("city", "holds text"), ("z", "no column 'z'"), ([], "no column is selected")):
        with pytest.raises(ValueError, match=message):
            t[key]
    with pytest.raises(TypeError, match="only the columns"):
        t[:, 0]
    with pytest.raises(ValueError, match="no column 'b'"):
        open_matrix("a.csv", columns=["a", 2])["b"]


def _npz(shape, **options):
    with zipfile.ZipFile("a.npz", "w", **options) as archive, archive.open("a.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": True, "shape": shape})
    return "a.npz"


def _patched(name, old, new):
    assert old in (data := Path(name).read_bytes())
    Path(name).write_bytes(data.replace(old, new))
    return name


def _netcdf3(shape):
    with scipy.io.netcdf_file("a.nc", "w") as file:
        file.createDimension("i", 61), file.createDimension("j", 3)
        file.createVariable("v", "d", ("i", "j"))[:] = 1
    return _patched("a.nc", struct.pack(">i", 61), struct.pack(">i", shape[0]))


def _mat(shape):
    scipy.io.savemat("a.mat", {"A": A})
    return _patched("a.mat", struct.pack("<ii", 60, 3), struct.pack("<ii", *shape))


def _mat73(shape):
    hdf5storage.savemat("a.mat", {"n": 1.0})
    with h5py.File("a.mat", "r+") as file:
        file.create_dataset("A", shape[::-1], float, chunks=(3, 10)).attrs["MATLAB_class"] = np.bytes_("double")
    return "a.mat"


def _arrow(shape):
    pa.feather.write_feather(pa.table({name: np.zeros(6001) for name in "abc"}), "a.arrow", "zstd")
    return _patched("a.arrow", struct.pack("<q", 6001), struct.pack("<q", shape[0]))


def _mtx(sizes, layout="coordinate"):
    text = f"%%MatrixMarket matrix {layout} real general\n{' '.join(map(str, sizes))}\n1 1 1\n"
    Path("a.mtx.gz").write_bytes(gzip.compress(text.encode()))
    return "a.mtx.gz"


def _lists(length):
    pa.feather.write_feather(
        pa.table({"emb": pa.FixedSizeListArray.from_arrays(np.zeros(length, "f4"), length)}), "a.arrow"
    )
    return "a.arrow"


CLAIMS = {
    "npz": (lambda: _npz((10**9, 3), compression=zipfile.ZIP_DEFLATED), "the header claims"),
    "netcdf3": (lambda: _netcdf3((2 * 10**9, 3)), "header claims more"),
    "mat": (lambda: _mat((10**9, 3)), "limit of 4 GiB"),
    "wide mat": (lambda: _mat((3, 10**9)), "the header claims"),
    "mat 7.3": (lambda: _mat73((10**12, 3)), "the header claims"),
    "arrow": (lambda: _arrow((10**9, 3)), "limit of 4 GiB"),
    "lists": (lambda: _lists(2 * 10**6), "over 1,048,576 columns"),
    "mtx rows": (lambda: _mtx((10**12, 3, 1)), "the header claims"),
    "mtx entries": (lambda: _mtx((10**9, 3, 10**9)), "limit of 4 GiB"),
    "dense mtx": (lambda: _mtx((10**9, 3), "array"), "limit of 4 GiB"),
    "wide mtx": (lambda: _mtx((30_000, 30_000, 1)), "too wide"),
}


def _cap_memory():
    if sys.platform == "linux":  # macOS refuses such a limit
        resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))


@pytest.mark.parametrize("claim", CLAIMS)
def test_huge_claims_are_refused_under_a_cap_on_memory(daskqr, claim):
    write, message = CLAIMS[claim]
    result = run(python("-m", "daskqr", "r", write()), preexec_fn=_cap_memory, env={"OPENBLAS_NUM_THREADS": "1"})
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert message in result.stderr
