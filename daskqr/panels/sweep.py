"""Householder QR by panels, and the products with its Q.

A *column* here is one column of a grid: a handle for each of the plan's `Rows` that it has reached.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..kernel import Reflectors, checked_for_overflow, column_norms, factor_rows
from .grid import TileGrid, regrid
from .plan import Level, PanelPlan, Rows
from .runner import Call, Handle, Runner

Column = dict[Rows, Handle]


def factor_panels(runner: Runner, plan: PanelPlan, a: TileGrid, *, keep: bool) -> tuple["Panels", TileGrid]:
    """Q, whose reflectors are dropped unless you `keep` them, and R. `a` may be cut in any way."""
    columns, kept = _tiled(runner, a, plan.strips, plan.widths), dict[Rows, Handle]()
    for k, tree in enumerate(plan.trees):
        for level in tree:
            calls = [
                Call(factor_rows, [columns[k].pop(rows) for rows in node.inputs], node.top.owner) for node in level
            ]
            results, tops = runner.run("panel_qr", calls), [node.top for node in level]
            reflectors = dict(zip(tops, runner.items(results, 0), strict=True))
            columns[k].update(zip(tops, runner.items(results, 1), strict=True))
            _project_level(runner, level, reflectors, columns[k + 1 :])
            kept |= reflectors if keep else {}
    r = _grid(columns, plan.roots, plan.widths, a.dtype)
    return Panels(plan, kept), _with_norms(runner, r, columns, plan.left, len(plan.trees)) if plan.has_norms else r


@dataclass(frozen=True)
class Panels:
    """Q, as the reflectors of each node, by the node's top. It takes grids that are cut in any way."""

    plan: PanelPlan
    reflectors: dict[Rows, Handle]

    def formed(self, runner: Runner, dtype: np.dtype) -> TileGrid:
        """Q itself. The identity's zero tiles cost nothing, which halves the work."""
        widths = [root.height for root in self.plan.roots]
        ones = runner.run("identity", [Call(np.identity, [width, dtype]) for width in widths])
        columns = [{root: tile} for root, tile in zip(self.plan.roots, ones, strict=True)]
        return self._multiplied(runner, columns, widths, dtype)

    def times(self, runner: Runner, z: TileGrid) -> TileGrid:
        widths = self.plan.widths_of(z.shape[1])
        return self._multiplied(runner, _tiled(runner, z, self.plan.roots, widths), widths, z.dtype)

    def project(self, runner: Runner, b: TileGrid, *, norms: bool = False) -> TileGrid:
        """Q^H b; with `norms`, above those of what Q leaves of b's columns."""
        columns, widths = self._projected(runner, b)
        top = _grid(columns, self.plan.roots, widths, b.dtype)
        return _with_norms(runner, top, columns, self.plan.left, 0) if norms else top

    def residual(self, runner: Runner, b: TileGrid) -> TileGrid:
        columns, widths = self._projected(runner, b)
        for column, root in product(columns, self.plan.roots):
            del column[root]
        return self._multiplied(runner, columns, widths, b.dtype)

    def _projected(self, runner: Runner, b: TileGrid) -> tuple[list[Column], list[int]]:
        columns = _tiled(runner, b, self.plan.strips, widths := self.plan.widths_of(b.shape[1]))
        for tree in self.plan.trees:
            for level in tree:
                _project_level(runner, level, self.reflectors, columns)
        return columns, widths

    def _multiplied(self, runner: Runner, columns: list[Column], widths: list[int], dtype: np.dtype) -> TileGrid:
        for tree in reversed(self.plan.trees):
            for level in reversed(tree):
                _multiply_level(runner, level, self.reflectors, columns)
        return _grid(columns, self.plan.strips, widths, dtype)


def _project_level(runner: Runner, level: Level, reflectors: dict[Rows, Handle], columns: list[Column]) -> None:
    """The update. Where a merge joins the rows of two processes, they take its columns in turn."""
    calls, targets = [], []
    for j, column in enumerate(columns):
        for node in level:
            arguments = [reflectors[node.top], *map(column.pop, node.inputs)]
            calls.append(Call(Reflectors.project, arguments, node.inputs[j % len(node.inputs)].owner))
            targets.append((column, node))
    results = runner.run("panel_update", calls)
    for (column, node), top, rest in zip(targets, runner.items(results, 0), runner.items(results, 1), strict=True):
        column[node.top], column[node.rest] = top, rest


def _multiply_level(runner: Runner, level: Level, reflectors: dict[Rows, Handle], columns: list[Column]) -> None:
    """Undoes `_project_level`."""
    calls, targets = [], []
    for j, column in enumerate(columns):
        for node in level:
            if node.top in column or node.rest in column:
                arguments = [reflectors[node.top], column.pop(node.top, None), column.pop(node.rest, None)]
                calls.append(Call(Reflectors.times, arguments, node.inputs[j % len(node.inputs)].owner))
                targets.append((column, node))
    for (column, node), result in zip(targets, runner.run("panel_q", calls), strict=True):
        for index, rows in enumerate(node.inputs):
            (column[rows],) = runner.items([result], index)


def _tiled(runner: Runner, grid: TileGrid, rows: Sequence[Rows], widths: Sequence[int]) -> list[Column]:
    heights, owners = [each.height for each in rows], [each.owner for each in rows]
    tiles = regrid(runner, grid, heights, widths, owners=owners).tiles
    return [{each: tiles[i, j] for i, each in enumerate(rows)} for j in range(len(widths))]


def _grid(columns: list[Column], rows: Sequence[Rows], widths: Sequence[int], dtype: np.dtype) -> TileGrid:
    tiles = {(i, j): column[each] for i, each in enumerate(rows) for j, column in enumerate(columns) if each in column}
    return TileGrid(tiles, [each.height for each in rows], widths, dtype)


def _with_norms(runner: Runner, top: TileGrid, columns: list[Column], left: Sequence[Rows], first: int) -> TileGrid:
    """One more row: from the column `first` on, the norms of the rows that are `left`."""
    tiles = dict(top.tiles)
    for j in range(first, len(columns)) if left else ():
        norms = runner.run("norms", [Call(_norms, [columns[j][rows]], columns[j][rows].owner) for rows in left])
        (tiles[len(top.heights), j],) = runner.run("norms", [Call(_norms, norms)])
    return TileGrid(tiles, [*top.heights, 1], top.widths, top.dtype)


def _norms(*rows: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return checked_for_overflow(column_norms(np.vstack(rows))[None].astype(rows[0].dtype))
