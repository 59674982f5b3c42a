"""First on the path of the processes that tests start: Dask would import Numba in each, for a quarter of its start."""

raise ImportError("sparse is hidden from this process")
