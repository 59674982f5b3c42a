"""R as a Dask reduction."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import dask
import dask.array as da

from ..kernel.block import Block
from ..kernel.local_r import Summary, merge_summaries, summarize
from ..kernel.uppers import merge_pairwise
from ..rows.request import Request
from ..solve.factors import r_of
from .shards import Shards, shards_of
from .tasks import OBJECTS, single_task


def tsqr_r(a: Any, *, split_every: int | None = None) -> da.Array:
    """The R factor of a tall matrix: one QR per row chunk, then a tree of `qr_uppers`.

    Each task holds its own chunk, which it does not copy, and a few n-by-n triangles. Only
    triangles move between workers. Use `qr` if you need Q as well.

    Parameters
    ----------
    a : array_like
        m by n, chunked in any way: a Dask, NumPy, Zarr, h5py, xarray or sparse array, or a
        pandas, Dask, polars or Arrow table; or files, from `open_matrix`. It is never modified.
    split_every : int, optional
        How many triangles one task merges: 2 gives a binary tree, and the number of chunks a
        flat one. The default is Dask's ``split_every`` setting, or else 2 to 16, by width.

    Returns
    -------
    dask.array.Array
        Upper triangular with a real, non-negative diagonal. Its shape is (min(m, n), n), or
        (n, n), padded with zero rows, where m is unknown.

    Raises
    ------
    ValueError
        When computed, if `a` has a NaN, an infinity or a masked entry. It says where.
    """
    shards = shards_of(Request(a))
    summary = reduce_shards(shards, split_every)
    return single_task(r_of, summary, shards.padded, name="tsqr_r", shape=(shards.k, shards.n), dtype=shards.dtype)


def reduce_shards(shards: Shards, split_every: int | None = None) -> da.Array:
    """One task, whose result is the Summary of all rows."""
    return da.reduction(
        shards.tasks,
        chunk=local_qr,
        aggregate=qr_uppers,
        split_every=fan_in(shards, split_every),
        concatenate=False,
        keepdims=True,
        dtype=object,
        meta=OBJECTS,
    )


def local_qr(shard: Iterable[Block], axis: Any, keepdims: bool) -> Summary | None:
    return summarize(shard)


def qr_uppers(summaries: list[Summary], axis: Any, keepdims: bool) -> Summary | None:
    return merge_pairwise(summaries, merge_summaries)


def fan_in(shards: Shards, split_every: int | None = None) -> int:
    if split_every is None:
        configured = dask.config.get("split_every", None)
        # Narrow merges take less time than a task takes to schedule; wide ones should run in parallel.
        by_width = 2 if shards.n > 500 else 4 if shards.n > 150 else 16
        return configured if isinstance(configured, int) and configured >= 2 else by_width
    if not isinstance(split_every, Integral) or split_every < 2:
        raise ValueError(f"split_every must be an integer, 2 or more, not {split_every!r}")
    return int(split_every)
