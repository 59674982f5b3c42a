"""A regression on a Dask cluster that is already up, at the address in DASK_SCHEDULER_ADDRESS.

docker compose run --rm client python examples/running_cluster.py
"""

import dask.array as da
import numpy as np
from distributed import Client

import daskqr

with Client() as client:
    rng = da.random.default_rng(0)
    a = rng.standard_normal((2_000_000, 3), chunks=(100_000, 3))
    b = 10 + (a * np.array([1, 2, 3])).sum(axis=1) + rng.standard_normal(len(a), chunks=100_000)
    print(daskqr.regress(a, b))
    print(f"on {len(client.nthreads())} worker(s)")
