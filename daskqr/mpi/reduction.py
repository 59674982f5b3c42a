"""R as an MPI reduction."""

from numbers import Integral

import numpy as np

from ..engine import Holder, warn_of_dropped
from ..hints import Comm, Input
from ..kernel import square, summarize
from ..rows import Request, check_width, max_r_gib
from .engine import MpiEngine
from .team import Ranks
from .tree import reduce_by_qr_uppers


def tsqr_r(
    local: Input, comm: Comm | None = None, *, method: str = "allreduce", root: int | None = None
) -> np.ndarray | None:
    """The R factor of the matrix whose rows are spread over the ranks: a local QR, then one Allreduce.

    Collective. Every rank gets the same bits. If one rank's input is bad, every rank raises an
    error that names it, and the communicator stays usable. From 1,000 columns on, if a rank has about
    as many rows as columns, or fewer, the default method goes by panels, and the ranks share each update.

    Parameters
    ----------
    local : array_like or iterator
        This rank's rows, which may be none: anything that `daskqr.tsqr_r` takes, or an
        iterator of such blocks, of which one is held at a time. Of a matrix from `open_matrix`,
        which all ranks open alike, each reads its own share.
    comm : mpi4py.MPI.Intracomm, optional
        The default is ``COMM_WORLD``.
    method : {"allreduce", "tree", "hosts"}
        Let the MPI library pick the tree; use a binary tree of point-to-point messages; or use one
        that merges within each host first, so that H hosts exchange 2(H - 1) triangles in all.
    root : int, optional
        Only this rank gets R, by ``MPI_Reduce``; the others get None.

    Returns
    -------
    numpy.ndarray or None
        n by n, upper triangular, with a real, non-negative diagonal.
    """
    engine = MpiEngine(comm, "tsqr_r")
    with engine.team.checking():
        _check_options(engine.team, method, root)
        rows, holder = engine.rows(Request(local)), Holder(engine)
        local_qr = holder.summarize if method == "allreduce" else summarize
        own, _, total = engine.read(rows, lambda: local_qr(rows))
        warn_of_dropped(total)
        check_width(n := own.r.shape[1], n, own.r.dtype, max_r_gib())
        if found := holder.by_panels(own, keep=False):
            return square(found[0]) if root in (None, engine.team.rank) else None
        return reduce_by_qr_uppers(engine.team, own.r, method, root)


def _check_options(ranks: Ranks, method: str, root: int | None) -> None:
    ranks.note({"method": method, "root": root})
    if method not in ("allreduce", "tree", "hosts"):
        raise ValueError(f"method must be 'allreduce', 'tree' or 'hosts', not {method!r}")
    check_root(root, ranks.size)


def check_root(root: object, size: int) -> None:
    if root is not None and not (isinstance(root, Integral) and 0 <= int(root) < size):
        raise ValueError(f"root must be None or a rank from 0 to {size - 1}, not {root!r}")
