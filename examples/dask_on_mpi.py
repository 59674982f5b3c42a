"""Dask on MPI ranks: a worker on each, beside the scheduler and this script. It also runs without mpiexec.

mpiexec -n 4 python examples/dask_on_mpi.py
"""

import dask.array as da

import daskqr

with daskqr.mpi_cluster(exclusive_workers=False) as client:
    a = da.random.default_rng(0).standard_normal((1_000_000, 50), chunks=(62_500, 50)).persist()
    gram = (a.T @ a).compute()
    print(f"R of {len(a):,} rows on {len(client.nthreads())} worker(s), through {client.scheduler.address}")
    by_tree = daskqr.tsqr_r(a).compute()
    by_allreduce = daskqr.on_ranks(daskqr.mpi.tsqr_r, a)[0]
    for name, r in (("Dask's tree", by_tree), ("one Allreduce", by_allreduce)):
        print(f"By {name}, R'R differs from A'A by {abs(r.T @ r - gram).max() / gram.max():.1e}")
