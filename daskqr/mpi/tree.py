"""The paper's hand-written binary tree, on point-to-point messages, for any rank count."""

from typing import Any

import numpy as np

from .operation import merge_packed


def neighbours(rank: int, size: int) -> tuple[list[int], int | None]:
    """The ranks that send to this one, in order, and the one it sends to. The root is rank 0."""
    children, distance = [], 1
    while rank % (2 * distance) == 0 and distance < size:
        if rank + distance < size:
            children.append(rank + distance)
        distance *= 2
    return children, rank - distance if rank else None


def tree_reduce(comm: Any, triangle: np.ndarray, datatype: Any, root: int | None) -> np.ndarray:
    """The merged packed triangle, which is valid on `root`, or everywhere if that is None."""
    rank = comm.Get_rank()
    children, parent = neighbours(rank, comm.Get_size())
    for child in children:
        comm.Recv([received := np.empty_like(triangle), 1, datatype], child)
        triangle = merge_packed(triangle, received)
    if parent is not None:
        comm.Send([triangle, 1, datatype], parent)

    if root is None:
        comm.Bcast([triangle, 1, datatype])
    elif root != 0 and rank == 0:
        comm.Send([triangle, 1, datatype], root)
    elif root != 0 and rank == root:
        comm.Recv([triangle, 1, datatype], 0)
    return triangle
