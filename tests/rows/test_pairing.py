import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import daskqr


def test_columns_of_a_sorted_table_stay_paired():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"k": rng.integers(0, 200, 4000), "u": rng.normal(size=4000), "v": rng.normal(size=4000)})
    t = dd.from_pandas(rows.assign(y=1 + 2 * rows.u - 3 * rows.v), npartitions=8).sort_values("k")
    assert_allclose(daskqr.regress(t[["u", "v"]], t.y).coef, [1, 2, -3])
