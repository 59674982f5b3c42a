"""Dask dataframes as Dask arrays, whose chunks come from one run of one graph."""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import dask.array as da

# Dask may first import it under temporary settings, as when it plans a read of Parquet, and then lose its defaults.
import distributed  # noqa: F401
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from numpy.typing import DTypeLike

from ...hints import DataFrame, Names, Series, T
from ..kinds import pandas
from ..kinds.dask import DaskTable
from ..labelled import Encoding
from ..labels import Fingerprint, fingerprint
from ..names import Columns, like_first
from ..operand import Operand
from .csv_headers import check_headers
from .dask_internals import name_of
from .one_graph import are_row_for_row, is_scalar, optimized_together
from .own_steps import OwnSteps
from .row_order import unpaired_error

Partition: TypeAlias = DataFrame | Series


class TableGraph:
    """The dataframes of one call. Binding sets each one's `lazy` and `lazy_labels`."""

    def __init__(self, frames: Sequence[DaskTable]) -> None:
        self._frames, natives = frames, [frame.native for frame in frames]
        check_headers(natives)
        sequence = optimized_together(natives)
        self._layer = f"partitions-{tokenize(list(map(name_of, sequence.dependencies())))}"
        self._graph, self._keys = sequence.__dask_graph__(), sequence.__dask_keys__()
        self._co_aligned = are_row_for_row(native.expr for native in natives)
        self.scalars = {name_of(node) for node in sequence.walk() if is_scalar(node)}

    @property
    def has_keys(self) -> bool:
        """Whether all have one named index and equally many partitions, as the results of one groupby do."""
        indexes = {tuple(getattr(frame.native._meta, "index", frame.native._meta).names) for frame in self._frames}
        return len(indexes) == 1 == len(set(map(len, self._keys))) and None not in indexes.pop()

    def bind(self, *, compare_labels: bool) -> None:
        for frame, keys in zip(self._frames, self._keys, strict=True):
            frame.lazy = self._values(frame, list(map(TaskRef, keys)))
            if (compare_labels or not self._co_aligned) and hasattr(frame.native._meta, "index"):
                frame.lazy_labels = self._mapped(list(map(TaskRef, keys)), (), object, _partition_labels)

    def bind_by_key(self, culprit: str) -> None:
        """For frames from separate shuffles, whose rows can only be meant to pair by their keys."""
        self._frames[0].lazy_labels = None
        for frame, keys in zip(self._frames[1:], self._keys[1:], strict=True):
            pairs = zip(keys, self._keys[0], strict=True)
            partitions = [Task(None, _in_order_of, TaskRef(own), TaskRef(first), culprit) for own, first in pairs]
            frame.lazy, frame.lazy_labels = self._values(frame, partitions), None

    def _values(self, frame: DaskTable, inputs: list[object]) -> da.Array:
        options = (frame.name, frame.names, frame.dtype, frame.encoding)
        return self._mapped(inputs, frame.shape[1:], frame.dtype, _partition_values, *options)

    def _mapped(
        self,
        inputs: list[object],
        row: tuple[int, ...],
        dtype: DTypeLike,
        function: Callable[..., object],
        *options: object,
    ) -> da.Array:
        name = f"{function.__name__.strip('_')}-{tokenize(self._layer, inputs[0], *options)}"
        tasks = [Task((name, i, *[0] * len(row)), function, each, i, *options) for i, each in enumerate(inputs)]
        layers = {self._layer: self._graph, name: OwnSteps({task.key: task for task in tasks})}
        graph = HighLevelGraph(layers, {self._layer: set(), name: {self._layer}})
        chunks = ((math.nan,) * len(tasks), *[(size,) for size in row])
        return da.Array(graph, name, chunks, meta=np.empty([0] * len(chunks), dtype))


def each_partition(table: Operand, function: Callable[[Operand], object]) -> da.Array:
    """An object array, with `function` of each partition that has rows, or else None."""
    assert isinstance(table, DaskTable)
    graph = TableGraph([table])
    partitions = list(map(TaskRef, graph._keys[0]))
    mapped = graph._mapped(partitions, (), object, _of_partition, table.name, table.names, function)
    return da.Array(mapped.dask, mapped.name, ((1,) * len(partitions),), meta=mapped._meta)


def _in_order_of(partition: Partition, first: Partition, culprit: str) -> Partition:
    if len(partition) == len(first) and partition.index.is_unique and first.index.is_unique:
        positions = partition.index.get_indexer(first.index)
        if (positions >= 0).all():
            return partition.iloc[positions]
    raise unpaired_error(culprit)


def _as_table(partition: Partition, i: int, name: str, names: Names) -> pandas.PandasTable:
    """Dask declares one order of columns, but `read_csv` and others leave each partition its own."""
    if not hasattr(type(partition), "iloc"):
        partition = partition.to_series()
    table = like_first(pandas.PandasTable(partition, name), Columns(names), f"partition {i} of {name}")
    assert isinstance(table, pandas.PandasTable)
    return table


def _partition_values(
    partition: Partition, i: int, name: str, names: Names, dtype: np.dtype, encoding: Encoding | None
) -> np.ndarray:
    if len(partition) == 0:  # what a filter or a reader leaves of one may lack its columns
        return np.empty((0,) if names is None else (0, len(names)), dtype)
    table = _as_table(partition, i, name, names)
    if dtype.kind != "c" and any(getattr(each, "kind", "") == "c" for each in table.stored_dtypes()):
        raise TypeError(f"partition {i} of {name} is complex, but {dtype} was declared; correct the dataframe's meta")
    if encoding is None:
        return pandas.values(table.native, dtype)
    pieces = table.encoded(encoding).read(0, len(partition))
    return pieces[0] if names is None else np.concatenate([piece.T for piece in pieces], dtype=dtype).T


def _of_partition(partition: Partition, i: int, name: str, names: Names, function: Callable[[Operand], T]) -> T | None:
    return function(_as_table(partition, i, name, names)) if len(partition) else None


def _partition_labels(partition: Partition, i: int) -> Fingerprint:
    return fingerprint(partition.index)
