"""Merging the ranks' triangles: in the library's own tree, or in a hand-written binary one."""

from collections.abc import Callable

import numpy as np

from ..engine import Merges
from ..hints import Comm, Datatype
from ..kernel import StackQ, as_portable, from_portable, stack_qr
from ..rows import check_width, max_r_gib
from .operation import check_reduced, merge_packed, packed, qr_uppers_op, temporary_type, unpack
from .runtime import load_mpi, ranks_by_host
from .team import Ranks


def reduce_by_qr_uppers(
    team: Ranks, r: np.ndarray, method: str = "allreduce", root: int | None = None
) -> np.ndarray | None:
    check_width(r.shape[1], r.shape[1], r.dtype, max_r_gib())
    comm, triangle = team.comm, packed(r)
    if r.shape[1] > 0:
        with temporary_type(r.shape[1], r.dtype) as datatype:
            buffer = [triangle, 1, datatype]
            if method != "allreduce":
                triangle = tree_reduce(comm, triangle, datatype, root, by_hosts=method == "hosts")
            elif root is None and team.same_arithmetic:
                comm.Allreduce(load_mpi().IN_PLACE, buffer, qr_uppers_op())
            else:
                # Allreduce repeats merges on several ranks, and unlike CPUs would round them differently.
                comm.Reduce([triangle.copy(), 1, datatype], buffer, qr_uppers_op(), root or 0)
                if root is None:
                    comm.Bcast(buffer)
    return unpack(triangle) if root is None or root == team.rank else None


def neighbours(rank: int, size: int) -> tuple[list[int], int | None]:
    """The ranks that send to this one, in order, and the one it sends to. The root is rank 0."""
    children, distance = [], 1
    while rank % (2 * distance) == 0 and distance < size:
        if rank + distance < size:
            children.append(rank + distance)
        distance *= 2
    return children, rank - distance if rank else None


def neighbours_by_hosts(rank: int, hosts: list[list[int]]) -> tuple[list[int], int | None]:
    """The same for a tree within each host, and then one among the hosts' first ranks."""
    children: list[int] = []
    for ranks in (next(host for host in hosts if rank in host), [host[0] for host in hosts]):
        below, above = neighbours(ranks.index(rank), len(ranks))
        children += [ranks[i] for i in below]
        if above is not None:
            return children, ranks[above]
    return children, None


def tree_reduce(
    comm: Comm, triangle: np.ndarray, datatype: Datatype, root: int | None, *, by_hosts: bool
) -> np.ndarray:
    """The merged packed triangle, which is valid on `root`, or everywhere if that is None."""
    rank = comm.Get_rank()
    children, parent = neighbours_by_hosts(rank, ranks_by_host(comm)) if by_hosts else neighbours(rank, comm.Get_size())
    for child in children:
        comm.Recv([received := np.empty_like(triangle), 1, datatype], child)
        triangle = merge_packed(triangle, received)
    if parent is not None:
        comm.Send([triangle, 1, datatype], parent)

    if root is None and by_hosts:  # the library's broadcast may reach a host more than once
        if parent is not None:
            comm.Recv([triangle, 1, datatype], parent)
        for child in reversed(children):
            comm.Send([triangle, 1, datatype], child)
    elif root is None:
        comm.Bcast([triangle, 1, datatype])
    elif root != 0 and rank == 0:
        comm.Send([triangle, 1, datatype], root)
    elif root != 0 and rank == root:
        comm.Recv([triangle, 1, datatype], 0)
    return triangle


def merge_upward(team: Ranks, r: np.ndarray, merge: Callable[..., np.ndarray]) -> np.ndarray:
    """The same tree for arrays of any height, and for long doubles. Every rank gets the merged one."""
    comm, (children, parent) = team.objects, neighbours(team.rank, team.size)
    for child in children:
        other = from_portable(*comm.recv(source=child))
        try:
            check_reduced(r)
            check_reduced(other)
            r = merge(r, other)
        except Exception:  # the ranks further up are waiting; the NaN tells them all
            r = np.full((1, r.shape[1]), np.nan, r.dtype)
    if parent is not None:
        comm.send(as_portable(r), parent)
    check_reduced(r := from_portable(*comm.bcast(as_portable(r))))
    return r


class RankMerges(Merges):
    """The Qs of the merges that one rank makes. An MPI reduction would throw them away."""

    def __init__(self, team: Ranks) -> None:
        self._team, self._nodes = team, list[StackQ]()

    def merge(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        node, merged = stack_qr([first, second])
        self._nodes.append(node)
        return merged

    def hand_down(self, z: np.ndarray) -> np.ndarray:
        comm, (children, parent) = self._team.objects, neighbours(self._team.rank, self._team.size)
        if parent is not None:
            z = comm.recv(source=parent)
        for child, node in zip(reversed(children), reversed(self._nodes), strict=True):
            z, theirs = node.split(z)
            comm.send(theirs, child)
        return z

    def pass_up(self, projection: np.ndarray) -> np.ndarray:
        nodes = iter(self._nodes)
        return merge_upward(self._team, projection, lambda *both: next(nodes).join(both))
