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


def r_gib(m: float, n: float, dtype: np.dtype, n_targets: float = 0) -> float:
    most = n - n_targets + 1 if is_carried(n, n_targets) else n
    return (m if m < most else most) * n * dtype.itemsize / 2**30


def fits_in_tiles(m: float, n: float, dtype: np.dtype, n_targets: float = 0) -> bool:
    """Whether the graph of its panels stays within a few million tasks, of tiles that a worker holds with ease."""
    most_r, most_matrix = _most_gib_in_tiles(max_r_gib())
    return r_gib(m, n, dtype, n_targets) <= most_r and m * n * dtype.itemsize / 2**30 <= most_matrix


def _most_gib_in_tiles(limit_gib: float) -> tuple[float, float]:
    """Of R, and of the matrix."""
    unit = max(limit_gib, _DEFAULT_MAX_R_GIB)
    return 16 * unit, 128 * unit


def check_width(m: float, n: float, dtype: np.dtype, limit_gib: float, n_targets: float = 0) -> None:
    """Refuses a matrix whose R is over the limit. NaN stands for an unknown size."""
    if (gib := r_gib(m, n, dtype, n_targets)) > limit_gib:
        most_r, most_matrix = _most_gib_in_tiles(limit_gib)
        raise ValueError(
            f"the matrix is too wide: with {n:,} columns, R takes {gib:,.3g} GiB, and a merge holds "
            f"several. The limit is {limit_gib:g} GiB; set the environment variable DASKQR_MAX_R_GIB to "
            "raise it, or transpose the matrix if its rows and columns are swapped. On Dask, tsqr_r, qr, factor and "
            f"lstsq keep an R of up to {most_r:g} GiB in tiles, for a matrix of up to {most_matrix:g} GiB, without "
            "reread or pivoting; if its length is unknown, make it a Dask array and call compute_chunk_sizes(). "
            "For a few leading components, the randomized solver takes any width: svd_compressed, or 'randomized' as "
            "the solver of pca or an estimator, or --randomized"
        )
