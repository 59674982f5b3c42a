"""Which ranks share a host."""

import functools
from typing import Any

from .runtime import load_mpi


@functools.cache
def _keyval() -> int:
    return int(load_mpi().Comm.Create_keyval())


def ranks_by_host(comm: Any) -> list[list[int]]:
    """In the order of their first ranks. Collective the first time for each communicator."""
    if (hosts := comm.Get_attr(_keyval())) is None:
        host = comm.Split_type(load_mpi().COMM_TYPE_SHARED)
        first_ranks = comm.allgather(host.bcast(comm.Get_rank()))
        host.Free()
        found: dict[int, list[int]] = {}
        for rank, first in enumerate(first_ranks):
            found.setdefault(first, []).append(rank)
        comm.Set_attr(_keyval(), hosts := list(found.values()))
    return list(hosts)
