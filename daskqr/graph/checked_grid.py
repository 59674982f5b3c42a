"""Users' chunks as a grid of checked, dense arrays. Each is read alone, so no task needs a whole row of them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import dask.array as da
import numpy as np

from ..kernel import Block
from ..panels import Call, Handle, TileGrid
from ..version import __version__
from .leaves import Recipe
from .runner import GraphRunner, handle_of
from .shards import Shards
from .tasks import Position, chunk_positions, column_chunks

Shape = tuple[int, int]
# Its width, and for each row chunk its values and the count of their rows that have a weight.
_ColumnChunk = tuple[int, list[Handle]]


def grid_of_shards(runner: GraphRunner, shards: Shards) -> tuple[TileGrid, list[Handle]]:
    """[1 a b], and for each shard the count of its rows that have a weight."""
    recipe, heights, n = shards.leaves.recipe, list(map(int, shards.row_chunks)), int(shards.n)
    if recipe is None:
        (ready,) = shards.leaves.arrays
        calls = [Call(_checked, [handle_of(ready, i), (height, n)]) for i, height in enumerate(heights)]
        columns = [(n, runner.run("read", calls))]
    else:
        a, b, weights, *_ = shards.leaves.arrays
        recipe = replace(recipe, key_names=())  # R does not depend on the keys, so they are not read
        first_width, *widths = a.chunks[1]
        first_width += n - shards.layout.n_targets - a.shape[1]  # the ones and the indicators
        columns = _read(runner, recipe, a, "a", [first_width, *widths], weights)
        if (b := shards.split_b if b is None else b) is not None:
            name = recipe.block_options["b_name"]
            columns += _read(runner, _recipe_for(name, shards.dtype), b, name, column_chunks(b), weights)
    return _grid(runner, columns, heights, shards.dtype), runner.items(columns[0][1], 1)


def grid_of_operand(runner: GraphRunner, x: da.Array, name: str, dtype: np.dtype) -> TileGrid:
    """A matrix or a vector that Q is applied to."""
    return _grid(runner, _read(runner, _recipe_for(name, dtype), x, name, column_chunks(x), None), x.chunks[0], dtype)


def _recipe_for(name: str, dtype: np.dtype) -> Recipe:
    return Recipe(dtype, {"b_name": name}, False, math.nan, None, __version__)


def _read(
    runner: GraphRunner, recipe: Recipe, x: da.Array, name: str, widths: Sequence[int], weights: da.Array | None
) -> list[_ColumnChunk]:
    columns, row_positions, column_positions = [], chunk_positions(x.chunks[0]), chunk_positions(column_chunks(x))
    for j, width in enumerate(widths):
        calls, (_, first_column) = [], column_positions[j,]
        for i, height in enumerate(x.chunks[0]):
            a, b = (
                (handle_of(x, i, j), None) if name == "a" else (np.empty((height, 0), recipe.dtype), handle_of(x, i, j))
            )
            chunks = a, b, None if weights is None else handle_of(weights, i)
            calls.append(Call(_read_chunk, [recipe, row_positions[i,], first_column, (height, width), *chunks]))
        columns.append((width, runner.run("read", calls)))
        recipe = replace(recipe, block_options={"b_name": recipe.block_options["b_name"]})  # only the first has ones
    return columns


def _grid(runner: GraphRunner, columns: list[_ColumnChunk], heights: Sequence[int], dtype: np.dtype) -> TileGrid:
    tiles = {(i, j): tile for j, (_, read) in enumerate(columns) for i, tile in enumerate(runner.items(read, 0))}
    return TileGrid(tiles, heights, [width for width, _ in columns], dtype)


def _read_chunk(
    recipe: Recipe, position: Position, first_column: int, shape: Shape, a: object, b: object, weights: object
) -> tuple[np.ndarray, int]:
    return _checked(recipe.shard(position, a, b, weights, first_column=first_column), shape)


def _checked(shard: Iterable[Block], shape: Shape) -> tuple[np.ndarray, int]:
    blocks = list(shard)
    arrays = [block.finite_values() for block in blocks] or [np.empty((0, shape[1]))]
    values = arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
    if values.shape != shape:
        raise ValueError(
            f"a chunk has shape {values.shape}, but {shape} was declared, and a wide matrix is cut by what is "
            "declared; call compute_chunk_sizes() on the array"
        )
    return values, sum(block.n_rows for block in blocks)
