"""The leaves of the graph: tasks that hand a row chunk's pieces to the kernel, and call a function on them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.blockwise import Blockwise
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import GraphNode, List, Task, TaskRef
from dask.utils import key_split
from numpy.typing import DTypeLike

from ..hints import Piece
from ..kernel import Block, BlockOptions, Place
from ..rows import check_width, pieces_of
from ..rows.lazy.own_steps import OwnSteps
from ..version import check_version
from .resident import Batch, future_of
from .tasks import Chunks, Position, TaskFunction, chunk_positions, grid_of_tasks, object_array, unchanged


@dataclass(frozen=True)
class Recipe:
    """How a task makes a shard of its chunks."""

    dtype: np.dtype
    block_options: BlockOptions
    transposed: bool
    m: float
    limit_gib: float | None  # for a width that was unknown as the graph was built
    version: str
    key_names: tuple[str, ...] = ()

    def shard(
        self, position: Position, a: object, b: object, weights: object, *keys: object, first_column: int = 0
    ) -> list[Block]:
        check_version(self.version)
        place = Place(f"chunk {position[0]}", position[1], self.transposed, first_column)
        of_a, of_b = _pieces(a, "a"), _pieces(b, self.block_options["b_name"])
        w = next(iter(_pieces(weights, "weights")), None)
        by_name = {name: _pieces(chunk, name)[0] for name, chunk in zip(self.key_names, keys, strict=True)}
        block = Block(of_a, self.dtype, place, b=of_b, weights=w, keys=by_name, **self.block_options)
        if self.limit_gib is not None:
            check_width(self.m, block.width, self.dtype, self.limit_gib, block.n_targets)
        return [block]


def _pieces(chunks: object, name: str) -> list[Piece]:
    """Several column chunks come as a list."""
    listed = [] if chunks is None else chunks if isinstance(chunks, list) else [chunks]
    return [piece for chunk in listed for piece in pieces_of(chunk, name)]


class Leaves:
    """`arrays` are a, b and the weights, or None, and any keys; or with no recipe, one array of ready shards."""

    def __init__(self, arrays: list[da.Array], row_chunks: tuple[float, ...], recipe: Recipe | None) -> None:
        self.arrays, self.recipe, self._positions = arrays, recipe, chunk_positions(row_chunks)
        self._inputs = [x for x in arrays if x is not None]
        self._token = tokenize([x if x is None else x.name for x in arrays], row_chunks, recipe)
        self.count = len(row_chunks)

    def each(
        self, name: str, function: TaskFunction, chunks: Chunks | None = None, dtype: DTypeLike = object
    ) -> da.Array:
        """One task for each row chunk, which gives `function` of its shard: an object, or a row chunk of `chunks`."""
        name = f"{self._fused_prefix()}{name}-{tokenize(self._token, function)}"
        chunks = chunks or ((1,) * self.count,)
        meta = np.empty([0] * len(chunks), dtype)
        if any(isinstance(x.dask.layers[x.name], Blockwise) for x in self._inputs):
            # Dask fuses these with the tasks that make the chunks, so that no chunk changes worker.
            indexed: list[object] = [function, None, self.recipe, None, self._positions, "i"]
            for x, index in zip(self.arrays, chain(("ij", "ik"), repeat("i")), strict=False):
                indexed += [x, None if x is None else index[: x.ndim]]
            new_axes = dict(zip("n", chunks[1:], strict=False))
            options = {"name": name, "meta": meta, "adjust_chunks": {"i": chunks[0]}, "align_arrays": False}
            return da.blockwise(_leaf, "in"[: len(chunks)], *indexed, new_axes=new_axes, **options)
        # With nothing to fuse blockwise, that pass would only nest subgraphs, which doubles a task's cost.
        keys = [(name, i, *[0] * len(chunks[1:])) for i in range(self.count)]
        tasks = {key: Task(key, _leaf, function, self.recipe, *self._row(i, chunk_of)) for i, key in enumerate(keys)}
        return da.Array(HighLevelGraph.from_collections(name, tasks, self._inputs), name, chunks, meta=meta)

    def itself(self) -> da.Array:
        """One task for each row chunk, which gives its shard."""
        return self.each("row_block", unchanged)

    @property
    def column_chunks(self) -> tuple[int, ...] | None:
        """Those of a, if it has several."""
        a = self.arrays[0]
        return a.chunks[1] if self.recipe is not None and a.numblocks[1] > 1 else None

    def each_chunk(self) -> da.Array:
        """One task for each chunk of a, which gives it as a Block with its rows' weights."""
        a, _, weights, *_ = self.arrays
        places = (self._positions, "i"), (chunk_positions(a.chunks[1]), "j")
        arrays = (a, "ij"), (weights, None if weights is None else "i")
        return grid_of_tasks(_one_block, [(self.recipe, None), *places, *arrays])

    def in_batches(self, name: str, function: TaskFunction, batches: Sequence[Batch]) -> da.Array:
        """One task for each batch, which gives `function` of a dict from its chunks' numbers to their shards."""
        name, tasks = f"{name}-{tokenize(self._token, function, str(batches))}", {}

        def resident_chunk(x: da.Array, *index: int) -> object:
            if (future := future_of(x, *index)) is None:
                return chunk_of(x, *index)
            tasks[future.key] = future  # not through an alias, which would be a task
            return TaskRef(future.key)

        for number, (chunks, after) in enumerate(batches):
            rows = [each for i in chunks for each in self._row(i, resident_chunk)]
            earlier = None if after is None else TaskRef((name, after))
            tasks[name, number] = Task((name, number), _batch, function, self.recipe, earlier, *rows)
        return object_array(name, tasks, (len(batches),), *self._inputs)

    def _fused_prefix(self) -> str:
        """Dask fuses a leaf with the one task before it. Unless their names start alike, it adds an alias task."""
        a, *others = self._inputs
        if others or a.npartitions > self.count or future_of(a, *[0] * a.ndim) is not None:
            return ""
        first = chunk_of(a, *[0] * a.ndim)
        return "".join(f"{key_split(key)}-" for key in ([first.key] if type(first) is TaskRef else first.dependencies))

    def _row(self, i: int, chunk: TaskFunction) -> list[object]:
        def pieces(x: da.Array | None) -> object:
            if x is None or x.npartitions == self.count:
                return x if x is None else chunk(x, i, *[0] * (x.ndim - 1))
            return List(*(chunk(x, i, j) for j in range(x.numblocks[1])))

        return [self._positions[i,], *map(pieces, self.arrays)]


def chunk_of(x: da.Array, *index: int) -> GraphNode | TaskRef:
    layer, key = x.dask.layers[x.name], (x.name, *index)
    return layer[key] if isinstance(layer, OwnSteps) else TaskRef(key)


def _leaf(function: TaskFunction, recipe: Recipe | None, position: Position, *pieces: Any) -> object:
    return function(pieces[0] if recipe is None else recipe.shard(position, *pieces))


def _one_block(recipe: Recipe, row: Position, column: Position, a: object, weights: object) -> Block:
    return recipe.shard(row, a, None, weights, first_column=column[1])[0]


def _batch(function: TaskFunction, recipe: Recipe, earlier: object, *rows: Any) -> object:
    step = 4 + len(recipe.key_names)  # each chunk's position and operands
    return function({rows[i][0]: recipe.shard(*rows[i : i + step]) for i in range(0, len(rows), step)})
