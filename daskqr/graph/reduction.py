"""R as a reduction in a Dask graph."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import dask.array as da
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from ..kernel.block import Block
from ..kernel.local_r import Summary, merge_summaries, summarize
from ..rows.request import Request
from ..solve.factors import r_of
from ..solve.passes import Prepare, summarize_prepared
from .resident import most_chunks_in_span
from .shards import Shards, shards_of
from .tasks import object_array, single_task
from .tree import Tree, tree_for

Forest = dict[range, Summary]  # some nodes of the tree, merged


def tsqr_r(a: Any, *, split_every: int | dict[int, int] | None = None) -> da.Array:
    """The R factor of a tall matrix: one QR per row chunk, then a tree of `qr_uppers`.

    Each task holds its own chunk, which it does not copy, and a few n-by-n triangles. Small chunks
    that already lie on a worker share a task. Only triangles move between workers. Use `qr` if you
    need Q as well.

    Parameters
    ----------
    a : array_like
        m by n, chunked in any way: a Dask, NumPy, Zarr, h5py, xarray or sparse array, or a
        pandas, Dask, polars or Arrow table; or files, from `open_matrix`. It is never modified.
    split_every : int or {0: int}, optional
        How many triangles a node of the tree merges: 2 gives a binary tree, and the number of chunks
        a flat one. The default is Dask's ``split_every`` setting, or else 2 to 16, by width.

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


def reduce_shards(shards: Shards, split_every: Any = None, *, prepare: Prepare | None = None) -> da.Array:
    """One task, whose result is the Summary of all rows, or of what `prepare` makes of their blocks."""
    tree, count = tree_for(shards.n, split_every), shards.leaves.count
    local_qr = summarize if prepare is None else partial(summarize_prepared, prepare)
    if batches := shards.batches(tree):
        triangles = shards.leaves.in_batches("local_qr", partial(local_qrs, local_qr, tree, count), batches)
        task_of = {i: number for number, batch in enumerate(batches) for i in batch.chunks}
        return _merged(triangles, tree, task_of, most_chunks_in_span(shards.n, shards.dtype.itemsize))
    triangles = shards.leaves.each("local_qr", local_qr)
    return _merged(triangles, tree, {i: i for i in range(count)}, 1)


def _merged(triangles: da.Array, tree: Tree, task_of: dict[int, int], most_in_span: int) -> da.Array:
    """A task for each node of the tree down to the spans, within which one task completes what batches left."""
    token, tasks = tokenize(triangles.name, tree.fan_in), {}

    def task_for(node: range, key: Any = None) -> TaskRef:
        if len(node) == 1 == most_in_span:
            return TaskRef((triangles.name, node.start))
        if len(node) <= most_in_span:
            below: tuple[Any, ...] = (
                [],
                *(TaskRef((triangles.name, number)) for number in sorted({task_of[i] for i in node})),
            )
        else:
            children = tree.cut_to(node, max(tree.child_size(node), most_in_span))
            below = children, *map(task_for, children)
        key = key or (f"qr_uppers-partial-{token}", node.start, node.stop)
        tasks[key] = Task(key, qr_uppers, tree, node, *below)
        return TaskRef(key)

    if len(task_of) == 1:
        return triangles
    task_for(range(len(task_of)), (name := f"qr_uppers-{token}", 0))
    return object_array(name, tasks, (1,), triangles)


def local_qrs(local_qr: Callable[..., Any], tree: Tree, count: int, shards: dict[int, Iterable[Block]]) -> Forest:
    """Merges as far up the tree as these shards alone allow."""

    def leaf(node: range) -> Summary | None:
        return local_qr(shards[node.start]) if len(node) == 1 else None

    return {node: tree.merged(node, leaf, merge_summaries) for node in tree.whole_nodes(range(count), list(shards))}


def qr_uppers(tree: Tree, node: range, children: list[range], *below: Any) -> Summary:
    """From the summaries of `children`, or if there are none, from forests."""
    known = zip(children, below, strict=True) if children else (item for forest in below for item in forest.items())
    return tree.merged(node, dict(known).get, merge_summaries)
