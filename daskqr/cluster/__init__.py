"""A Dask cluster on MPI ranks. Start at `lifecycle.py`, and for `on_ranks` at `joining.py`."""
