"""Any accepted input as a Dask array, without copying or hashing it."""

import math
import os
import uuid
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.task_spec import DataNode, Task, TaskRef

from ..kernel.inputs import dtype_of, is_dask, is_on_disk, piece_of, row_range, rows_per_read, table_values

# Below the first size a chunk costs more to schedule than to factor; above the second, the
# chunks that the threads hold at one time start to matter.
_FEWEST_CHUNK_BYTES, _MOST_CHUNK_BYTES = 2 << 20, 64 << 20


def as_dask(x: Any, name: str, row_chunks: tuple[int, ...] | None = None) -> da.Array:
    """`x` has been through `as_array`. It is cut into `row_chunks` unless it has chunks of its own."""
    if isinstance(x, da.Array):
        return x
    dtype = dtype_of(x, name)
    if is_dask(x):
        columns = [len(x.columns)] if x.ndim == 2 else []
        return x.map_partitions(table_values, dtype, meta=np.empty((0, *columns), dtype)).astype(dtype)

    row_chunks = row_chunks or _row_chunks(x)
    # A random name: a token would hash all the data, which takes longer than factoring it.
    layer = f"rows-{uuid.uuid4().hex}"
    source = f"source-{uuid.uuid4().hex}"
    tasks: dict[Any, Any] = (
        {source: DataNode(source, _Hdf5Dataset(x) if type(x).__module__.startswith("h5py") else x)}
        if is_on_disk(x)
        else {}
    )
    for i, (start, stop) in enumerate(pairwise(accumulate(row_chunks, initial=0))):
        key = (layer, i, *[0] * (len(x.shape) - 1))
        if is_on_disk(x):
            tasks[key] = Task(key, _read, TaskRef(source), start, stop)
        elif isinstance(x, np.ndarray):
            tasks[key] = DataNode(key, x[start:stop])
        else:
            tasks[source, i] = DataNode((source, i), row_range(x, start, stop))
            tasks[key] = Task(key, piece_of, TaskRef((source, i)), dtype)
    meta = np.empty([0] * len(x.shape), x.dtype if isinstance(getattr(x, "dtype", None), np.dtype) else dtype)
    return da.Array(tasks, layer, (row_chunks, *[(size,) for size in x.shape[1:]]), meta=meta)


class _Hdf5Dataset:
    """h5py's objects cannot be pickled, so another process opens the file for itself."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset

    def __getitem__(self, rows: slice) -> Any:
        return self._dataset[rows]

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopened, (Path(self._dataset.file.filename).absolute(), self._dataset.name)


def _reopened(path: Path, name: str) -> _Hdf5Dataset:
    import h5py

    return _Hdf5Dataset(h5py.File(path, "r")[name])


def _read(x: Any, start: int, stop: int) -> Any:
    return np.asanyarray(x[start:stop])


def _row_chunks(x: Any) -> tuple[int, ...]:
    m = x.shape[0]
    rows = rows_per_read(x, _MOST_CHUNK_BYTES)
    cores = os.cpu_count() or 1
    shared_evenly = math.ceil(m / (math.ceil(max(m, 1) / rows / cores) * cores))
    row_bytes = math.prod(x.shape[1:]) * dtype_of(x, "a").itemsize
    rows = rows_per_read(x, max(shared_evenly * row_bytes, _FEWEST_CHUNK_BYTES))
    return tuple(min(rows, m - start) for start in range(0, max(m, 1), rows))


def unknown(size: float) -> bool:
    return math.isnan(size)


def _frames_as_arrays(frames: dict[str, Any]) -> dict[str, da.Array]:
    from ..rows.lazy.one_graph import optimized_together

    sequence = optimized_together(list(frames.values()))
    graph, arrays = dict(sequence.__dask_graph__()), {}
    for (name, frame), keys in zip(frames.items(), sequence.__dask_keys__(), strict=True):
        layer, dtype, columns = f"rows-{uuid.uuid4().hex}", dtype_of(frame, name), frame._meta.shape[1:]
        outputs = [(layer, i, *[0] * len(columns)) for i in range(len(keys))]
        tasks = {new: Task(new, table_values, TaskRef(old), dtype) for old, new in zip(keys, outputs, strict=True)}
        chunks = ((math.nan,) * len(keys), *[(size,) for size in columns])
        arrays[name] = da.Array({**graph, **tasks}, layer, chunks, meta=np.empty([0] * len(chunks), dtype))
    return arrays


def align_rows(arrays: dict[str, Any]) -> dict[str, da.Array]:
    """The operands as Dask arrays with the row chunks of "a"."""
    if frames := {name: x for name, x in arrays.items() if is_dask(x) and not isinstance(x, da.Array)}:
        arrays = {**arrays, **_frames_as_arrays(frames)}
    lazy = {name: as_dask(x, name) for name, x in arrays.items() if is_dask(x) or name == "a"}
    if any(unknown(x.shape[0]) for x in lazy.values()):
        filtered_together = len(lazy) == len(arrays) and all(
            unknown(x.shape[0]) and x.numblocks[0] == lazy["a"].numblocks[0] for x in lazy.values()
        )
        if filtered_together:
            return lazy  # each task checks that its chunks match
        lazy = {name: x.copy().compute_chunk_sizes() if unknown(x.shape[0]) else x for name, x in lazy.items()}

    a = lazy["a"]
    aligned = {}
    for name, x in {**arrays, **lazy}.items():
        if x.shape[0] != a.shape[0]:
            raise ValueError(f"row counts differ: a has {a.shape[0]} rows and {name} has {x.shape[0]}")
        x = as_dask(x, name, a.chunks[0])
        aligned[name] = x if x.chunks[0] == a.chunks[0] else _with_row_chunks(x, a.chunks[0])
    return aligned


def _with_row_chunks(x: da.Array, row_chunks: tuple[int, ...]) -> da.Array:
    if x.shape[0] == 0:  # rechunk leaves empty arrays as they are
        return da.zeros(x.shape, dtype=x.dtype, chunks=(row_chunks, *x.chunks[1:]))
    return x.rechunk({0: row_chunks}, method="tasks")
