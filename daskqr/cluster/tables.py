"""Row blocks of tables as they are, with their dtypes and labels, and not as a matrix."""

import uuid
from collections.abc import Sequence
from functools import reduce
from itertools import accumulate, pairwise

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ..graph.tasks import unchanged
from ..hints import DataFrame, Index, Series
from ..rows import Operand
from ..rows.kinds.pandas import PandasTable
from .column_forms import Categories
from .converted import TableBlock


def partitions_of(x: Operand) -> da.Array:
    """An array whose chunks are the partitions of a Dask dataframe, series or index that `paired` has seen."""
    # The first argument of each step is the partition, from the one run of a graph that all operands share.
    steps = x.lazy.dask.layers[x.lazy.name].values()
    return _array_of([Task(None, _as_declared, step.args[0], x.native._meta) for step in steps], x.lazy, [x.lazy])


def _as_declared(partition: TableBlock | Index, empty: TableBlock | Index) -> TableBlock:
    """`read_csv` and others leave each partition its own order of columns, and an empty one may have none."""
    import pandas

    partition = partition if len(partition) else empty
    if isinstance(partition, pandas.Index):
        return partition.to_numpy() if isinstance(partition.dtype, np.dtype) else pandas.Series(partition.array)
    if isinstance(partition, pandas.DataFrame) and isinstance(empty, pandas.DataFrame):
        return partition if partition.columns.equals(empty.columns) else partition[empty.columns]
    return partition


def cut_like(table: TableBlock, like: da.Array, *, keeps_index: bool) -> da.Array:
    """An array whose chunks are blocks of a table in memory."""
    blocks = [_rows(table, start, stop) for start, stop in _bounds(like)]
    return _array_of([DataNode(None, _joined(keeps_index, block)) for block in blocks], like, [])


def recut_like(blocks: da.Array, like: da.Array, *, keeps_index: bool) -> da.Array:
    """The same for a table that is already in blocks. Dask's own `rechunk` would make arrays of them."""
    if like.name == blocks.name:
        return blocks
    counted = blocks.copy().compute_chunk_sizes() if np.isnan(blocks.shape[0]) else blocks
    own = [(TaskRef(_key(blocks.name, i, blocks)), *bounds) for i, bounds in enumerate(_bounds(counted))]
    recut = []
    for start, stop in _bounds(like):
        overlaps = [
            Task(None, _rows, block, max(start - first, 0), stop - first)
            for block, first, last in own
            if first < stop and start < last
        ]
        recut.append(Task(None, _joined, keeps_index, *overlaps or [Task(None, _rows, own[0][0], 0, 0)]))
    return _array_of(recut, like, [blocks])


def _array_of(blocks: Sequence[Task | DataNode], like: da.Array, inputs: list[da.Array]) -> da.Array:
    name = f"table_rows-{uuid.uuid4().hex}"
    tasks = [Task(_key(name, i, like), unchanged, block) for i, block in enumerate(blocks)]
    graph = HighLevelGraph.from_collections(name, {task.key: task for task in tasks}, inputs)
    return da.Array(graph, name, like.chunks, meta=like._meta)


def _key(name: str, row_block: int, like: da.Array) -> tuple[str | int, ...]:
    return (name, row_block, *[0] * (like.ndim - 1))


def _bounds(x: da.Array) -> list[tuple[int, int]]:
    return list(pairwise(accumulate(x.chunks[0], initial=0)))


def _rows(table: TableBlock, start: int, stop: int) -> TableBlock:
    return table[start:stop] if isinstance(table, np.ndarray) else table.iloc[start:stop]


def _joined(keeps_index: bool, *blocks: TableBlock) -> TableBlock:
    """A table whose source has no index counts its rows from 0."""
    if isinstance(blocks[0], np.ndarray):
        return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
    table = blocks[0].copy(deep=False) if len(blocks) == 1 else _concatenated(blocks)
    if not keeps_index:
        table.index = range(len(table))
    return table


def _concatenated(blocks: Sequence[DataFrame | Series]) -> DataFrame | Series:
    """Where the blocks have unlike categories, pandas would make plain text of them."""
    import pandas

    table, operands = pandas.concat(blocks), [PandasTable(block, "a") for block in blocks]
    for i in set(operands[0].categorical) - set(PandasTable(table, "a").categorical):
        labelled = [(x if x.ndim == 1 else x.column(i)).labelled(0, x.shape[0]) for x in operands]
        column = reduce(Categories.merged, map(Categories.of, labelled)).column(labelled)
        if table.ndim == 1:
            return pandas.Series(column, table.index, name=table.name)
        table.isetitem(i, column)
    return table
