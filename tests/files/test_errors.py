"""Damage is called damage, and an error of ours is not."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import xarray
import zarr

import daskqr as api
from daskqr.files import arrays
from daskqr.files.formats import arrow_ipc, delimited, npy, parquet
from tests.files.test_formats import WRITERS, A, dataset

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")
OUR_FAULT = "an error in daskqr, or in this version of a library"


def cut(data):
    return data[: len(data) // 2]


def overwritten(at):
    return lambda data: data[:at] + b"\xa5" * 8 + data[at + 8 :]


def replaced(old):
    return lambda data: data.replace(old, b"\xa5" * len(old))


def damage(name, harm):
    """`name` is a file, or one in a Zarr store. Returns what the command is given."""
    given = Path(name).parts[0]
    WRITERS.get(given, WRITERS["a.csv"])(A, given)
    Path(name).write_bytes(harm(Path(name).read_bytes()))
    return given


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("c.npy", overwritten(20)),
        ("a.npz", cut),
        ("z.npz", overwritten(100)),
        ("a.zarr/zarr.json", cut),
        ("a.zarr/zarr.json", overwritten(20)),
        ("a.zarr/c/1/0", cut),
        ("x2.zarr/field/0.0", overwritten(0)),
        ("a.h5", replaced(b"SNOD")),
        ("a.nc", replaced(b"field")),
        ("3.nc", cut),
        ("r.nc", overwritten(8)),
        ("a.parquet", cut),
        ("a.feather", cut),
        ("a.arrows", lambda data: data[:20]),
        ("5.mat", overwritten(138)),
        ("s.mat", overwritten(128)),
        ("s.mat", replaced(np.int32([500, 1000]).tobytes())),  # where its columns start
        ("a.mtx", cut),
        ("s.mtx.gz", cut),
        ("a.csv.gz", cut),
        ("a.csv.bz2", cut),
        ("a.csv.xz", overwritten(100)),
        ("a.csv.zip", cut),
    ],
)
def test_damage_is_named(daskqr, name, harm):
    given = damage(name, harm)
    message = daskqr.error("r", given)
    assert message.startswith(f"daskqr: error: {given}: ")
    assert "truncated" in message or "damaged" in message
    assert OUR_FAULT not in message


@pytest.mark.parametrize("name", ["3.nc", "x3.zarr/zarr.json", "x3.zarr/field/c/0/0"])
def test_damage_is_named_by_eof(daskqr, name):
    given = damage(name, cut)
    assert f"{given}: it is truncated or damaged" in daskqr.error("eof", given, "-k", 1)


def test_what_is_no_damage_gets_its_own_cause(daskqr):
    Path("wide.csv").write_bytes("é,b\n1,2\n".encode("latin-1"))
    assert "--encoding" in daskqr.error("r", "wide.csv", "--encoding", "utf-8")
    zarr.create_array("plain.zarr", data=A)
    zarr.create_group("group.zarr").create_array("a", shape=A.shape, dtype=float)
    for name in ("plain.zarr", "group.zarr"):
        assert "use pca for a matrix" in daskqr.error("eof", name, "-k", 1)
    for name in ("3.nc", "a.nc", "x2.zarr", "x3.zarr"):
        WRITERS[name](A, name)
        assert "it has no group 'absent'" in daskqr.error("eof", name, "-k", 1, "--dataset", "absent/field")
    pd.DataFrame({"y": A[:, 0], "nested": [["a", "b"]] * len(A)}).to_parquet("nested.parquet")
    assert "cannot hold levels" in daskqr.error("regress", "nested.parquet", "--target", "y", "--categories", "nested")


@pytest.mark.parametrize("scale", ["large", [1.0, 10.0, 100.0]])
def test_a_scale_that_is_not_one_number(daskqr, scale):
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("a", data=A).attrs["scale_factor"] = scale
    assert "not 1 number(s); correct or delete that attribute" in daskqr.error("r", "a.h5")


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_a_field_in_a_group_that_is_there(daskqr, name):
    (dataset(A).to_netcdf if name == "a.nc" else dataset(A).to_zarr)(name, group="run/1")
    assert daskqr.json("eof", name, "-k", 1, "--dataset", "run/1/field")["n_steps"] == len(A)


SLIPS = [
    ("a.feather", arrow_ipc, "_fixed_bytes", lambda kind: kind.no_such_attribute, AttributeError),
    ("c.npy", npy, "array_file", len, TypeError),  # raised in a frame of ours, as our refusals are
    ("c.npy", npy, "npy_format", None, AttributeError),
    ("a.h5", arrays, "column_runs", lambda *_: int("x"), ValueError),
    ("a.h5", arrays, "column_runs", lambda *_: h5py.File("a.h5")["absent"], KeyError),
    ("a.parquet", parquet, "rows_per_block", lambda _: pa.array(["x"]).cast("int8"), pa.ArrowInvalid),
    ("a.csv", delimited, "_to_record_end", lambda *_: [][0], IndexError),
    ("a.mtx", scipy.io, "mmread", lambda: None, TypeError),
    ("5.mat", scipy.io, "whosmat", lambda: None, TypeError),
    ("3.nc", scipy.io.netcdf_file, "__init__", lambda: None, TypeError),
]


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning", "ignore:.*(left out|the only)")
@pytest.mark.parametrize(("name", "owner", "attribute", "slip", "kind"), SLIPS)
def test_our_error_is_called_ours_and_keeps_its_traceback(daskqr, monkeypatch, name, owner, attribute, slip, kind):
    WRITERS[name](A, name)
    monkeypatch.setattr(owner, attribute, slip)
    with pytest.raises(RuntimeError, match=f"{name}: .*{OUR_FAULT}") as caught:
        api.tsqr_r(api.open_matrix(name)).compute(scheduler="sync")
    assert isinstance(caught.value.__cause__, kind)
    assert caught.value.__cause__.__traceback__ is not None
    message = daskqr.error("r", name)
    assert all(part in message for part in (name, OUR_FAULT, kind.__name__, "at daskqr.files.", "DASKQR_TRACEBACK"))
    assert "damaged" not in message


def test_our_error_in_opening_a_field_is_called_ours(daskqr, monkeypatch):
    WRITERS["a.nc"](A, "a.nc")
    monkeypatch.setattr(xarray, "open_dataset", lambda *_, **__: int("x"))
    message = daskqr.error("eof", "a.nc", "-k", 1)
    assert OUR_FAULT in message
    assert "damaged" not in message
