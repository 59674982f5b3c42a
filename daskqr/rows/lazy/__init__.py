"""Keeping the rows of Dask collections paired. It is imported only once a user has passed one."""
