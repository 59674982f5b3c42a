"""Dask dataframes as Dask arrays, whose chunks come from one run of one graph."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.dataframe.dask_expr._expr import are_co_aligned
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from ..kinds import pandas
from ..kinds.dask import Frame
from ..labels import Fingerprint, fingerprint
from ..names import Columns, like_first
from .csv_headers import check_headers
from .one_graph import optimized_together


def bind_frames(frames: Sequence[Frame], *, compare_labels: bool) -> set[str]:
    """Sets each frame's `lazy` and `lazy_labels`. Returns the names of the graph's scalars."""
    natives = [frame.native for frame in frames]
    check_headers(natives)
    sequence = optimized_together(natives)
    source, graph = f"partitions-{tokenize([each._name for each in sequence.operands])}", sequence.__dask_graph__()
    compare_labels = compare_labels or not are_co_aligned(*(native.expr for native in natives))

    def mapped(keys: list[Any], row: tuple[int, ...], dtype: Any, function: Callable[..., Any], *more: Any) -> da.Array:
        name = f"{function.__name__.strip('_')}-{tokenize(source, keys[0], *more)}"
        nodes = (Task((name, i, *[0] * len(row)), function, TaskRef(key), i, *more) for i, key in enumerate(keys))
        tasks = {node.key: node for node in nodes}
        layers = HighLevelGraph({source: graph, name: tasks}, {source: set(), name: {source}})
        chunks = ((math.nan,) * len(keys), *[(size,) for size in row])
        return da.Array(layers, name, chunks, meta=np.empty([0] * len(chunks), dtype))

    for frame, keys in zip(frames, sequence.__dask_keys__(), strict=True):
        frame.lazy = mapped(keys, frame.shape[1:], frame.dtype, _partition_values, frame.name, frame.names, frame.dtype)
        if compare_labels and hasattr(frame.native._meta, "index"):
            frame.lazy_labels = mapped(keys, (), object, _partition_labels)
    return {node._name for node in sequence.walk() if _is_scalar(node)}


def _is_scalar(node: Any) -> bool:
    return type(node).__name__ == "TreeReduce" and node.ndim == 0


def _partition_values(partition: Any, i: int, name: str, names: tuple[str, ...] | None, dtype: np.dtype) -> np.ndarray:
    """Dask declares one order of columns, but `read_csv` and others leave each partition its own."""
    if len(partition) == 0:  # what a filter or a reader leaves of one may lack its columns
        return np.empty((0,) if names is None else (0, len(names)), dtype)
    if not hasattr(type(partition), "iloc"):
        partition = partition.to_series()
    table = like_first(pandas.Frame(partition, name), Columns(names), f"partition {i} of {name}")
    assert isinstance(table, pandas.Frame)
    if dtype.kind != "c" and any(getattr(each, "kind", "") == "c" for each in table.stored_dtypes()):
        raise TypeError(f"partition {i} of {name} is complex, but {dtype} was declared; correct the dataframe's meta")
    return pandas.values(table.native, dtype)


def _partition_labels(partition: Any, i: int) -> Fingerprint:
    return fingerprint(partition.index)
