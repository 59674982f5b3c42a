"""Which matrices go by panels on Dask, and which by the tree alone."""

import math
from typing import Literal

from ..kernel import factored_columns
from ..panels import has_many_columns
from ..rows import Layout, Request, fits_in_tiles, max_r_gib, r_gib

Wanted = Literal["r", "q and r"]

# From this many rows for each column, in all and in a chunk, the tree has work for every core, and few merges.
_TALL_MATRIX, _TALL_CHUNK = 16, 4


def is_over_limit(request: Request, layout: Layout, m: float) -> bool:
    return r_gib(m, request.width(layout), request.dtype(layout), request.n_targets(layout)) > max_r_gib()


def goes_by_panels(wanted: Wanted, request: Request, layout: Layout, m: float, tallest_chunk: float) -> bool:
    n, n_targets = request.width(layout), request.n_targets(layout)
    if math.isnan(m + n) or not (k := min(m, factored_columns(int(n), n_targets))):
        return False
    if is_over_limit(request, layout, m):
        suits = request.r_in_tiles
    else:
        is_tall = m > _TALL_MATRIX * k and tallest_chunk >= _TALL_CHUNK * k
        suits = has_many_columns(k) and (wanted == "q and r" or not is_tall)
    return suits and fits_in_tiles(m, n, request.dtype(layout), n_targets)
