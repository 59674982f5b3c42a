"""Fits whose levels 0.2.0 spelled in its own way. Run under 0.2.0, this script made `0.2.0-levels.pickle`."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

import daskqr

STEPS = np.arange(60)
KIND = STEPS % 3
X = np.sin(STEPS)
Y = X + KIND**2 + np.cos(STEPS**2)
FITTED_ROWS = 45

BINS = pd.cut(20 * KIND + 1, [0, 20, 40, 60])
FLOAT_BINS = pd.cut(20 * KIND + 1, [0.0, 20.0, 40.0, 60.0])
MONTHS = pd.Categorical(pd.period_range("2020-01", periods=3, freq="M")[KIND])
COMPOSED = np.array(["Bern", "Gen\u00e8ve", "Z\u00fcrich"])[KIND]
DECOMPOSED = np.array(["Bern", "Gene\u0300ve", "Zu\u0308rich"])[KIND]


def table(levels):
    return pd.DataFrame({"x": X, "c": pd.Categorical(levels)})


def fits():
    def fit(t, rows=FITTED_ROWS, **options):
        return daskqr.regress(t[:rows], Y[:rows], **options)

    both_ways = table(np.where(STEPS % 2, COMPOSED, DECOMPOSED))
    return {
        "float bins": fit(table(FLOAT_BINS)),
        "decomposed": fit(table(DECOMPOSED)),
        "arrow bins": fit(pa.table(table(FLOAT_BINS))),
        "arrow months": fit(pa.table(table(MONTHS))),
        "split bins": fit(table(BINS), 20).update(table(FLOAT_BINS)[20:FITTED_ROWS], Y[20:FITTED_ROWS]),
        "split words": fit(both_ways),
        "split words, HC1": fit(both_ways, cov_type="HC1"),
        "clustered": fit(table(FLOAT_BINS), cov_type="cluster", groups=STEPS[:FITTED_ROWS] // 5),
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps({name: pickle.dumps(fit) for name, fit in fits().items()}))
