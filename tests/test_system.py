"""The fallbacks of `daskqr/system.py`, with the calls taken away that macOS or Windows lack."""

import ctypes
import os
import platform
import subprocess
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_allclose

import daskqr as api
from daskqr import system
from daskqr.config import configuration
from daskqr.kernel import blas_threads
from tests.support.matrices import numpy_r, random_matrix
from tests.support.platforms import linux_only
from tests.support.processes import descendants, is_running, python, run_ok, started, wait_until

A = random_matrix(40, 3)


@pytest.fixture
def as_on_windows(daskqr, monkeypatch):
    load, sync = ctypes.CDLL, os.fsync
    synced = []

    def load_by_name(name, *options, **keywords):
        if name is None:
            raise TypeError("argument of type 'NoneType' is not iterable")
        return load(name, *options, **keywords)

    def sync_if_writable(descriptor):
        os.write(descriptor, b"")  # this fails unless it is open for writing
        synced.append(sync(descriptor))

    blas_threads.blas_libraries()  # threadpoolctl knows that this is not Windows
    monkeypatch.delattr(os, "fork")
    monkeypatch.setattr(ctypes, "CDLL", load_by_name)
    monkeypatch.setattr(os, "fsync", sync_if_writable)
    np.save("a.npy", A)
    return synced


@pytest.mark.parametrize(("name", "load"), [("r.npy", np.load), ("r.zarr", zarr.load)])
def test_an_output_is_written_and_replaced(daskqr, as_on_windows, name, load):
    for scale in (1, 2):
        np.save("a.npy", scale * A)
        assert daskqr("r", "a.npy", "-o", name, "--force").status == 0
        assert_allclose(load(name), scale * numpy_r(A))
        assert sorted(os.listdir()) == ["a.npy", name]
    assert len(as_on_windows) >= 2


def test_a_second_move_that_fails_puts_the_earlier_store_back(daskqr, as_on_windows, monkeypatch):
    def rename(path, target, move=Path.rename):
        if path.name == "result.zarr":
            raise PermissionError("a virus scanner has it open")
        return move(path, target)

    zarr.create_array("r.zarr", data=A)
    monkeypatch.setattr(Path, "rename", rename)
    assert "which is left as it was" in daskqr.error("r", "a.npy", "-o", "r.zarr", "--force")
    assert (zarr.load("r.zarr") == A).all()
    assert sorted(os.listdir()) == ["a.npy", "r.zarr"]


def test_without_fork_a_child_cleans_up_after_a_kill(tmp_path):
    code = """
import os, pathlib, daskqr.system
del os.fork
with daskqr.system.scratch_folder(pathlib.Path("scratch")):
    pathlib.Path("scratch/half").touch()
    input()
"""
    with started(python("-c", code), cwd=tmp_path, stdin=subprocess.PIPE) as process:
        wait_until((tmp_path / "scratch/half").exists)
        (janitor,) = descendants(process)
        process.kill()
    wait_until(lambda: not is_running(janitor))
    assert os.listdir(tmp_path) == []


@linux_only
def test_linux_swaps_folders_in_one_step(tmp_path):
    for name in ("new", "old"):
        (tmp_path / name / name).mkdir(parents=True)
    system.replace_folder(tmp_path / "new", tmp_path / "old")
    assert (os.listdir(tmp_path / "new"), os.listdir(tmp_path / "old")) == (["old"], ["new"])


def test_without_proc(tmp_path, monkeypatch):
    monkeypatch.setattr(system, "_PROC", tmp_path)
    assert system.cpu_name() == platform.machine()
    with system.file_in_memory("key") as path:
        assert path is None


def test_the_laptops_cluster_without_files_in_memory(tmp_path):
    code = """
import os, daskqr
vars(os).pop("memfd_create", None)
with daskqr.mpi_cluster() as client:
    print(client.scheduler.address[:4], daskqr.tsqr_r([[3], [4]]).compute())
"""
    assert run_ok(python("-c", code), env={"TMPDIR": str(tmp_path)}).stdout == "tls: [[5.]]\n"
    assert not list(tmp_path.rglob("*.pem"))


def test_a_blas_whose_threads_cannot_be_set(monkeypatch):
    """As Apple's Accelerate, which threadpoolctl does not know."""
    none = blas_threads.blas_libraries().select(internal_api="accelerate")
    monkeypatch.setattr(blas_threads, "_loaded_libraries", lambda _: none)
    monkeypatch.setattr(blas_threads, "_controls", blas_threads._controls.__wrapped__)
    assert_allclose(api.lstsq(A[:, 1:], A[:, 0])[0].compute(), np.linalg.lstsq(A[:, 1:], A[:, 0])[0])
    assert configuration()["blas"] == []
