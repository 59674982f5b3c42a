"""The arguments of `on_ranks`, as row blocks that lie paired on the workers."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.typing import Key
from distributed import Client, Future, Worker, futures_of, wait

from ..graph.labels import reordered_operands
from ..graph.resident import future_of, whereabouts
from ..hints import Input, Names
from ..rows import RowBlocks, side_by_side, warn_if_reordered, warn_reordered
from ..rows.kinds.dask import check_array_backend
from .arguments import aligned_blocks, is_table, paired_arguments
from .converted import has_pandas, named, warn_of_lost_names


class Plan(NamedTuple):
    """For each worker, the keys of its rows' blocks; or one key, whose value is a list of those blocks."""

    keys: dict[str, list[Key] | Key]
    names: list[Names]  # each array's columns

    def blocks_on(self, worker: Worker) -> list[RowBlocks]:
        keys = self.keys.get(worker.address, [])
        flat = [worker.data[key] for key in keys] if isinstance(keys, list) else worker.data[keys]
        count = len(self.names)
        found = [RowBlocks(_block(chunk, names) for chunk in flat[i::count]) for i, names in enumerate(self.names)]
        for first, *others in zip(*found, strict=True):
            if any(other.shape[0] != first.shape[0] for other in others):
                raise ValueError(
                    f"row counts differ: blocks that should pair have {[x.shape[0] for x in (first, *others)]} rows; "
                    "call compute_chunk_sizes() on arrays, or persist() on a dataframe before taking from it"
                )
        return found


def _block(chunk: Any, names: Names) -> Any:
    if hasattr(type(chunk), "iloc"):
        return chunk.copy(deep=False)
    if isinstance(values := _values(chunk), np.ndarray):
        values = values.view()
        values.flags.writeable = False
    return values if names is None or values.ndim != 2 else named(values, names)


def _values(chunk: Any) -> Any:
    return chunk if hasattr(chunk, "shape") else side_by_side(chunk.read())


def placed(client: Client, arrays: Sequence[Input], n_workers: int) -> tuple[Plan, object]:
    """Computes the arrays. The futures that come with the plan must live as long as it is in use."""
    rows, names = _paired_rows(client, arrays) if arrays else ([], [])
    holders, threads = whereabouts(client, [future for row in rows for future in row])
    if len(threads) != n_workers:
        raise RuntimeError(
            f"on_ranks needs all {n_workers} worker ranks and no other worker, but there are {len(threads)}"
        )
    by_worker = defaultdict[str, list[Future]](list)
    for row in rows:
        by_worker[min(holders[row[0].key])] += row
    # A task fetches what lies elsewhere, and holds on to copies, which Dask is otherwise free to drop.
    fetching = {
        worker: client.submit(list, futures, workers=[worker], pure=False)
        for worker, futures in by_worker.items()
        if any(list(holders[future.key]) != [worker] for future in futures)
    }
    _wait_for(list(fetching.values()))
    keys = {worker: [future.key for future in futures] for worker, futures in by_worker.items()}
    return Plan(keys | {worker: future.key for worker, future in fetching.items()}, names), [rows, fetching]


def _paired_rows(client: Client, arrays: Sequence[Input]) -> tuple[list[tuple[Future, ...]], list[Names]]:
    check_array_backend()
    given = paired_arguments(arrays)
    warn_if_reordered(given)
    rows = _computed(client, list(map(_whole_rows, aligned_blocks(client, given))), reordered_operands(given))
    names = [None if is_table(x) else x.names for x in given.values()]
    if any(names) and not has_pandas():
        warn_of_lost_names()
        names = [None] * len(names)
    return rows, names


def _whole_rows(x: da.Array) -> da.Array:
    if x.npartitions == x.numblocks[0]:
        return x
    index = tuple(range(x.ndim))
    whole = {axis: x.shape[axis] for axis in index[1:]}
    outer = (0, *(x.ndim + axis for axis in whole))
    sizes = {x.ndim + axis: size for axis, size in whole.items()}
    return da.blockwise(_values, outer, x, index, new_axes=sizes, concatenate=True, meta=x._meta, align_arrays=False)


def _computed(client: Client, arrays: list[da.Array], reordered: da.Array | None) -> list[tuple[Future, ...]]:
    """For each row block, a future of each array."""

    def futures(x: da.Array) -> list[Future]:
        return [future_of(x, i, *[0] * (x.ndim - 1)) for i in range(x.numblocks[0])]

    lazy = [x for x in arrays if None in futures(x)] + ([] if reordered is None else [reordered])
    done = dict(zip((x.name for x in lazy), client.persist(lazy) if lazy else (), strict=True))
    columns = [futures(done.get(x.name, x)) for x in arrays]
    _wait_for([future for column in columns for future in column])
    for name in () if reordered is None else futures_of(done[reordered.name])[0].result():
        warn_reordered(name)
    return list(zip(*columns, strict=True))


def _wait_for(futures: list[Future]) -> None:
    if pending := [future for future in futures if future.status != "finished"]:
        wait(pending)
        for future in pending:
            if future.status != "finished":
                future.result()
