"""`eof` on two threads, by how the field is stored. It takes 25 GB of temporary files, and up to fifteen minutes.

python -m benchmarks.field_layouts
"""

import json
import tempfile
from collections import defaultdict
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr

from .processes import peak_megabytes
from .timing import assert_same, heading, row, timed

STEPS, ROUNDS = 500, 2
COMMAND = """
import contextlib, sys, dask
from daskqr.cli import main
dask.config.set(num_workers=2)
with open(sys.argv[1], "w") as out, contextlib.redirect_stdout(out):
    sys.exit(main(["eof", *sys.argv[2:], "--dataset", "field", "-k", "10", "--json"]))
"""


def written(folder: Path, rows: int) -> dict[str, list[Path]]:
    """One field of 1,000 columns, in each layout."""
    values = da.random.default_rng(0).random((STEPS, rows, 1000), chunks=(1, -1, -1))
    steps = xr.Dataset({"field": (("time", "y", "x"), values)}, {"time": np.arange(STEPS)})
    steps.to_zarr(folder / "steps.zarr", consolidated=False)
    steps.to_netcdf(folder / "steps.nc", engine="h5netcdf", encoding={"field": {"chunksizes": (1, rows, 1000)}})
    files = {engine: [folder / f"{engine}-{i}.nc" for i in range(STEPS)] for engine in ("h5netcdf", "scipy")}
    for i in range(STEPS):
        step = steps.isel(time=[i]).compute()
        for engine, paths in files.items():
            step.to_netcdf(paths[i], engine=engine)
    steps.chunk(time=-1, y=100, x=100).to_zarr(folder / "cells.zarr", consolidated=False)
    return {
        "Zarr, all steps of 100 x 100 cells in a chunk": [folder / "cells.zarr"],
        "Zarr, a chunk for each step": [folder / "steps.zarr"],
        "netCDF-4, a chunk for each step": [folder / "steps.nc"],
        "netCDF-4, a file for each step": files["h5netcdf"],
        "classic netCDF, a file for each step": files["scipy"],
    }


def measure(rows: int) -> None:
    seconds, peaks, variances = defaultdict(list), defaultdict(list), []
    with tempfile.TemporaryDirectory() as name:
        layouts, out = written(Path(name), rows), Path(name) / "out.json"
        for layout, paths in list(layouts.items()) * ROUNDS:
            took, peak = timed(lambda paths=paths: peak_megabytes("-c", COMMAND, out, *paths))
            seconds[layout].append(took)
            peaks[layout].append(peak)
            variances.append(np.array(json.loads(out.read_text())["explained_variance"]))
            assert_same(variances[-1], variances[0])
    heading(
        f"{STEPS} x {rows} x 1000 ({STEPS * rows * 8e-6:g} GB), k = 10", "seconds", "time over the first", "peak MB"
    )
    first = min(next(iter(seconds.values())))
    for layout, each in seconds.items():
        row(layout, f"{min(each):.1f}", f"{min(each) / first:.2f}", f"{max(peaks[layout]):.0f}")
    print(flush=True)


if __name__ == "__main__":
    for rows in (250, 1000):
        measure(rows)
