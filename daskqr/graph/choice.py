"""Which matrices go by panels on Dask, and which by the tree alone."""

import math
from typing import Literal

from ..kernel import factored_columns
from ..panels import cores_kept_busy, has_many_columns, is_tall
from ..rows import Layout, Request, fits_in_tiles, max_r_gib, r_gib

Wanted = Literal["r", "q and r"]

# A chunk with more rows for each column counts as several, so that a very tall matrix is never copied into tiles.
_MOST_ROWS_PER_COLUMN = 4


def is_over_limit(request: Request, layout: Layout, m: float) -> bool:
    return r_gib(m, request.width(layout), request.dtype(layout), request.n_targets(layout)) > max_r_gib()


def goes_by_panels(wanted: Wanted, request: Request, layout: Layout, m: float, tallest_chunk: float) -> bool:
    n, n_targets = request.width(layout), request.n_targets(layout)
    if math.isnan(m + n) or not (k := min(int(m), factored_columns(int(n), n_targets))):
        return False
    if is_over_limit(request, layout, m):
        suits = request.r_in_tiles
    else:
        suits = has_many_columns(k) and not _suits_the_tree(wanted, m, k, tallest_chunk)
    return suits and fits_in_tiles(m, n, request.dtype(layout), n_targets)


def _suits_the_tree(wanted: Wanted, m: float, k: int, tallest_chunk: float) -> bool:
    """Its chunks are tall, and there are enough of them for as many cores as panels would use."""
    chunks = m / min(tallest_chunk, _MOST_ROWS_PER_COLUMN * k)
    return is_tall(tallest_chunk, k, keeps_q=wanted == "q and r") and chunks >= cores_kept_busy(k)
