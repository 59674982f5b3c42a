"""Products with the Q of the panels, as graphs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import dask
import dask.array as da
import numpy as np

from ..engine import Engine, KeptQ, Reduction, check_height_of_z
from ..hints import Input
from ..panels import Panels, TileGrid, regrid
from ..rows import Operand
from .arrays import as_dask, unknown
from .checked_grid import grid_of_operand
from .labels import with_label_warnings
from .lazy_q import paired_later
from .runner import GraphRunner, handle_of
from .shards import Shards
from .tasks import Indexed, column_chunks, grid_of_tasks, shaped_like
from .tiled_r import LazyTiledR
from .wide import turned_back


class PanelQ(KeptQ):
    """The graph of `source` has the tasks of the reflectors."""

    def __init__(self, q: Panels, source: da.Array, reduction: Reduction, shards: Shards, a: Input) -> None:
        self._q, self._source, self.reduction, self._shards, self._a = q, source, reduction, shards, a
        self.turned_back = self._turned_back if shards.transposed else None

    def persisted(self) -> "PanelQ":
        reflectors, tiled_r = self._q.reflectors, self.reduction.tiled_r
        source = GraphRunner([self._source], "kept").objects("reflectors", list(reflectors.values()))
        source, summary, r = dask.persist(source, self.reduction.summary, tiled_r and tiled_r.array)
        q = replace(self._q, reflectors={top: handle_of(source, i) for i, top in enumerate(reflectors)})
        reduction = replace(self.reduction, summary=summary, tiled_r=tiled_r and LazyTiledR(r))
        return PanelQ(q, source, reduction, self._shards, self._a)

    def formed(self, engine: Engine) -> da.Array:
        runner = GraphRunner([self._source], "formed")
        q = self._q.formed(runner, self.reduction.dtype)
        return self._tall(runner, q, q.widths if self.reduction.tiled_r else q.shape[1:])

    def form(self, z: da.Array, columns: float, *, slow_z: bool = False) -> da.Array:
        runner, widths = GraphRunner([self._source, z], "form"), [int(columns)]
        small = TileGrid({(0, 0): handle_of(z, 0)}, [int(self.reduction.k)], widths, self.reduction.dtype)
        return self._tall(runner, self._q.times(runner, small), widths)

    def times(self, engine: Engine, z: Operand) -> da.Array:
        lazy = _with_known_chunks(as_dask(z))
        check_height_of_z(lazy.shape[0], self.reduction.k)
        runner, dtype = GraphRunner([self._source, lazy], "times"), np.promote_types(self.reduction.dtype, z.dtype)
        product = self._q.times(runner, grid_of_operand(runner, lazy, "z", dtype))
        return shaped_like(lazy, self._tall(runner, product, column_chunks(lazy)))

    def project(self, engine: Engine, b: Input, finish: Callable[..., np.ndarray], rows: float) -> da.Array:
        def finished(runner: GraphRunner, grid: TileGrid) -> da.Array:
            top = self._q.project(runner, grid)
            if self.reduction.tiled_r:
                return runner.array("qh_times", regrid(runner, top, top.heights, grid.widths))
            tops = runner.array("qh_times", regrid(runner, top, top.shape[:1], grid.widths))
            arguments: list[Indexed] = [(self.reduction.summary, "i"), (tops, "ij")]
            return grid_of_tasks(finish, arguments, ((rows,), tops.chunks[1]), tops.dtype)

        return self._of_b("project", b, finished)

    def residual(self, engine: Engine, b: Input) -> da.Array:
        return self._of_b(
            "residual", b, lambda runner, grid: self._tall(runner, self._q.residual(runner, grid), grid.widths)
        )

    def _of_b(self, what: str, b: Input, function: Callable[[GraphRunner, TileGrid], da.Array]) -> da.Array:
        shards = self._shards
        given, aligned = paired_later(self._a, shards, da.empty((shards.m, 0), chunks=(shards.row_chunks, (0,))), b)
        runner = GraphRunner([self._source, aligned := _with_known_chunks(aligned)], what)
        grid = grid_of_operand(runner, aligned, "b", np.promote_types(shards.dtype, given["b"].dtype))
        return shaped_like(aligned, with_label_warnings(function(runner, grid), given))

    def _tall(self, runner: GraphRunner, grid: TileGrid, widths: Sequence[int]) -> da.Array:
        return runner.array("q_block", regrid(runner, grid, list(map(int, self._shards.row_chunks)), widths))

    def _turned_back(self, z: da.Array, s: da.Array, vh: da.Array) -> tuple[da.Array, da.Array, da.Array]:
        return turned_back(self._shards, self.form(z, self.reduction.k), s, vh)


def _with_known_chunks(x: da.Array) -> da.Array:
    return x.copy().compute_chunk_sizes() if unknown(x.size) else x
