"""The graph of `regress_field`. A cell is a key, and its steps are its rows.

Each task summarizes some steps of some cells. Those of the same cells merge pairwise, and are then solved.
"""

import math
import uuid
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import dask.array as da
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef

from ..hints import DataArray, Index, Piece, Variable
from ..kernel import Centred, KeyRuns, column_norms, merge_pairwise, overflow_error
from ..models.regression.inference import p_values, t_values
from ..models.regression.keyed import gib_of
from ..models.regression.many_fits import ManyFits, fit_each
from ..rows import max_r_gib
from ..rows.kinds.dask import check_array_backend
from .grid import Ranges, as_dense, chunk_cuts, described_place, positions_of, ranges_of, stored_units

Cuts = dict[Hashable, tuple[int, ...]]

_SLAB_VALUES = 1 << 16  # of each variable, so that they stay in cache while they are centred and folded
_JOINED_VALUES = 1 << 22  # chunks that split the steps are joined up to this size


class CellFits(NamedTuple):
    """Of the cells in those `ranges` of the grid. `deviation` is that of the field's values."""

    ranges: Ranges
    fits: ManyFits
    p_values: np.ndarray
    deviation: np.ndarray


def fits_by_chunk(
    field: DataArray, dim: Hashable, predictors: dict[str, Variable], weights: Variable | None, noise: np.ndarray
) -> da.Array:
    """An array of objects, for `Team.fold`. Each is a list of one `CellFits`."""
    check_array_backend()
    cuts, name = _cuts(field, dim, len(predictors) + 1), f"cell_fits-{uuid.uuid4().hex}"
    dims = tuple(cuts)
    variables = [_cut(x, cuts) for x in (*predictors.values(), field.variable, *[weights] * (weights is not None))]
    summarize = _CellSummarizer((*map(repr, predictors), "the field"), dims, tuple(map(field.indexes.get, dims)))
    tasks: dict[tuple[str, int], Task] = {}

    def task(step: str, function: Callable[..., object], *arguments: object) -> TaskRef:
        key = (f"{step}-{name}", len(tasks))
        tasks[key] = Task(key, function, *arguments)
        return TaskRef(key)

    *grid_ranges, step_ranges = (list(enumerate(ranges_of(each))) for each in cuts.values())
    results = {}
    for i, cells in enumerate(product(*grid_ranges)):
        chunks = [dict(zip(dims, (*cells, steps), strict=True)) for steps in step_ranges]
        leaves = (
            task("centred", summarize, tuple(r for _, r in chunk.values()), *(_chunk(x, chunk) for x in variables))
            for chunk in chunks
        )
        root = merge_pairwise(leaves, lambda first, second: task("qr_uppers", _merged, first, second))
        results[name, i] = Task((name, i), _solved, tuple(r for _, r in cells), root, noise)
    graph = HighLevelGraph.from_collections(name, tasks | results, [x.data for x in variables if x.chunks])
    return da.Array(graph, name, ((1,) * len(results),), meta=np.empty(0, object))


