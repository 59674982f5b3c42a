"""A Dask field as a matrix. Each chunk becomes some rows where it lies, where `reshape` would mix the chunks."""

import math
from itertools import product

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..rows.kinds.dask import check_array_backend
from .grid import chunk_as_rows, chunk_cuts


def as_matrix(field: da.Array, axis: int) -> tuple[da.Array, list[tuple[int, ...]]]:
    """A row for each cell and a column for each step along `axis`; and how the other axes are cut."""
    check_array_backend()
    if not field.size:  # rechunk would leave it as it is
        field = da.zeros(field.shape, dtype=field.dtype, chunks=-1)
    steps, cuts = field.shape[axis], [each for i, each in enumerate(field.chunks) if i != axis]
    is_split = field.numblocks[axis] > 1
    wanted = chunk_cuts(list(map(sum, cuts)), steps, list(map(max, cuts)), least=is_split)
    if is_split or math.prod(map(len, wanted)) < math.prod(map(len, cuts)) / 2:
        cuts = wanted
        field = field.rechunk((*cuts[:axis], (steps,), *cuts[axis:]))
    name = f"cells-{tokenize(field.name, axis)}"
    tasks = {
        (name, i, 0): Task((name, i, 0), chunk_as_rows, TaskRef((field.name, *index[:axis], 0, *index[axis:])), axis)
        for i, index in enumerate(np.ndindex(*map(len, cuts)))
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[field])
    chunks = (tuple(map(math.prod, product(*cuts))), (steps,))
    return da.Array(graph, name, chunks, meta=np.empty((0, 0), field.dtype)), cuts
