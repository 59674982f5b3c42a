"""The real ScaLAPACK's QR, through ctypes."""

import ctypes
import ctypes.util
import os
import time

import numpy as np

from ..hints import Comm
from ..mpi.runtime import load_mpi

# Panel widths to try. 0 stands for PDGEQR2, which has none.
PANELS = (0, 2, 4, 8, 16, 32, 64)


def find_library() -> ctypes.CDLL | None:
    """A ScaLAPACK that is linked against the MPI library in use, or None. DASKQR_SCALAPACK may name it."""
    MPI = load_mpi()
    flavour = "openmpi" if MPI.get_vendor()[0] == "Open MPI" else "mpich"
    if named := os.environ.get("DASKQR_SCALAPACK"):
        paths: list[str | None] = [named]
    else:
        paths = [ctypes.util.find_library(name) for name in (f"scalapack-{flavour}", "scalapack")]
    for path in filter(None, paths):
        library = ctypes.CDLL(path)
        theirs, ours = (ctypes.cast(each.MPI_Init, ctypes.c_void_p) for each in (library, ctypes.CDLL(MPI.__file__)))
        if theirs.value == ours.value:
            return library
    return None


def _integers(*values: int) -> ctypes.Array[ctypes.c_int]:
    return (ctypes.c_int * len(values))(*values)


class Scalapack:
    """One block of rows per rank, in a grid of one column. Collective."""

    def __init__(self, library: ctypes.CDLL, comm: Comm, rows: int, rows_per_rank: int) -> None:
        self._library, self._comm, self._rows, self._rows_per_rank = library, comm, rows, rows_per_rank
        self._context = _integers(library.Csys2blacs_handle(ctypes.c_void_p(comm.handle)))
        library.Cblacs_gridinit(self._context, b"R", comm.Get_size(), 1)

    def timed_r(self, local: np.ndarray, panel: int) -> tuple[float, np.ndarray]:
        """R is valid on rank 0. Making the column-major copy that it overwrites is not timed."""
        a, n = np.array(local, order="F"), local.shape[1]
        shape = (self._rows, n, self._rows_per_rank, panel or n)
        descriptor = _integers(1, self._context[0], *shape, 0, 0, max(len(a), 1))
        routine = self._library.pdgeqrf_ if panel else self._library.pdgeqr2_
        tau, info, one = np.empty(n), _integers(0), _integers(1)

        def call(work: np.ndarray, size: int) -> None:
            sizes = _integers(self._rows), _integers(n)
            routine(*sizes, a.ctypes, one, one, descriptor, tau.ctypes, work.ctypes, _integers(size), info)
            if info[0]:
                raise RuntimeError(f"ScaLAPACK refused argument {-info[0]}")

        call(needed := np.empty(1), -1)
        work = np.ones(int(needed[0]))
        self._comm.Barrier()
        start = time.perf_counter()
        call(work, len(work))
        return time.perf_counter() - start, np.triu(a[:n])
