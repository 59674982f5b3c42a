"""A Dask cluster on MPI ranks."""

from .lifecycle import mpi_cluster

__all__ = ["mpi_cluster"]
