"""Arrays in files, on workers that are other processes."""

import io
import os
import pickle
from pathlib import Path

import h5py
import psutil
import pytest
import zarr
from distributed import Client

from daskqr import tsqr_r
from tests.support.kinds import KINDS
from tests.support.matrices import assert_is_r_of, random_matrix

A = random_matrix(130, 5)


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        yield client


@pytest.fixture
def two_folders(tmp_path, monkeypatch):
    """Both have a.h5 and a.zarr. We start in the one that holds A."""
    for folder, a in (("other", 2 * A), ("right", A)):
        (tmp_path / folder).mkdir()
        monkeypatch.chdir(tmp_path / folder)
        zarr.create_array("a.zarr", data=a, chunks=(40, 5))
        with h5py.File("a.h5", "w") as file:
            file["a"] = a


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_hdf5_after_a_chdir_and_no_file_stays_open(client, two_folders, mode):
    with h5py.File("a.h5", mode) as file:
        os.chdir("../other")
        assert_is_r_of(A, tsqr_r(file["a"]).compute())
    (opened,) = client.run(lambda: [each.path for each in psutil.Process().open_files()]).values()
    assert not [path for path in opened if path.endswith(".h5")]
    h5py.File("../right/a.h5", "w").close()


def test_what_was_just_written_is_read(client, two_folders):
    with h5py.File("a.h5", "r+") as file:
        assert_is_r_of(3 * A, tsqr_r(file.create_dataset("b", data=3 * A, chunks=True)).compute())


def test_zarr_when_the_worker_is_in_another_folder(client, two_folders, tmp_path):
    client.run(os.chdir, tmp_path / "other")
    r = tsqr_r(array := zarr.open("a.zarr"))
    os.chdir(tmp_path)
    assert_is_r_of(A, r.compute())
    assert_is_r_of(A, r.compute(scheduler="threads"))
    with pytest.raises(ValueError, match="not the Zarr array at.*absolute path"):
        tsqr_r(array)


def test_hdf5_that_no_worker_can_open(client, two_folders):
    with h5py.File(io.BytesIO(Path("a.h5").read_bytes())) as in_memory, h5py.File("a.h5") as replaced:
        Path("../other/a.h5").replace("a.h5")
        for file in (in_memory, replaced):
            with pytest.raises(ValueError, match="has no path of its own.*scheduler='threads'"):
                tsqr_r(file["a"]).compute()
            assert_is_r_of(A, tsqr_r(file["a"]).compute(scheduler="threads"))


def test_a_worker_that_has_another_file_at_that_path(two_folders):
    with h5py.File("a.h5") as file:
        shipped = pickle.dumps(tsqr_r(file["a"]))
    Path("../other/a.h5").replace("a.h5")
    with pytest.raises(OSError, match="not what the client has"):
        pickle.loads(shipped).compute(scheduler="sync")


@pytest.mark.parametrize("scheduler", ["threads", None])
def test_hdf5_closed_too_early(client, two_folders, scheduler):
    with h5py.File("a.h5") as file:
        r = tsqr_r(file["a"])
    with pytest.raises(ValueError, match="closed"):
        r.compute(scheduler=scheduler)


def test_a_virtual_dataset_without_its_source_gets_a_warning(two_folders):
    layout = h5py.VirtualLayout(A.shape, float)
    layout[:] = h5py.VirtualSource("a.h5", "a", A.shape)
    with h5py.File("v.h5", "w") as file:
        virtual = file.create_virtual_dataset("v", layout)
        Path("a.h5").unlink()
        with pytest.warns(UserWarning, match="source a.h5:a is gone"):
            tsqr_r(virtual)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_reaches_a_worker_or_says_why_not(client, kind, tmp_path):
    r = tsqr_r(KINDS[kind](A, tmp_path))
    if kind in ("netCDF4", "backed csr", "backed csc"):
        with pytest.raises(ValueError, match="cannot be read by another process"):
            r.compute()
    else:
        assert_is_r_of(A, r.compute())
