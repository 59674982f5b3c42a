"""R as an MPI reduction."""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np

from ..kernel.block import Block
from ..kernel.local_r import Summary, summarize
from ..rows.limits import check_width, max_r_gib
from .agreement import Call
from .operation import packed, qr_uppers_op, temporary_type, unpack
from .rows import LocalRows
from .runtime import load_mpi
from .tree import tree_reduce


def tsqr_r(local: Any, comm: Any = None, *, method: str = "allreduce", root: int | None = None) -> Any:
    """The R factor of the matrix whose rows are spread over the ranks: a local QR, then one Allreduce.

    Collective. Every rank gets the same bits. If one rank's input is bad, every rank raises an
    error that names it, and the communicator stays usable.

    Parameters
    ----------
    local : array_like or iterator
        This rank's rows, which may be none: anything that `daskqr.tsqr_r` takes, or an
        iterator of such blocks, of which one is held at a time.
    comm : mpi4py.MPI.Intracomm, optional
        The default is ``COMM_WORLD``.
    method : {"allreduce", "tree"}
        Let the MPI library pick the tree, or use a binary tree of point-to-point messages.
    root : int, optional
        Only this rank gets R, by ``MPI_Reduce``; the others get None.

    Returns
    -------
    numpy.ndarray or None
        n by n, upper triangular, with a real, non-negative diagonal.
    """
    call = Call("tsqr_r", comm, method=method, root=root)

    def checked_blocks() -> Iterator[Block]:
        if method not in ("allreduce", "tree"):
            raise ValueError(f"method must be 'allreduce' or 'tree', not {method!r}")
        check_root(root, call.size)
        yield from LocalRows(call.facts, local)

    r = local_summary(call, checked_blocks()).r
    return reduce_triangles(call, r, method, root)


def check_root(root: object, size: int) -> None:
    if root is not None and not (isinstance(root, Integral) and 0 <= int(root) < size):
        raise ValueError(f"root must be None or a rank from 0 to {size - 1}, not {root!r}")


def described(call: Call, summary: Summary | None) -> Summary | None:
    """Notes the shape of R, for the ranks that have no block to learn it from."""
    if summary is not None:
        call.facts["R"] = (summary.r.shape[1], summary.r.dtype.char, summary.n_targets)
    return summary


def or_empty(call: Call, summary: Summary | None) -> Summary:
    if summary is not None:
        return summary
    if "R" not in call.facts:
        raise ValueError("no rank has a block, so the column count is unknown; pass an array of shape (0, n)")
    n, dtype, n_targets = call.facts["R"]
    return Summary(np.empty((0, n), dtype), 0, 0, n_targets)


def reduce_triangles(call: Call, r: np.ndarray, method: str = "allreduce", root: int | None = None) -> Any:
    check_width(r.shape[1], r.shape[1], r.dtype, max_r_gib())
    comm, triangle = call.comm, packed(r)
    if r.shape[1] > 0:
        with temporary_type(r.shape[1], r.dtype) as datatype:
            buffer = [triangle, 1, datatype]
            if method == "tree":
                triangle = tree_reduce(comm, triangle, datatype, root)
            elif root is None and call.same_arithmetic:
                comm.Allreduce(load_mpi().IN_PLACE, buffer, qr_uppers_op())
            else:
                # Allreduce repeats merges on several ranks, and unlike CPUs would round them differently.
                comm.Reduce([triangle.copy(), 1, datatype], buffer, qr_uppers_op(), root or 0)
                if root is None:
                    comm.Bcast(buffer)
    return unpack(triangle) if root is None or root == call.rank else None


def with_total_counts(call: Call, summary: Summary) -> Summary:
    counts = np.array([summary.n_rows, summary.n_skipped], np.int64)
    call.comm.Allreduce(load_mpi().IN_PLACE, counts)
    return summary._replace(n_rows=int(counts[0]), n_skipped=int(counts[1]))


def local_summary(call: Call, blocks: Iterable[Block]) -> Summary:
    return or_empty(call, call.agreed(lambda: described(call, summarize(blocks))))
