"""The native path: each rank has its own rows, and all get R.

mpiexec -n 4 python examples/native_mpi.py
"""

import numpy as np
from mpi4py import MPI

import daskqr.mpi

comm = MPI.COMM_WORLD
local = np.random.default_rng(comm.rank).standard_normal((100_000, 50))

r = daskqr.mpi.tsqr_r(local)

gram, hosts = comm.reduce(local.T @ local), comm.gather(MPI.Get_processor_name())
if comm.rank == 0:
    print(f"R of {comm.size * len(local):,} rows on {comm.size} rank(s), {len(set(hosts))} host(s)")
    print(f"R'R differs from A'A by {abs(r.T @ r - gram).max() / gram.max():.1e}")
