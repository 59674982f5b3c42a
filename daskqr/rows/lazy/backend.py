"""The one kind of Dask array that our graphs are built of."""

import dask.array as da


def check_array_backend() -> None:
    if da.array_expr_enabled():
        raise RuntimeError(
            "daskqr does not work with Dask's array.query-planning on; set it to False before dask.array is "
            "imported, as with DASK_ARRAY__QUERY_PLANNING=False"
        )
