"""The leaves of the graph: for each row chunk, a task that hands its pieces to the kernel."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.blockwise import Blockwise
from dask.task_spec import List, Task, TaskRef

from ..kernel.block import Block, Place
from ..kernel.targets import MOST_FACTORED
from ..rows.limits import check_width, max_r_gib
from ..rows.pairing import Operands, paired
from ..rows.recognition import pieces_of
from ..rows.request import Layout, Request
from ..rows.sharded import one_source
from ..version import __version__, check_version
from .arrays import align_rows, transpose_of, unknown
from .tasks import OBJECTS, chunk_positions, object_array, objects_from


@dataclass(frozen=True)
class Shards:
    """[1 a b] by rows, or the transpose of a. Each task of `tasks` gives an iterable of Blocks. NaN is an unknown size.

    `padded` says that R is promised n rows, however few the matrix turns out to have. A b of many
    columns that is split along them is left out of `tasks`, and is `split_b`.
    """

    tasks: da.Array
    row_chunks: tuple[float, ...]
    m: float
    n: float
    dtype: np.dtype
    layout: Layout
    given: Operands
    padded: bool
    transposed: bool
    split_b: da.Array | None

    @property
    def k(self) -> float:
        """The rows of R."""
        return self.m if self.m < self.n else self.n


def shards_of(request: Request, *, either_way: bool = False, pads: bool = True) -> Shards:
    operands = given = paired(request.arguments, fitted=request.fitted, gives_rows=request.gives_rows)
    source, b_name = one_source(given), request.b_name
    if transposed := either_way and source is None and given["a"].shape[0] < given["a"].shape[1]:
        operands = {"a": transpose_of(given["a"])}
    request.check(layout := Layout.of(operands["a"], operands.get(b_name)))
    dtype, n, split_b = request.dtype(layout), request.width(layout), None
    if source is not None:
        row_chunks = tuple(source.shard_heights)
        tasks = objects_from(source.shards(given, dtype, **request.block_options))
    else:
        many_targets = "b" in operands and layout.n_targets > MOST_FACTORED
        aligned = align_rows(operands, cut_for_b=many_targets and layout.n_targets > layout.width)
        if many_targets and aligned["b"].numblocks[1] > 1:
            split_b = aligned.pop("b")
        arrays: list[Any] = list(map(aligned.get, ("a", b_name, "weights")))
        row_chunks, limit_gib = arrays[0].chunks[0], max_r_gib() if unknown(n) else None
        recipe = _Recipe(dtype, request.block_options, transposed, arrays[0].shape[0], limit_gib, __version__)
        fusable = any(isinstance(x.dask.layers[x.name], Blockwise) for x in arrays if x is not None)
        tasks = (_blockwise_tasks if fusable else _plain_tasks)(arrays, row_chunks, recipe)
    m = sum(row_chunks)
    request.check_size(m if pads or source is None else source.most_rows, layout)
    return Shards(tasks, row_chunks, m, n, dtype, layout, given, pads and unknown(m), transposed, split_b)


def _blockwise_tasks(arrays: list[Any], row_chunks: tuple[float, ...], recipe: "_Recipe") -> da.Array:
    """Dask fuses these with the tasks that make the chunks, so that no chunk changes worker."""
    indexed: list[Any] = [chunk_positions(row_chunks), "i"]
    for x, index in zip(arrays, ("ij", "ik", "i"), strict=True):
        indexed += [x, None if x is None else index[: x.ndim]]
    ones = {"i": (1,) * len(row_chunks)}
    return da.blockwise(
        _shard, "i", *indexed, recipe, None, token="row_block", meta=OBJECTS, adjust_chunks=ones, align_arrays=False
    )


def _plain_tasks(arrays: list[Any], row_chunks: tuple[float, ...], recipe: "_Recipe") -> da.Array:
    """With nothing to fuse blockwise, that pass would only nest subgraphs, which doubles a task's cost."""
    name = f"row_block-{tokenize(arrays, recipe)}"

    def pieces(x: Any, i: int) -> Any:
        if x is None or x.ndim == 1:
            return x if x is None else TaskRef((x.name, i))
        return List(*(TaskRef((x.name, i, j)) for j in range(x.numblocks[1])))

    tasks = {
        (name, i): Task((name, i), _shard, position, *(pieces(x, i) for x in arrays), recipe)
        for (i,), position in chunk_positions(row_chunks).values.items()
    }
    return object_array(name, tasks, (len(row_chunks),), *(x for x in arrays if x is not None))


@dataclass(frozen=True)
class _Recipe:
    dtype: np.dtype
    block_options: dict[str, Any]
    transposed: bool
    m: float
    limit_gib: float | None  # for a width that was unknown as the graph was built
    version: str


def _shard(position: list[Any], a: list[Any], b: Any, weights: Any, recipe: _Recipe) -> Iterable[Block]:
    check_version(recipe.version)
    place = Place(f"chunk {position[0]}", position[1], recipe.transposed)
    a, b = _pieces(a, "a"), _pieces(b, recipe.block_options["b_name"])
    weights = next(iter(_pieces(weights, "weights")), None)
    block = Block(a, recipe.dtype, place, b=b, weights=weights, **recipe.block_options)
    if recipe.limit_gib is not None:
        check_width(recipe.m, block.width, recipe.dtype, recipe.limit_gib, block.n_targets)
    return [block]


def _pieces(chunks: Any, name: str) -> list[Any]:
    """A matrix comes as the list of its column chunks, and a vector as one chunk."""
    chunks = [] if chunks is None else chunks if isinstance(chunks, list) else [chunks]
    return [piece for chunk in chunks for piece in pieces_of(chunk, name)]
