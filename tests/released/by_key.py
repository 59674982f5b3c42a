"""Fits by key, as users pickle them. Run with a release on the path, it records that release."""

import pickle
import sys

import numpy as np
import pandas as pd

STEPS = np.arange(60.0)
TABLE = pd.DataFrame({"u": np.sin(STEPS), "c": pd.Categorical(np.resize(list("ab"), 60))})
KEYS = np.resize(np.array(["north", "7", "Süd", "2020-01-01 00:00:00", "(0, 20]"], object), 60)
Y = 2 * TABLE.u + STEPS % 5 + np.sin(STEPS**2)

if __name__ == "__main__":
    import daskqr

    fits = daskqr.regress(TABLE[:40], Y[:40], absorb=KEYS[:40]), daskqr.regress_by(TABLE, Y, KEYS)
    sys.stdout.buffer.write(pickle.dumps(fits))
