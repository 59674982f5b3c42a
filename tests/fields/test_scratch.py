"""Fields that are stored by steps. The limits are lowered, so that small ones take that way."""

import contextlib
import shutil
import tempfile
from pathlib import Path
from types import SimpleNamespace

import dask
import distributed
import numpy as np
import psutil
import pytest
import xarray as xr

import daskqr
from daskqr.fields import grid, scratch
from tests.support.fields import assert_like_eofs, cosines, ocean, saved
from tests.support.platforms import linux_only
from tests.support.processes import python, started, wait_until

FIELD = ocean(5, 41, 30)


@contextlib.contextmanager
def small_limits():
    """It gives the list of the scratch files."""
    files, make = [], tempfile.TemporaryFile
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(grid, "_CHUNK_BYTES", 1000)
        patch.setattr(grid, "_MOST_JOINED_BYTES", 1)
        patch.setattr(scratch.tempfile, "TemporaryFile", lambda **where: files.append(make(**where)) or files[-1])
        yield files


LAYOUTS = {
    "a chunk a step": lambda x: x.chunk(time=1),
    "uneven tiles": lambda x: x.chunk(time=(2, 0, 3), lat=9, lon=(13, 0, 17)),
    "time last, in integers": lambda x: (100 * x.fillna(0)).astype("i4").transpose("lon", "lat", "time").chunk(time=2),
    "levels": lambda x: xr.concat([x, x**2 / 500], "depth").chunk(time=1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_layout(engine, layout):
    def job(api, part):
        with small_limits() as files:
            found = api.eof(part, "time", k=2, weights=cosines(FIELD.lat))
        assert [each.closed for each in files] == [True]
        return found

    field = LAYOUTS[layout](FIELD)
    assert_like_eofs(engine.on_grid(job, field, "lat"), field.compute(), cosines(FIELD.lat))


def test_each_chunk_is_computed_once_and_a_gap_is_placed():
    field, reads = FIELD.copy(), []
    field[2] = field[3, 30, 20] = np.nan
    lazy = field.chunk(time=1)
    lazy.data = lazy.data.map_blocks(lambda x: reads.append(1) or x, meta=lazy.data._meta)
    with small_limits():
        with pytest.warns(UserWarning, match="dropped 1 step"):
            found = daskqr.eof(lazy, "time", k=2, drop_missing=True)
        assert len(reads) == 5
        with pytest.raises(ValueError, match="missing at lat=-45.0, lon=240.0, time=2001-04"):
            daskqr.eof(lazy[[0, 1, 3, 4]], "time", k=2)
    field[:, 30, 20] = np.nan
    assert_like_eofs(found, field.drop_isel(time=2))


def test_files(daskqr):
    import daskqr as api

    FIELD.to_netcdf("a.nc", encoding={"sst": {"chunksizes": (1, 41, 30), "zlib": True}})
    for i, step in enumerate(FIELD):
        step.to_netcdf(f"{i}.nc", engine="scipy")
    with small_limits() as files, xr.open_dataarray("a.nc") as stored:
        assert_like_eofs(api.eof(stored, "time", k=2), FIELD)
        for inputs in (["a.nc"], [f"{i}.nc" for i in range(5)]):
            assert daskqr("eof", *inputs, "-k", 2, "--select", "lon=300:100", "-o", "out.nc", "--force").status == 0
            assert_like_eofs(saved("out.nc"), FIELD.sel(lon=(FIELD.lon >= 300) | (FIELD.lon <= 100)))
    assert len(files) == 3


def test_a_cluster_needs_no_scratch(worker_processes):
    with small_limits() as files, distributed.Client(worker_processes):
        assert_like_eofs(found := daskqr.eof(FIELD.chunk(time=1), "time", k=2), FIELD)
        for field in (FIELD, FIELD.chunk(time=1)):
            xr.testing.assert_allclose(daskqr.eof_scores(found, field), found.scores)
    assert files == []


def test_without_room(monkeypatch, tmp_path):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=FIELD.nbytes))
    with small_limits() as files, dask.config.set(temporary_directory=str(tmp_path)):
        with pytest.warns(UserWarning, match="point TMPDIR .* held in memory"):
            assert_like_eofs(daskqr.eof(FIELD.chunk(time=1), "time", k=2), FIELD)
        monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=FIELD.nbytes))
        with pytest.raises(OSError, match=f"of scratch space, but {tmp_path} has"):
            daskqr.eof(FIELD.chunk(time=1), "time", k=2)
    assert files == []


@linux_only
def test_a_kill_leaves_nothing(tmp_path):
    (folder := tmp_path / "scratch").mkdir()
    code = f"""
import pathlib, time, dask, dask.array as da, xarray, daskqr
dask.config.set(temporary_directory={str(folder)!r})
def stall(x):
    pathlib.Path("copying").touch()
    time.sleep(100)
values = da.ones((9, 2000, 2000), chunks=(1, -1, -1))
daskqr.eof(xarray.DataArray(values.map_blocks(stall, meta=values._meta)), "dim_0", k=1)
"""
    with started(python("-c", code), cwd=tmp_path) as process:
        wait_until((tmp_path / "copying").exists)
        assert any(
            str(folder) in each for each in map(str, map(Path.readlink, Path(f"/proc/{process.pid}/fd").iterdir()))
        )
        process.kill()
        process.wait(30)
    assert list(folder.iterdir()) == []
