"""Chunks that already lie on a cluster's workers, and how to share the small ones among few tasks."""

import math
import sys
from collections import defaultdict
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import dask.array as da
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import Alias
from dask.typing import Key

from .tree import Tree

# Beyond these a chunk takes longer to factor than to schedule, by far.
_MOST_CHUNK_BYTES, _MOST_CHUNK_FLOPS = 8 << 20, 2e8
# A task needs all its inputs in memory at once, also those that the worker had spilled.
_MOST_BATCH_BYTES = 64 << 20
# One task may have to merge all the triangles of a subtree.
_MOST_SUBTREE_BYTES, _MOST_SUBTREE_CHUNKS = 32 << 20, 4096
_MOST_ALIASES = 8


class Batch(NamedTuple):
    """Row chunks of one worker and one subtree. It starts when the batch numbered `after` has ended.

    A worker thus never has more batches than threads, and Dask has no reason to steal one.
    """

    chunks: list[int]
    after: int | None


def future_of(x: da.Array, *index: int) -> Any:
    """The future that the chunk is, or None."""
    future_type, node = getattr(sys.modules.get("distributed"), "Future", ()), (x.name, *index)
    layer = None
    for _ in range(_MOST_ALIASES):
        name = node[0] if isinstance(node, tuple) and node else node
        layer = x.dask.layers.get(name, layer) if isinstance(name, str) else None
        if not isinstance(layer, MaterializedLayer):
            break
        if isinstance(node := layer.get(node), future_type):
            return node
        node = node.target if isinstance(node, Alias) else node
    return None


def whereabouts(client: Any, futures: list[Any]) -> tuple[dict[Key, list[str]], dict[str, int]]:
    """The workers that hold each key, and the threads of every worker, in one round trip."""
    holders, threads = client.run_on_scheduler(_whereabouts, [future.key for future in futures])
    return holders, threads


def _whereabouts(keys: list[Key], dask_scheduler: Any) -> tuple[object, object]:
    return dask_scheduler.get_who_has(keys), dask_scheduler.get_ncores()


def most_chunks_in_subtree(width: float, itemsize: int) -> int:
    return int(min(_MOST_SUBTREE_BYTES // max(width**2 * itemsize, 1), _MOST_SUBTREE_CHUNKS)) or 1


def batches_of(a: da.Array, width: float, itemsize: int, tree: Tree) -> list[Batch] | None:
    """Every row chunk of [1 a b] in a batch, or None if each would be alone in one."""
    if math.isnan(width) or a.ndim != 2 or a.numblocks[0] < 3:
        return None
    futures = {i: future_of(a, i, 0) for i, height in enumerate(a.chunks[0]) if not _is_large(height, width, itemsize)}
    futures = {i: future for i, future in futures.items() if future is not None}
    client = next((future.client for future in futures.values()), None)
    if client is None or client.status != "running" or client.asynchronous:
        return None
    holders, threads = whereabouts(client, list(futures.values()))
    workers = {
        i: min(found) for i, future in futures.items() if (found := threads.keys() & holders.get(future.key, ()))
    }
    heights = list(a.chunks[0])
    if unknown := {futures[i].key: i for i in workers if math.isnan(heights[i])}:
        for key, size in client.nbytes(list(unknown), summary=False).items():
            heights[unknown[key]] = size / max(a.chunks[1][0] * a.dtype.itemsize, 1)
    workers = {i: worker for i, worker in workers.items() if not _is_large(heights[i], width, itemsize)}

    batches: list[Batch] = []
    last_of_thread: dict[tuple[str, int], int] = {}
    for subtree in tree.cut_to(range(len(heights)), most_chunks_in_subtree(width, itemsize)):
        held = defaultdict[str, list[int]](list)
        for i in subtree:
            held[workers.get(i, "")].append(i)
        batches += [Batch([i], None) for i in held.pop("", ())]
        for worker, chunks in held.items():
            sizes = [max(heights[i], width) * width * itemsize + 1 for i in chunks]
            for number, run in enumerate(_shared_out(chunks, sizes, threads[worker])):
                thread = (worker, number % threads[worker])
                batches.append(Batch(run, last_of_thread.get(thread)))
                last_of_thread[thread] = len(batches) - 1
    return batches if len(batches) < len(heights) else None


def _is_large(height: float, width: float, itemsize: int) -> bool:
    return height * width * itemsize > _MOST_CHUNK_BYTES or (2 * height + width) * width**2 > _MOST_CHUNK_FLOPS


def _shared_out(chunks: list[int], sizes: list[float], threads: int) -> list[list[int]]:
    """Runs of about equal size, as many for each thread."""
    total = sum(sizes)
    count = threads * math.ceil(total / _MOST_BATCH_BYTES / threads)
    runs = {i: (end - size / 2) * count // total for i, size, end in zip(chunks, sizes, accumulate(sizes), strict=True)}
    return [list(run) for _, run in groupby(chunks, runs.get)]
