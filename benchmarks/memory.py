"""Peak memory on generated matrices: on two threads, and on one MPI rank.

python -m benchmarks.memory
"""

import tempfile

from .processes import peak_megabytes
from .timing import heading, row

SETUP = """
import dask, dask.array as da, daskqr
dask.config.set(num_workers=2)
a = da.random.default_rng(0).random(({m}, 50), chunks=(62_500, 50))
"""
ON_MPI = """
import numpy as np, daskqr.mpi
a = np.random.default_rng(0).random(({m}, {n}))
daskqr.mpi.qr(a[:1000])
result = {job}
"""


def main() -> None:
    heading("work, in chunks of 62,500 x 50 (25 MB)", "peak MB at 1M rows", "at 10M rows")
    with tempfile.TemporaryDirectory() as folder:
        store = f".to_zarr({folder + '/q.zarr'!r}, mode='w')"
        jobs = {
            "`tsqr_r`": "daskqr.tsqr_r(a).compute()",
            "R alone, from `qr`": "daskqr.qr(a)[1].compute()",
            "Q to Zarr, `reread=True`": f"daskqr.qr(a, reread=True)[0]{store}",
            "Q to Zarr": f"daskqr.qr(a)[0]{store}",
        }
        for label, job in jobs.items():
            row(label, *(f"{peak_megabytes('-c', SETUP.format(m=m) + job):.0f}" for m in (10**6, 10**7)))

    print()
    heading("`mpi.qr` of 800 MB", "peak MB", "with a copy in its place", "the difference over the input")
    for n in (8, 50, 200):
        jobs_of_n = (ON_MPI.format(m=10**8 // n, n=n, job=job) for job in ("daskqr.mpi.qr(a)", "a.copy()"))
        ours, floor = (peak_megabytes("-c", each) for each in jobs_of_n)
        row(f"n = {n}", f"{ours:.0f}", f"{floor:.0f}", f"{(ours - floor) / 800:.1%}")


if __name__ == "__main__":
    main()
