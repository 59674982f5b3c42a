"""The native path beside Heat, which is no dependency of ours: install torch and heat first.

mpiexec -n 2 python -m benchmarks.against_heat
"""

from collections.abc import Callable

import heat
import numpy as np
import torch
from mpi4py import MPI

import daskqr.mpi

from .timing import assert_same, take_turns

comm = MPI.COMM_WORLD
torch.set_num_threads(1)
local = np.random.default_rng(comm.rank).standard_normal((1_000_000 // comm.size, 50))
theirs = heat.array(torch.from_numpy(local), is_split=0)


def together(call: Callable[[], np.ndarray]) -> Callable[[], np.ndarray]:
    return lambda: (call(), comm.Barrier())[0]


calls = {"daskqr": lambda: daskqr.mpi.tsqr_r(local), "Heat": lambda: heat.linalg.qr(theirs, mode="r").R.numpy()}
seconds, results = take_turns({name: together(call) for name, call in calls.items()}, 7)
assert_same(results["daskqr"], results["Heat"])
if comm.rank == 0:
    print(f"Heat {heat.__version__}, torch {torch.__version__}: {seconds}, {seconds['Heat'] / seconds['daskqr']:.1f}x")