def _cuts(field: DataArray, dim: Hashable, width: int) -> Cuts:
    """Along the grid, and then along `dim`. They follow Dask's chunks, or those of the field's file."""
    dims = [*(each for each in field.dims if each != dim), dim]
    if field.chunks:
        *grid, steps = (field.chunks[field.dims.index(each)] for each in dims)
    else:
        units = stored_units(field)
        *grid, steps = chunk_cuts([field.sizes[each] for each in dims], 1, [units[each] for each in dims])
    cells = math.prod(map(max, grid))
    if (gib := gib_of(cells, width)) > max_r_gib():
        raise ValueError(
            f"the field's chunks are too large: with {width - 1:,} predictor(s), the triangles of {cells:,} cells take "
            f"{gib:,.3g} GiB, and a merge holds several sets. The limit is {max_r_gib():g} GiB. Cut the grid into "
            "smaller chunks, or raise DASKQR_MAX_R_GIB"
        )
    # A few steps must not make a set of triangles that is larger than they are.
    fewest = max((width + 1) ** 2, _JOINED_VALUES // max(cells, 1))
    joined = [0]
    for count in steps:
        joined[-1:] = [joined[-1] + count] if joined[-1] < fewest else [joined[-1], count]
    return dict(zip(dims, (*grid, tuple(joined)), strict=True))


def _cut(x: Variable, cuts: Cuts) -> Variable:
    if not x.chunks:
        return x
    if not x.size:  # rechunk would leave it as it is
        return x.compute()
    return x.copy(deep=False, data=x.data.rechunk(tuple(map(cuts.__getitem__, x.dims)), method="tasks"))


def _chunk(x: Variable, chunk: dict[Hashable, tuple[int, slice]]) -> Task:
    """`chunk` has its number and its range along each dimension."""
    numbers, ranges = ([chunk[each][i] for each in x.dims] for i in (0, 1))
    stored = TaskRef((x.data.name, *numbers)) if x.chunks else DataNode(None, x[tuple(ranges)])
    return Task(None, _along, stored, x.dims, tuple(chunk))


def _along(stored: Piece, own_dims: tuple[Hashable, ...], dims: tuple[Hashable, ...]) -> np.ndarray:
    """With its axes in the order of `dims`, and one position along those that it has not."""
    values = as_dense(stored).transpose([own_dims.index(each) for each in dims if each in own_dims])
    return values[tuple(slice(None) if each in own_dims else None for each in dims)]


@dataclass(frozen=True)
class _CellSummarizer:
    """`names` are those of the predictors and the field. `labels` has the index of each of the `dims`, or None."""

    names: tuple[str, ...]
    dims: tuple[Hashable, ...]
    labels: tuple[Index | None, ...]

    def __call__(self, ranges: Ranges, *chunks: np.ndarray) -> Centred:
        """The `chunks` are of the named variables, and then of the weights, if there are any."""
        *grid, steps = shape = [each.stop - each.start for each in ranges]
        by_cell = [np.broadcast_to(each, shape).reshape(math.prod(grid), steps) for each in chunks]
        height = max(_SLAB_VALUES // steps, 1)
        return Centred.joined(
            self._of_slab([each[first : first + height] for each in by_cell], ranges, first * steps)
            for first in range(0, max(math.prod(grid), 1), height)
        )

    def _of_slab(self, slabs: Sequence[np.ndarray], ranges: Ranges, offset: int) -> Centred:
        width, (cells, steps) = len(self.names), slabs[0].shape
        values = np.array(slabs[:width], float, order="C")
        has_values = ~np.isnan(values).any(axis=0)
        roots = has_values.astype(float)
        for weights in slabs[width:]:
            if (bad := has_values & ~((weights >= 0) & (weights < np.inf))).any():
                raise ValueError(
                    f"weights must be finite and not negative where the field has values, but there is "
                    f"{weights[bad][0]} at {self._place(ranges, offset + int(bad.argmax()))}; correct it, or give them "
                    "the field's labels"
                )
            np.sqrt(weights, out=roots, where=has_values, dtype=float)
        centred = Centred.of(KeyRuns(values.reshape(width, -1).T, roots.ravel(), np.arange(1, cells + 1) * steps))
        if centred.is_finite:
            return centred
        for name, slab in zip(self.names, slabs, strict=False):
            if (bad := np.isinf(slab) & has_values).any():
                where = self._place(ranges, offset + int(bad.argmax()))
                raise ValueError(f"infinity in {name} at {where}; replace it, or make it NaN")
        raise overflow_error(values.dtype)

    def _place(self, ranges: Ranges, offset: int) -> str:
        return ", ".join(map(described_place, self.dims, self.labels, positions_of(offset, ranges)))


def _merged(first: Centred, second: Centred) -> Centred:
    everywhere = np.arange(len(first.triangles))
    return first.merged(second, everywhere, everywhere, len(everywhere))


def _solved(ranges: Ranges, centred: Centred, noise: np.ndarray) -> list[CellFits]:
    fits = fit_each(centred, list(range(len(noise))), noise)
    deviation = column_norms(centred.triangles[:, :, -1].T) / np.sqrt(np.where(fits.n_rows, centred.means.weights, 1))
    return [CellFits(ranges, fits, p_values(t_values(fits.coef, fits.stderr), fits.freedom), deviation)]
