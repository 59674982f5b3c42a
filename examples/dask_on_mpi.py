"""Dask on MPI ranks: a scheduler, this script, and workers on the rest. It also runs without mpiexec.

mpiexec -n 4 python examples/dask_on_mpi.py
"""

import dask
import dask.array as da

import daskqr

with daskqr.mpi_cluster() as client:
    a = da.random.default_rng(0).standard_normal((1_000_000, 50), chunks=(62_500, 50))
    r, gram = dask.compute(daskqr.tsqr_r(a), a.T @ a)
    print(f"R of {len(a):,} rows on {len(client.nthreads())} worker(s), through {client.scheduler.address}")
    print(f"R'R differs from A'A by {abs(r.T @ r - gram).max() / gram.max():.1e}")
