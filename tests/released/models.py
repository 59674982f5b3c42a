"""A Fit, two PCAs and each estimator. Run under a release, this script made its `models.pickle`."""

import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import daskqr
from daskqr import estimators

STEPS = np.arange(40.0)
TABLE = pd.DataFrame({"u": np.sin(STEPS), "v": 2 * np.cos(3 * STEPS), "w": STEPS % 7})
Y = 1 + 2 * TABLE.u - 3 * TABLE.v + np.sin(STEPS**2) / 10
FITTED_ROWS = 30
WIDE = np.sin(np.outer(STEPS[1:8], STEPS) ** 1.5)
OPTIONS = {
    "PCA": {"n_components": 2, "whiten": True},
    "TruncatedSVD": {},
    "LinearRegression": {},
    "Ridge": {"alpha": 3},
    "RidgeCV": {},
}

if __name__ == "__main__":
    a, b = TABLE[:FITTED_ROWS], Y[:FITTED_ROWS]
    models = {name: getattr(estimators, name)(**options).fit(a, b) for name, options in OPTIONS.items()}
    models |= {"pca": daskqr.pca(a, standardize=True), "wide pca": daskqr.pca(WIDE[:5], 2), "fit": daskqr.regress(a, b)}
    Path(sys.argv[1]).write_bytes(pickle.dumps(models))
