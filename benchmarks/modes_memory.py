"""Peak memory of the leading modes, on two threads.

python -m benchmarks.modes_memory
"""

from .processes import peak_megabytes
from .timing import heading, row

SETUP = """
import dask, dask.array as da, daskqr
dask.config.set(num_workers=2)
a = da.random.default_rng(0).random({shape}, chunks={chunks})
"""
COMPRESSED = "dask.compute(*daskqr.svd_compressed(a, 10, n_power_iter=2))"


def main() -> None:
    heading("on a generated array", "chunks", "its MB", "peak MB")
    jobs = [
        ("`svd_compressed`, 40k x 2000", (40_000, 2000), (2500, 2000), COMPRESSED),
        ("the same, 400k x 2000", (400_000, 2000), (2500, 2000), COMPRESSED),
        ("the same, 2000 x 400k", (2000, 400_000), (2000, 2500), COMPRESSED),
        ("`pca(a, 10)`, 300 x 100k", (300, 100_000), (300, 6250), "daskqr.pca(a, 10)"),
    ]
    for label, shape, chunks, job in jobs:
        peak = peak_megabytes("-c", SETUP.format(shape=shape, chunks=chunks) + job)
        row(label, "{} x {}".format(*chunks), shape[0] * shape[1] * 8 // 10**6, f"{peak:.0f}")


if __name__ == "__main__":
    main()
