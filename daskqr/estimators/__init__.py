"""scikit-learn's linear models and decompositions, computed from R, on any input that daskqr takes."""

import importlib.util

if importlib.util.find_spec("sklearn") is None:
    raise ImportError("daskqr.estimators needs scikit-learn: pip install scikit-learn (daskqr's [sklearn] extra)")

from .decomposition import PCA, TruncatedSVD
from .linear import LinearRegression, Ridge
from .ridge_cv import RidgeCV

__all__ = ["PCA", "LinearRegression", "Ridge", "RidgeCV", "TruncatedSVD"]
for _name in __all__:
    globals()[_name].__module__ = __name__  # which is what a pickle names
