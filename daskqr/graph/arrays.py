"""Operands as Dask arrays with the same row chunks, without copying or hashing them."""

import math
import uuid
from itertools import accumulate, pairwise

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.system import cpu_count
from dask.task_spec import DataNode

from ..hints import Piece
from ..rows import Operand, Operands, Shard, Sharded, only_operand, pieces_of, recognise, side_by_side
from ..rows.lazy.own_steps import OwnSteps
from .tasks import objects_from

# Below the first size a chunk costs more to schedule than to factor; above the second, the
# chunks that the threads hold at one time start to matter.
_FEWEST_CHUNK_BYTES, _MOST_CHUNK_BYTES = 2 << 20, 64 << 20


def as_dask(x: Operand, row_chunks: tuple[int, ...] | None = None) -> da.Array:
    """`x` cut into `row_chunks`, unless it has chunks of its own. Only `pieces_of` can use the chunks."""
    if x.lazy is not None:
        return x.lazy
    if isinstance(x, Sharded):
        sizes = {"new_axes": dict(zip("j", x.shape[1:], strict=False)), "adjust_chunks": {"i": tuple(x.shard_heights)}}
        arguments, meta = (objects_from(x.alone()), "i", x.ndim, None), np.empty([0] * x.ndim, x.dtype)
        return da.blockwise(_shard_values, "ij"[: x.ndim], *arguments, meta=meta, align_arrays=False, **sizes)
    row_chunks = row_chunks or _row_chunks(x)
    # A random name: a token would hash all the data, which takes longer than factoring it.
    layer = f"rows-{uuid.uuid4().hex}"
    chunks = {}
    for i, (start, stop) in enumerate(pairwise(accumulate(row_chunks, initial=0))):
        key = (layer, i, *[0] * (x.ndim - 1))
        chunks[key] = DataNode(key, x.native[start:stop] if type(x) is Operand else x.chunk(start, stop))
    graph = HighLevelGraph({layer: OwnSteps(chunks)}, {layer: set()})
    return da.Array(
        graph, layer, (row_chunks, *[(size,) for size in x.shape[1:]]), meta=np.empty([0] * x.ndim, x.dtype)
    )


def _shard_values(shard: Shard, ndim: int) -> np.ndarray:
    return np.concatenate([only_operand(block, ndim) for block in shard])


def transpose_of(x: Operand) -> Operand:
    if type(x) is Operand:
        return Operand(x.native.T, x.name)
    array = as_dask(x)
    return recognise(array.map_blocks(_one_array, x.name, meta=np.empty((0, 0), x.dtype)).T, x.name)


def _one_array(chunk: object, name: str) -> Piece:
    pieces = pieces_of(chunk, name)
    return pieces[0] if hasattr(pieces[0], "tocsr") else side_by_side(pieces)


def _row_chunks(x: Operand) -> tuple[int, ...]:
    m, cores = x.shape[0], cpu_count()
    rounds = math.ceil(max(m, 1) / x.rows_per_read(_MOST_CHUNK_BYTES) / cores)
    shared_evenly = math.ceil(m / (rounds * cores)) * x.row_bytes
    return tuple(x.heights(max(shared_evenly, _FEWEST_CHUNK_BYTES)))


def unknown(size: float) -> bool:
    return math.isnan(size)


def align_rows(given: Operands, *, cut_for_b: bool = False) -> dict[str, da.Array]:
    """The operands as Dask arrays with the row chunks of "a". `cut_for_b` cuts those at b's ends too."""
    lazy = {name: as_dask(x) for name, x in given.items() if _has_own_chunks(x) or name == "a"}
    if any(unknown(x.shape[0]) for x in lazy.values()):
        filtered_together = len(lazy) == len(given) and all(
            unknown(x.shape[0]) and x.numblocks[0] == lazy["a"].numblocks[0] for x in lazy.values()
        )
        if filtered_together and not any(isinstance(x, Sharded) for x in given.values()):
            return lazy  # each task checks that its chunks match
        lazy = {name: x.copy().compute_chunk_sizes() if unknown(x.shape[0]) else x for name, x in lazy.items()}

    row_chunks, m = lazy["a"].chunks[0], lazy["a"].shape[0]
    for name, x in given.items():
        if (rows := lazy.get(name, x).shape[0]) != m:
            raise ValueError(f"row counts differ: a has {m} rows and {name} has {rows}")
    if cut_for_b and m:
        b_chunks = lazy["b"].chunks[0] if "b" in lazy else _row_chunks(given["b"])
        cuts = sorted({0, *accumulate(row_chunks), *accumulate(b_chunks)})
        row_chunks = tuple(stop - start for start, stop in pairwise(cuts))
    aligned = {}
    for name, x in given.items():
        if name not in lazy or (lazy[name].chunks[0] != row_chunks and not _has_own_chunks(x)):
            aligned[name] = as_dask(x, row_chunks)
        else:
            aligned[name] = _with_row_chunks(lazy[name], row_chunks)
    return aligned


def _has_own_chunks(x: Operand) -> bool:
    return x.on_dask or isinstance(x, Sharded)


def _with_row_chunks(x: da.Array, row_chunks: tuple[int, ...]) -> da.Array:
    if x.chunks[0] == row_chunks:
        return x
    if x.shape[0] == 0:  # rechunk leaves empty arrays as they are
        return da.zeros(x.shape, dtype=x.dtype, chunks=(row_chunks, *x.chunks[1:]))
    return x.rechunk({0: row_chunks}, method="tasks")
