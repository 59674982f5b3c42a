"""Our own tree, which keeps the Householder factors that an MPI reduction would throw away."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..kernel.block import Block
from ..kernel.extended import is_extended, narrowed
from ..kernel.local_q import StackQ, stack_qr
from ..kernel.local_r import Summary
from ..kernel.shard_q import ShardQ, shard_qr
from ..rows.limits import check_width, max_r_gib
from .agreement import Call
from .operation import check_reduced
from .reduction import described, local_summary, or_empty, reduce_triangles, with_total_counts
from .runtime import load_mpi
from .tree import neighbours


class TreeQ:
    """Q of all ranks' blocks, not yet multiplied out. Every rank has `summary`, with NumPy's R."""

    def __init__(self, call: Call, blocks: Iterable[Block], *, reread: bool) -> None:
        self._call, self._again = call, blocks if reread else ()

        def local_qr() -> ShardQ | None:
            leaf = shard_qr(blocks, keep=not reread)
            described(call, leaf.summary if leaf else None)
            return leaf

        self._leaf = call.agreed(local_qr)
        local = or_empty(call, self._leaf.summary if self._leaf else None)
        self.local_rows = local.n_rows
        self.summary, self._nodes = _upward(call, with_total_counts(call, local))

    def products(self, z: np.ndarray) -> Iterator[np.ndarray]:
        """This rank's rows of Q @ z, a block at a time. The call is collective; the iteration is not."""
        comm = self._call.comm
        children, parent = neighbours(self._call.rank, self._call.size)
        if parent is not None:
            z = _receive(comm, parent, z.shape[1], z.dtype)
        for child, node in zip(reversed(children), reversed(self._nodes), strict=True):
            z, theirs = node.split(z)
            comm.Send(theirs, child)
        return self._leaf.products(z, self._again) if self._leaf else iter(())

    def from_root(self, *arrays: np.ndarray) -> list[np.ndarray]:
        """Rank 0's copies, since Q @ z is made from rank 0's z alone."""
        copies = [np.ascontiguousarray(array) for array in arrays]
        for copy in copies:
            self._call.comm.Bcast(copy)
        return copies


def reduce_blocks(call: Call, blocks: Iterable[Block]) -> Summary:
    """The Summary of all ranks' blocks, on every rank. Packed triangles cannot carry an R with m < n rows."""
    local = with_total_counts(call, local_summary(call, blocks))
    if local.n_rows < local.r.shape[1]:
        return _upward(call, local._replace(r=narrowed(local.r) if is_extended(local.r.dtype) else local.r))[0]
    return local._replace(r=reduce_triangles(call, local.r))


def _upward(call: Call, local: Summary) -> tuple[Summary, list[StackQ]]:
    """`local` has this rank's R and the total counts."""
    children, parent = neighbours(call.rank, call.size)
    r, n, nodes = local.r, local.r.shape[1], []
    check_width(local.n_rows, n, r.dtype, max_r_gib())
    for child in children:
        other = _receive(call.comm, child, n, r.dtype)
        try:
            node, r = stack_qr([r, other])
            nodes.append(node)
        except Exception:  # the ranks further up are waiting; the NaN tells them all
            r = np.full((min(len(r) + len(other), n), n), np.nan, r.dtype)
    if parent is not None:
        call.comm.Send(r, parent)
        r = np.empty((min(local.n_rows, n), n), r.dtype)
    call.comm.Bcast(r)
    check_reduced(r)
    return local._replace(r=r), nodes


def _receive(comm: Any, source: int, columns: int, dtype: np.dtype) -> np.ndarray:
    """A matrix whose height only the sender knows."""
    status = load_mpi().Status()
    comm.Probe(source, status=status)
    matrix = np.empty((status.Get_count() // max(columns * dtype.itemsize, 1), columns), dtype)
    comm.Recv(matrix, source)
    return matrix
