"""On the client of an `mpi_cluster`: the other ranks, which no longer run the script with it."""

from ..hints import Comm

# The communicators of the clusters that are up, and of those that have ended, whose other ranks have exited.
serving: list[Comm] = []
exited: list[Comm] = []


def has_one_of(comm: Comm, clusters: list[Comm]) -> bool:
    """Whether `comm` has a rank of theirs, beside this one."""
    return any(_common_ranks(comm, each) > 1 for each in clusters)


def _common_ranks(first: Comm, second: Comm) -> int:
    group = first.Get_group()
    return group.Intersection(group, second.Get_group()).Get_size()
