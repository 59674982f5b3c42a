"""R as a reduction in a Dask graph."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from ..engine import r_of
from ..hints import Input
from ..kernel import Block, Prepare, Summary, merge_summaries, summarize
from ..rows import Request
from .panel_r import factor_by_panels
from .resident import Batch, most_chunks_in_subtree
from .shards import Shards, shards_of
from .tasks import object_array, single_task
from .tree import SplitEvery, Tree, tree_for

Forest = dict[range, Summary]  # some nodes of the tree, merged


def tsqr_r(a: Input, *, split_every: SplitEvery = None) -> da.Array:
    """The R factor of a tall matrix: one QR per row chunk, then a tree of `qr_uppers`.

    Each task holds its own chunk, which it does not copy, and a few n-by-n triangles. Small chunks
    that already lie on a worker share a task. Only triangles move between workers. Use `qr` if you
    need Q as well.

    From 1,000 columns and rows on, unless it has many tall chunks, it goes by panels: the tree on a few columns, then
    an update of those to their right, and so on. A task then holds a few tiles, and `split_every` has no effect.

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
        (n, n), padded with zero rows, where m is unknown. It is one chunk, unless it is over DASKQR_MAX_R_GIB.

    Raises
    ------
    ValueError
        When computed, if `a` has a NaN, an infinity or a masked entry. It says where.
    """
    shards = shards_of(Request(a, r_in_tiles=True), wanted="r")
    if not shards.by_panels:
        summary = reduce_by_qr_uppers(local_qr(shards, split_every))
    else:
        tree_for(shards.n, split_every)  # a bad value is refused at any width
        summary, tiled_r, _ = factor_by_panels(shards, keep=False)
        if tiled_r:
            return tiled_r.array
    return single_task(r_of, summary, shards.padded, name="tsqr_r", shape=(shards.k, shards.n), dtype=shards.dtype)


class Triangles(NamedTuple):
    """Each of the `tasks` gives the Summary of one chunk, or if there are `batches`, the Forest of one of those."""

    tasks: da.Array
    tree: Tree
    batches: list[Batch] | None
    most_in_subtree: int


def local_qr(shards: Shards, split_every: SplitEvery = None, *, prepare: Prepare | None = None) -> Triangles:
    """R of each shard alone, or of what `prepare` makes of its blocks."""
    tree = tree_for(shards.n, split_every)
    of_shard = summarize if prepare is None else partial(summarize, prepare=prepare)
    if (batches := shards.batches(tree)) is None:
        return Triangles(shards.leaves.each("local_qr", of_shard), tree, None, 1)
    tasks = shards.leaves.in_batches("local_qr", partial(_forest, of_shard, tree, shards.leaves.count), batches)
    return Triangles(tasks, tree, batches, most_chunks_in_subtree(shards.n, shards.dtype.itemsize))


def reduce_by_qr_uppers(triangles: Triangles) -> da.Array:
    """One task, with the Summary of all rows. Each node has a task, but one completes a subtree of batches."""
    leaves, tree, batches, most_in_subtree = triangles
    if leaves.npartitions == 1 and batches is None:
        return leaves
    task_of = {i: number for number, batch in enumerate(batches or ()) for i in batch.chunks}
    token, tasks = tokenize(leaves.name, tree.fan_in), {}

    def task_for(node: range, key: Key | None = None) -> TaskRef:
        if len(node) == 1 == most_in_subtree:
            return TaskRef((leaves.name, node.start))
        if len(node) <= most_in_subtree:
            children, below = [], [TaskRef((leaves.name, number)) for number in sorted({task_of[i] for i in node})]
        else:
            children = tree.cut_to(node, max(tree.child_size(node), most_in_subtree))
            below = list(map(task_for, children))
        key = key or (f"qr_uppers-partial-{token}", node.start, node.stop)
        tasks[key] = Task(key, _qr_uppers, tree, node, children, *below)
        return TaskRef(key)

    task_for(range(len(task_of) or leaves.npartitions), (name := f"qr_uppers-{token}", 0))
    return object_array(name, tasks, (1,), leaves)


def _forest(
    of_shard: Callable[..., Summary | None], tree: Tree, count: int, shards: dict[int, Iterable[Block]]
) -> Forest:
    """Merges as far up the tree as these shards alone allow."""

    def leaf(node: range) -> Summary | None:
        return of_shard(shards[node.start]) if len(node) == 1 else None

    return {node: tree.merged(node, leaf, merge_summaries) for node in tree.whole_nodes(range(count), list(shards))}


def _qr_uppers(tree: Tree, node: range, children: list[range], *below: Any) -> Summary:
    """From the summaries of `children`, or if there are none, from forests."""
    known = zip(children, below, strict=True) if children else (item for forest in below for item in forest.items())
    return tree.merged(node, dict(known).get, merge_summaries)
