"""R of 8,000 x 4,000 on two ranks, beside ScaLAPACK's best grid and block.

MPI4PY_LIBMPI=libmpi.so.40 OPENBLAS_NUM_THREADS=1 mpiexec.openmpi -n 2 python -m benchmarks.against_scalapack
"""

import ctypes
import itertools
import statistics
from functools import partial

import numpy as np
from mpi4py import MPI

import daskqr.mpi
from daskqr.bench.scalapack import find_library

from .timing import assert_same, heading, row, timed

M, N = 8000, 4000
WORLD = MPI.COMM_WORLD
A = np.random.default_rng(0).standard_normal((M, N))


def integers(*values: int) -> ctypes.Array[ctypes.c_int]:
    return (ctypes.c_int * len(values))(*values)


def ours() -> tuple[float, float]:
    """Seconds, and R's last entry."""
    local = np.array_split(A, WORLD.size)[WORLD.rank]
    WORLD.Barrier()
    seconds, r = timed(partial(daskqr.mpi.tsqr_r, local))
    return WORLD.allreduce(seconds, MPI.MAX), r[-1, -1]


def scalapack(library: ctypes.CDLL, grid: tuple[int, int], block: int) -> tuple[float, float]:
    """The same. It is not timed while its block-cyclic, column-major copy is made, and its R stays spread out."""
    context = integers(library.Csys2blacs_handle(ctypes.c_void_p(WORLD.handle)))
    library.Cblacs_gridinit(context, b"R", *grid)
    place = divmod(WORLD.rank, grid[1])
    rows, columns = (np.arange(size) // block % count == i for size, count, i in zip(A.shape, grid, place, strict=True))
    a, tau, info, one = np.asfortranarray(A[np.ix_(rows, columns)]), np.empty(N), integers(0), integers(1)
    matrix = integers(M), integers(N), a.ctypes, one, one, integers(1, context[0], M, N, block, block, 0, 0, len(a))
    library.pdgeqrf_(*matrix, tau.ctypes, (needed := np.empty(1)).ctypes, integers(-1), info)
    work = np.ones(int(needed[0]))
    WORLD.Barrier()
    seconds, _ = timed(partial(library.pdgeqrf_, *matrix, tau.ctypes, work.ctypes, integers(len(work)), info))
    assert info[0] == 0
    last = a[rows[:N].sum() - 1, -1] if rows[N - 1] and columns[N - 1] else 0
    return WORLD.allreduce(seconds, MPI.MAX), WORLD.allreduce(last)


if __name__ == "__main__":
    library = find_library()
    assert library is not None, "no ScaLAPACK is linked against this MPI"
    settings = itertools.product([(WORLD.size, 1), (1, WORLD.size)], [32, 64, 128, 192])
    best = min(settings, key=lambda each: scalapack(library, *each)[0])
    rounds = [(ours(), scalapack(library, *best)) for _ in range(5)]
    assert_same(*(np.array(last) for _, last in rounds[0]))
    own, theirs = (statistics.median(seconds for seconds, _ in side) for side in zip(*rounds, strict=True))
    if WORLD.rank == 0:
        heading("ours, s", "PDGEQRF, s", "its grid and block", "speed-up")
        row(f"{own:.2f}", f"{theirs:.2f}", best, f"{theirs / own:.2f}x")
