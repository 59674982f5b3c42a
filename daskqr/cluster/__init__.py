"""A Dask cluster on MPI ranks."""

from .joining import on_ranks
from .lifecycle import mpi_cluster

__all__ = ["mpi_cluster", "on_ranks"]
