"""The Dask engine: one task per row chunk, and a tree of merges. Start at `reduction.py`."""
