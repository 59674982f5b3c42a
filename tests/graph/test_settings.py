"""Settings that are read as Dask is imported, so that each needs a process of its own."""

from tests.support.platforms import linux_only
from tests.support.processes import python, run_ok


@linux_only
def test_only_the_cores_that_we_may_use_are_counted():
    code = """
import os
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import numpy as np, daskqr, daskqr.config
with daskqr.mpi_cluster() as client:
    q, _ = daskqr.qr(np.ones((10**6, 2)))
    print(*client.nthreads().values(), q.npartitions, daskqr.config.configuration()["cores"])
"""
    assert run_ok(python("-c", code)).stdout == "1 1 1\n"


def test_array_query_planning_is_named():
    code = """
import dask.array as da, numpy as np, pytest, xarray, daskqr
others = (
    lambda a: daskqr.regress(a, a[:, 0]),
    lambda a: daskqr.svd_compressed(a, 1),
    lambda a: daskqr.eof(xarray.DataArray(a), "dim_0", k=1),
)
for a in (np.eye(3), da.ones((9, 3))):
    for function in (daskqr.tsqr_r, daskqr.qr, daskqr.svd, daskqr.pca, *others):
        pytest.raises(RuntimeError, function, a).match("array.query-planning on; set it to False")
"""
    run_ok(python("-c", code), env={"DASK_ARRAY__QUERY_PLANNING": "True"})
