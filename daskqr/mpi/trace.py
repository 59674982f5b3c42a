"""Which tree the MPI library really picks for our operation."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..hints import Comm, Datatype
from .operation import temporary_type, triangle_type
from .reduction import check_root
from .runtime import load_mpi
from .team import Ranks

Node = int | tuple[int, "Node", "Node"]


@dataclass(frozen=True)
class Trace:
    """The merges of one real reduction. Printing it draws the tree.

    Attributes
    ----------
    description : str
        The library, the call and the size.
    tree : int or tuple
        How the result was made: a rank's own triangle, or (merging rank, left, right).
    depth : int
        The merges on the longest path through that tree.
    merges_per_rank : list of int
        All merges, those that Allreduce repeats for the other ranks included.
    """

    description: str
    tree: Node
    depth: int
    merges_per_rank: list[int]

    def __str__(self) -> str:
        merges = " ".join(map(str, self.merges_per_rank))
        return "\n".join([self.description, *_lines(self.tree), f"depth: {self.depth}", f"merges per rank: {merges}"])


def _lines(tree: Node) -> Iterator[str]:
    pending = [(tree, "", "")]
    while pending:
        node, first, rest = pending.pop()
        if isinstance(node, int):
            yield f"{first}R of rank {node}"
        else:
            yield f"{first}merge on rank {node[0]}"
            pending += [(node[2], rest + "`-- ", rest + "    "), (node[1], rest + "|-- ", rest + "|   ")]


def trace_tree(
    n: int, comm: Comm | None = None, *, root: int | None = None, commute: bool = False, quiet: bool = False
) -> Trace:
    """Record and print the tree that MPI picks to reduce float64 triangles of n columns. Collective.

    Parameters
    ----------
    n : int
        The choice may depend on the size of the message.
    comm : mpi4py.MPI.Intracomm, optional
    root : int, optional
        Trace ``MPI_Reduce`` to this rank, in place of ``MPI_Allreduce``.
    commute : bool
        See what the library would do if the operation were declared commutative. Ours is not.
    quiet : bool
        Do not print. Otherwise rank 0 does.
    """
    MPI, team = load_mpi(), Ranks("trace_tree", comm, n=n, root=root, commute=commute)
    team.agreed(lambda: check_root(root, team.size))
    team.agreed(lambda: triangle_type(n).Free())

    # A triangle's first number is a label: below `size` a rank's own, above it a merge's result.
    merges: list[tuple[int, int]] = []

    def record(incoming: memoryview, accumulated: memoryview, datatype: Datatype) -> None:
        left, right = np.frombuffer(incoming, float), np.frombuffer(accumulated, float)
        merges.append((int(left[0]), int(right[0])))
        right[0] = len(merges) * team.size + team.rank

    own, result = np.full((2, n * (n + 1) // 2), float(team.rank))
    operation = MPI.Op.Create(record, commute=commute)
    with temporary_type(n, float) as datatype:
        if root is None:
            team.comm.Allreduce(MPI.IN_PLACE, [result, 1, datatype], operation)
        else:
            team.comm.Reduce([own, 1, datatype], [result, 1, datatype], operation, root)
    operation.Free()

    merges_by_rank = team.comm.allgather(merges)
    tree, depth = _tree_of(team.comm.bcast(int(result[0]), root or 0), merges_by_rank)
    vendor, version = MPI.get_vendor()
    description = (
        f"{vendor} {'.'.join(map(str, version))}: {'MPI_Allreduce' if root is None else 'MPI_Reduce'} of a "
        f"{'' if commute else 'non-'}commutative operation, n = {n} ({result.nbytes:,} bytes), {team.size} rank(s)"
    )
    trace = Trace(description, tree, depth, list(map(len, merges_by_rank)))
    if team.rank == 0 and not quiet:
        print(trace, flush=True)
    return trace


def _tree_of(result: int, merges_by_rank: list[list[tuple[int, int]]]) -> tuple[Node, int]:
    """The tree and its depth, without recursion: a flat tree is as deep as there are ranks."""
    size = len(merges_by_rank)
    labels = [result]
    for label in labels:
        if label >= size:
            labels.extend(merges_by_rank[label % size][label // size - 1])
    built: dict[int, tuple[Node, int]] = {}
    for label in reversed(labels):
        if label < size:
            built[label] = label, 0
        else:
            left, right = (built[each] for each in merges_by_rank[label % size][label // size - 1])
            built[label] = (label % size, left[0], right[0]), 1 + max(left[1], right[1])
    return built[result]
