"""A sketch of an array that is split along its columns, where no task has more than one chunk.

A row of chunks may be all of a wide array, so each chunk is read twice: for the product, and for the projection.
"""

from functools import partial
from itertools import accumulate, pairwise
from operator import itemgetter

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef

from ..engine import changed_error
from ..kernel import Block, ShardQ, Sketcher, Summary, formed_leaf, one_blas_thread, times_as_block
from .reread import read_again
from .shards import Shards
from .tasks import OBJECTS, grid_of_tasks, map_objects, object_array, objects_from, single_task, with_small


def sketch_by_columns(shards: Shards, sketcher: Sketcher, x: da.Array) -> tuple[da.Array, da.Array]:
    """For each row of chunks its ShardQ, and for each chunk its projection."""
    blocks, columns = shards.leaves.each_chunk(), shards.leaves.column_chunks
    assert columns is not None
    rows_of_x = with_small(_rows_of_x, objects_from(list(pairwise(accumulate(columns, initial=0)))), x)
    products = grid_of_tasks(times_as_block, [(read_again(blocks, x), "ij"), (rows_of_x, "j")])
    factored = map_objects(sketcher.factored, _row_sums(products))
    qs = map_objects(itemgetter(0), factored)
    projections = grid_of_tasks(sketcher.projection, [(qs, "i"), (read_again(blocks, factored), "ij")])
    return map_objects(partial(_leaf, sketcher.keep), factored), projections


def _rows_of_x(ends: tuple[int, int], x: np.ndarray) -> np.ndarray:
    return x[slice(*ends)]


def _row_sums(products: da.Array) -> da.Array:
    """From left to right, so that the bits repeat and few products wait."""
    name, (height, width), tasks = f"row_sum-{tokenize(products.name)}", products.numblocks, {}
    for i in range(height):
        total = TaskRef((products.name, i, 0))
        for j in range(1, width):
            key = (name, i) if j == width - 1 else (f"partial-{name}", i, j)
            tasks[key], total = Task(key, _sum, total, TaskRef((products.name, i, j))), TaskRef(key)
    return object_array(name, tasks, (height,), products)


def _sum(first: Block, second: Block) -> Block:
    with np.errstate(over="ignore", invalid="ignore"):  # R shows it
        return Block([first.unweighted() + second.unweighted()], first.dtype, first.place, weights=first.weights)


def _leaf(keep: bool, factored: tuple[np.ndarray, Summary]) -> ShardQ:
    return formed_leaf(factored[0] if keep else None, factored[1])


def joined_projection(projections: da.Array, summary: da.Array, x: da.Array) -> da.Array:
    """One task, from the row of tasks that have the projections of all rows."""
    gathered = da.blockwise(np.hstack, "i", projections, "ij", meta=OBJECTS, align_arrays=False)
    return single_task(_checked, gathered, summary, x)


def _checked(projection: np.ndarray, summary: Summary, x: np.ndarray) -> np.ndarray:
    """Q^H a x is R, if both reads gave the same a."""
    with one_blas_thread, np.errstate(over="ignore", invalid="ignore"):
        expected, size = summary.r[:, summary.r.shape[1] - x.shape[1] :], abs(projection[:-1]) @ abs(x)
        if abs(projection[:-1] @ x - expected).max(initial=0) > np.finfo(x.dtype).eps ** 0.5 * size.max(initial=0):
            raise changed_error()
    return projection
