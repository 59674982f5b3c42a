"""Row blocks of pandas and Dask dataframes as they are, with their dtypes and labels, and not as a matrix."""

import uuid
from itertools import accumulate, pairwise
from typing import Any

import dask.array as da
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task

from ..rows.operand import Operand


def is_pandas_like(x: Operand) -> bool:
    return hasattr(type(getattr(x.native, "_meta", x.native)), "iloc") if hasattr(x, "native") else False


def cut_like(x: Operand, numbers: da.Array) -> da.Array:
    """An array whose chunks are tables, with the rows of the chunks of `numbers`, which are x's."""
    if x.lazy is None:
        blocks = [DataNode(None, x.native.iloc[start:stop]) for start, stop in _bounds(numbers)]
    else:
        # The first argument of each step is the partition, from the one run of a graph that all operands share.
        steps = x.lazy.dask.layers[x.lazy.name].values()
        blocks = [Task(None, _as_declared, step.args[0], x.native._meta) for step in steps]
        if numbers.name != x.lazy.name:
            own = list(zip(_bounds(x.lazy.copy().compute_chunk_sizes()), blocks, strict=True))
            blocks = [_rows_between(*bounds, own, x.native._meta) for bounds in _bounds(numbers)]
    name = f"table_rows-{uuid.uuid4().hex}"
    keys = [(name, i, *[0] * (numbers.ndim - 1)) for i in range(len(blocks))]
    tasks = {key: Task(key, _joined, block) for key, block in zip(keys, blocks, strict=True)}
    graph = HighLevelGraph.from_collections(name, tasks, [] if x.lazy is None else [x.lazy])
    return da.Array(graph, name, numbers.chunks, meta=numbers._meta)


def _bounds(x: da.Array) -> list[tuple[int, int]]:
    return list(pairwise(accumulate(x.chunks[0], initial=0)))


def _rows_between(start: int, stop: int, partitions: list[tuple[tuple[int, int], Any]], empty: Any) -> Task:
    parts = [
        Task(None, _rows, partition, max(start - first, 0), stop - first)
        for (first, last), partition in partitions
        if first < stop and start < last
    ]
    return Task(None, _joined, *parts or [empty])


def _as_declared(partition: Any, empty: Any) -> Any:
    """`read_csv` and others leave each partition its own order of columns, and an empty one may have none."""
    if len(partition) == 0:
        return empty
    return partition if partition.ndim == 1 or partition.columns.equals(empty.columns) else partition[empty.columns]


def _rows(table: Any, start: int, stop: int) -> Any:
    return table.iloc[start:stop]


def _joined(*tables: Any) -> Any:
    import pandas

    return tables[0] if len(tables) == 1 else pandas.concat(tables)
