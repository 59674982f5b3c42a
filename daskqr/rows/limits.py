"""How large R may be."""

import math
import os

import numpy as np

from ..kernel import is_carried

_DEFAULT_MAX_R_GIB = 2.0


def max_r_gib() -> float:
    text = os.environ.get("DASKQR_MAX_R_GIB", "")
    try:
        limit = float(text or _DEFAULT_MAX_R_GIB)
    except ValueError:
        limit = math.nan
    if not limit > 0:
        raise ValueError(f"DASKQR_MAX_R_GIB must be a positive number of GiB, not {text!r}")
    return limit


def check_width(m: float, n: float, dtype: np.dtype, limit_gib: float, n_targets: float = 0) -> None:
    """Refuses a matrix whose R is over the limit. NaN stands for an unknown size."""
    most = n - n_targets + 1 if is_carried(n, n_targets) else n
    rows = m if m < most else most
    gib = rows * n * dtype.itemsize / 2**30
    if gib > limit_gib:
        raise ValueError(
            f"the matrix is too wide: with {n:,} columns, R takes {gib:,.3g} GiB, and a merge holds "
            f"several. The limit is {limit_gib:g} GiB; set the environment variable DASKQR_MAX_R_GIB to "
            "raise it, or transpose the matrix if its rows and columns are swapped. For a few leading components, "
            "the randomized solver takes any width: svd_compressed, or 'randomized' as the solver of pca or an "
            "estimator, or --randomized"
        )
