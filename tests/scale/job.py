"""The ranks' side of `test_papers_size`. Each saves all that it got, for the test to compare."""

import pickle
import sys
from pathlib import Path

import numpy as np

from daskqr import mpi
from daskqr.mpi.runtime import load_mpi

folder, comm = Path(sys.argv[1]), load_mpi().COMM_WORLD
a, b = (np.array_split(np.load(folder / name, mmap_mode="r"), comm.size)[comm.rank] for name in ("a.npy", "b.npy"))

found = {method: mpi.tsqr_r(a, method=method) for method in ("allreduce", "tree", "hosts")}
q, found["qr"] = mpi.qr(a)
fit = mpi.regress(a, b)
found |= {"coef": fit.coef, "stderr": fit.stderr}

spoilt = np.array(a)
if comm.rank == comm.size * 3 // 4:
    spoilt[7, 3] = np.nan
try:
    mpi.tsqr_r(spoilt)
except ValueError as error:
    found["error"] = str(error)
found["after the error"] = mpi.tsqr_r(a)
found["traces"] = [mpi.trace_tree(a.shape[1], root=root, quiet=True) for root in (None, 0)]

np.save(folder / f"q-{comm.rank}.npy", q)
(folder / f"{comm.rank}.pickle").write_bytes(pickle.dumps(found))
