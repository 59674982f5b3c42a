"""R by panels, as a graph. Dask starts a panel once its own column is updated, while the others still are."""

import math
from functools import partial
from itertools import accumulate, groupby
from typing import NamedTuple

import dask.array as da
import numpy as np

from ..kernel import Summary, merge_pairwise, merge_rs
from ..panels import Call, Handle, PanelPlan, Panels, TileGrid, factor_panels, regrid, whole
from .checked_grid import grid_of_shards
from .runner import GraphRunner
from .shards import Shards
from .tiled_r import LazyTiledR

# Panels hold all their rows at once. For R alone, a taller matrix takes turns, and its merges add 4% to the flops.
_MOST_ROWS_PER_COLUMN = 8


class Factored(NamedTuple):
    """`summary` is one task, and its graph has those of `q` and `tiled_r` too."""

    summary: da.Array
    tiled_r: LazyTiledR | None
    q: Panels


def factor_by_panels(shards: Shards, *, keep: bool) -> Factored:
    """Without `keep`, its `q` is of no use."""
    inputs, n_targets = [*shards.leaves.arrays, shards.split_b], shards.n_targets
    runner = GraphRunner(inputs, shards.leaves.recipe, keep, shards.r_in_tiles)
    a, counts = grid_of_shards(runner, shards)

    def factored(rows: TileGrid) -> tuple[Panels, TileGrid]:
        return factor_panels(runner, PanelPlan.of(rows.shape[:1], rows.shape[1], n_targets), rows, keep=keep)

    def merged(first: Handle, second: Handle) -> Handle:
        return runner.run("qr_uppers", [Call(merge_rs, [first, second, n_targets])])[0]

    qs, rs = zip(*map(factored, [a] if keep or shards.r_in_tiles else _runs_of_rows(a)), strict=True)
    if shards.r_in_tiles:
        tiled_r = LazyTiledR(runner.array("tsqr_r", regrid(runner, rs[0], rs[0].heights, rs[0].widths)))
        r: Handle | None = Handle(np.empty((0, a.shape[1]), a.dtype))
    else:
        tiled_r, r = None, merge_pairwise(map(partial(whole, runner), rs), merged)
    summary = runner.run("summary", [Call(_summary, [r, n_targets, *counts])])
    return Factored(runner.objects("summary", summary), tiled_r, qs[0])


def _runs_of_rows(a: TileGrid) -> list[TileGrid]:
    m, n = a.shape
    count, starts = math.ceil(m / (_MOST_ROWS_PER_COLUMN * n)), list(accumulate(a.heights, initial=0))
    with_rows = (i for i, height in enumerate(a.heights) if height)
    runs = (list(run) for _, run in groupby(with_rows, lambda i: starts[i] * count // m))
    return [a.rows(run[0], run[-1] + 1) for run in runs]


def _summary(r: np.ndarray, n_targets: int, *counts: int) -> Summary:
    return Summary(r, sum(counts), 0, n_targets)
