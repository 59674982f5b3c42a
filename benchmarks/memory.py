"""Peak memory on generated matrices, on two threads.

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


if __name__ == "__main__":
    main()
