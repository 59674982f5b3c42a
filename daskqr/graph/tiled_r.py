"""An R that stays in tiles, and back substitution with it."""

from dataclasses import dataclass

import dask.array as da
import numpy as np

from ..engine import TiledR
from ..kernel import column_norms, one_blas_thread, substituted
from ..panels import Call, TileGrid, cut, regrid
from .runner import GraphRunner, grid_of, handle_of


@dataclass(frozen=True)
class LazyTiledR(TiledR):
    array: da.Array

    def column_norms(self, rows: slice, columns: slice) -> da.Array:
        entries = self.array[rows, columns]
        runner, by_column = GraphRunner([entries], "norms"), []
        for j in range(entries.numblocks[1]):
            calls = [Call(column_norms, [handle_of(entries, i, j)]) for i in range(entries.numblocks[0])]
            by_column += runner.run("norms", [Call(_joined_norms, runner.run("norms", calls))])
        return runner.objects("norms", runner.run("norms", [Call(_side_by_side, by_column)]))

    def solve(self, top: da.Array | np.ndarray, after: da.Array | None = None) -> da.Array:
        top = da.asarray(top)
        (n, width), r = top.shape, self.array[: len(top), : len(top)]
        runner = GraphRunner([r, top, after], "solve")
        waited_for = [] if after is None else [handle_of(after, 0)]
        x = regrid(runner, grid_of(top), r.chunks[0], widths := cut(width, 4 * r.chunks[0][0])).tiles
        for c in range(len(widths)):
            for j in reversed(range(r.numblocks[1])):
                (x[j, c],) = runner.run("substitute", [Call(_solved, [handle_of(r, j, j), x[j, c], *waited_for])])
                calls = [Call(_less_product, [x[i, c], handle_of(r, i, j), x[j, c]]) for i in range(j)]
                x |= {(i, c): each for i, each in enumerate(runner.run("substitute", calls))}
        return runner.array("x", regrid(runner, TileGrid(x, r.chunks[0], widths, top.dtype), [n], top.chunks[1]))


def _joined_norms(*norms: np.ndarray) -> np.ndarray:
    return column_norms(np.vstack(norms))


def _side_by_side(*norms: np.ndarray) -> np.ndarray:
    return np.concatenate(norms)


def _solved(r: np.ndarray, top: np.ndarray, *waited_for: object) -> np.ndarray:
    return substituted(r, top)


def _less_product(top: np.ndarray, r: np.ndarray, x: np.ndarray) -> np.ndarray:
    with one_blas_thread, np.errstate(all="ignore"):  # a singular R is reported once its solution is seen
        return np.asarray(top - r @ x)
