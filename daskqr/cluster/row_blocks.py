"""The arguments of `on_ranks`, as paired row blocks: futures on the client, and what the function gets of them."""

from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, Future, futures_of, wait

from ..graph.labels import reordered_operands
from ..graph.resident import future_of
from ..hints import Input, Names
from ..rows import RowBlocks, side_by_side, warn_if_reordered, warn_reordered
from ..rows.kinds.dask import check_array_backend
from .arguments import aligned_blocks, is_table, paired_arguments
from .converted import has_pandas, named, warn_of_lost_names

Row = tuple[Future, ...]  # a block of each array, with the same rows


def blocks_of(chunks: Sequence[object], names: list[Names]) -> list[RowBlocks]:
    """On a worker: the blocks of each array, from its chunks row by row. `names` are each array's columns."""
    count = len(names)
    found = [RowBlocks(_block(chunk, columns) for chunk in chunks[i::count]) for i, columns in enumerate(names)]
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


def computed_rows(client: Client, arrays: Sequence[Input]) -> tuple[list[Row], list[Names]]:
    """With the names of each array's columns."""
    if not arrays:
        return [], []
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


def _computed(client: Client, arrays: list[da.Array], reordered: da.Array | None) -> list[Row]:
    def futures(x: da.Array) -> list[Future]:
        return [future_of(x, i, *[0] * (x.ndim - 1)) for i in range(x.numblocks[0])]

    found = [futures(x) for x in arrays]
    lazy = [x for x, each in zip(arrays, found, strict=True) if not all(each)]
    lazy += [] if reordered is None else [reordered]
    done = dict(zip((x.name for x in lazy), client.persist(lazy) if lazy else (), strict=True))
    columns = [futures(done[x.name]) if x.name in done else each for x, each in zip(arrays, found, strict=True)]
    wait_for([future for column in columns for future in column])
    for name in () if reordered is None else futures_of(done[reordered.name])[0].result():
        warn_reordered(name)
    return list(zip(*columns, strict=True))


def wait_for(futures: list[Future]) -> None:
    if pending := [future for future in futures if future.status != "finished"]:
        wait(pending)
        for future in pending:
            if future.status != "finished":
                future.result()
