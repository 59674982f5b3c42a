"""A Dask cluster on MPI ranks. Start at `lifecycle.py`, and for `on_ranks` at `joining.py`."""

from .joining import on_ranks
from .lifecycle import mpi_cluster

__all__ = ["mpi_cluster", "on_ranks"]
