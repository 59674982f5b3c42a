"""Products of the tree's Q with users' arrays, whose column chunks stay apart."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np

from ..engine import Engine, KeptQ, Reduction, check_height_of_z, fitting_z
from ..hints import Input
from ..kernel import Block, Place, ShardQ, Summary, beside
from ..rows import Operand, Operands, one_source, other_rows_error, paired, pieces_of, recognise, side_by_side
from .arrays import align_rows, as_dask, unknown
from .labels import with_label_warnings
from .shards import Shards
from .tasks import OBJECTS, Indexed, Position, TaskFunction, chunk_positions, column_chunks, grid_of_tasks, shaped_like
from .tree_q import TreeQ, q_block
from .wide import turned_back_from_z


class LazyQ(KeptQ):
    def __init__(self, tree: TreeQ, reduction: Reduction, a: Input, sink: Callable[..., None] | None = None) -> None:
        self._tree, self.reduction, self._a, self._sink = tree, reduction, a, sink
        self.turned_back = partial(turned_back_from_z, tree) if tree.shards.transposed else None

    def persisted(self) -> "LazyQ":
        tree = self._tree.persisted()
        return LazyQ(tree, replace(self.reduction, summary=tree.summary), self._a)

    def with_leaves(self, function: Callable[[ShardQ, np.ndarray], ShardQ], small: da.Array) -> "LazyQ":
        return LazyQ(self._tree.with_leaves(function, small), self.reduction, self._a, self._sink)

    def form(self, z: da.Array, columns: float, *, slow_z: bool = False) -> da.Array:
        if self._sink is not None:
            return self._tree.into(self._sink, z)
        formed_first = slow_z and not self._tree.reread
        return (self._tree.formed_times if formed_first else self._tree.times)(z, columns)

    def times(self, engine: Engine, z: Operand) -> da.Array:
        reduction, dtype = self.reduction, np.promote_types(self.reduction.dtype, z.dtype)
        check_height_of_z(z.shape[0], reduction.k)
        if z.lazy is None:
            small = da.from_array(side_by_side(z.read(0, z.shape[0])), chunks=-1, name=False, asarray=False)
        elif unknown(z.shape[0]) and z.lazy.numblocks[0] > 1:
            small = z.lazy.copy().compute_chunk_sizes().rechunk({0: -1})
        else:
            small = z.lazy if z.lazy.numblocks[0] == 1 else z.lazy.rechunk({0: -1})
        columns = column_chunks(small)
        checked = grid_of_tasks(
            partial(_fitting_z, padded=reduction.padded, dtype=dtype),
            [(reduction.summary, "i"), _indexed(small), (chunk_positions(columns), "j")],
            ((1,), (1,) * len(columns)),
        )
        return shaped_like(small, self._tall(q_block, checked, [], columns, dtype))

    def project(self, engine: Engine, b: Input, finish: Callable[..., np.ndarray], rows: float) -> da.Array:
        aligned, dtype, arguments = self._projected(b)
        result = grid_of_tasks(partial(_finished, finish), arguments, ((rows,), column_chunks(aligned)), dtype)
        return shaped_like(aligned, result)

    def residual(self, engine: Engine, b: Input) -> da.Array:
        aligned, dtype, arguments = self._projected(b)
        columns = column_chunks(aligned)
        tops = grid_of_tasks(_top, arguments, ((1,), (1,) * len(columns)))
        return shaped_like(aligned, self._tall(_residual, tops, [_indexed(aligned)], columns, dtype))

    def _tall(
        self, function: TaskFunction, z: da.Array, first: list[Indexed], columns: tuple[float, ...], dtype: np.dtype
    ) -> da.Array:
        factors = self._tree.handed_down(z)
        opened = self._tree.opened(factors.tasks, len(columns))
        arguments = [*first, (factors.apart(), "ij"), *((each.apart(), "i") for each in opened)]
        return grid_of_tasks(function, arguments, (self._tree.shards.row_chunks, columns), dtype)

    def _projected(self, b: Input) -> tuple[da.Array, np.dtype, list[Indexed]]:
        """b with the shards' row chunks, the dtype of results, and the summary and b's projections as arguments."""
        shards = self._tree.shards
        given, aligned = paired_later(self._a, shards, self._tree.outline(), b)
        summary = with_label_warnings(self.reduction.summary, given)
        dtype = np.promote_types(shards.dtype, given["b"].dtype)
        return aligned, dtype, [(summary, "i"), (projections_of(self._tree, aligned, dtype), "ij")]


def paired_later(a: Input, shards: Shards, outline: da.Array, b: Input) -> tuple[Operands, da.Array]:
    """The operands, and b with the shards' row chunks. `outline` has those, and no columns."""
    given = paired({"a": a, "b": b}, again=True)
    if given["a"].dims != shards.given["a"].dims:
        raise other_rows_error(shards.given["a"])
    # Selections of one source are cut alike, so their rows need no counting.
    rows = recognise(as_dask(given["b"]), "b") if one_source(given) else given["b"]
    return given, align_rows({"a": recognise(outline, "a"), "b": rows})["b"]


def reduce_with_split_b(shards: Shards, b: da.Array) -> da.Array:
    """One task, whose result is the Summary of [a b]. Each shard's reflectors last until its rows of b are done."""
    tree = TreeQ(shards)
    arguments = (tree.summary, "i", projections_of(tree, b, shards.dtype), "ij")
    return da.blockwise(_with_targets, "i", *arguments, meta=OBJECTS, align_arrays=False)


def projections_of(tree: TreeQ, b: da.Array, dtype: np.dtype) -> da.Array:
    """A task for each column chunk of b, which has the shards' row chunks."""
    row_chunks, columns = tree.shards.row_chunks, column_chunks(b)
    arguments = [_indexed(b), (chunk_positions(row_chunks), "i"), (chunk_positions(columns), "j"), (dtype, None)]
    arguments += [(each.apart(), "i") for each in tree.opened(tree.summary, len(columns))]
    return tree.passed_up(grid_of_tasks(_project, arguments, ((1,) * len(row_chunks), (1,) * len(columns))))


def _indexed(x: da.Array) -> Indexed:
    return x, "ij"[: x.ndim]


def _fitting_z(summary: Summary, z: object, column: Position, padded: bool, dtype: np.dtype) -> np.ndarray:
    return fitting_z(summary, side_by_side(pieces_of(z, "z")), padded, dtype, column[1] or 0)


def _project(
    chunk: object, row: Position, column: Position, dtype: np.dtype, leaf: ShardQ, again: Iterable[Block] = ()
) -> np.ndarray:
    place = Place(f"chunk {row[0]}", row[1], first_column=column[1] or 0)
    no_columns = np.empty((sum(leaf.heights), 0), dtype)
    return leaf.project_whole(Block([no_columns], dtype, place, b=pieces_of(chunk, "b")), again)


def _finished(finish: Callable[..., np.ndarray], summary: Summary, projection: np.ndarray) -> np.ndarray:
    return finish(summary, projection[:-1])


def _residual(chunk: object, z: np.ndarray, leaf: ShardQ, again: Iterable[Block] = ()) -> np.ndarray:
    fitted = q_block(z, leaf, again)
    return np.subtract(np.asarray(side_by_side(pieces_of(chunk, "b"))).reshape(fitted.shape), fitted, out=fitted)


def _with_targets(summary: Summary, projections: list[np.ndarray]) -> Summary:
    projection = np.hstack(projections)
    return summary._replace(r=beside(summary.r, projection), n_targets=projection.shape[1])


def _top(summary: Summary, projection: np.ndarray) -> np.ndarray:
    return projection[:-1]
