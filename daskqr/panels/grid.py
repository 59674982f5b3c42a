"""A matrix that is cut both ways, and cutting it another way."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from operator import getitem
from typing import NamedTuple

import numpy as np

from .runner import Call, Handle, Runner


@dataclass(frozen=True)
class TileGrid:
    """`tiles` has the array at each row and column of the grid. Those that it lacks are zero."""

    tiles: dict[tuple[int, int], Handle]
    heights: Sequence[int]
    widths: Sequence[int]
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, int]:
        return sum(self.heights), sum(self.widths)

    def rows(self, start: int, stop: int) -> "TileGrid":
        """Some rows of its tiles."""
        tiles = {(i - start, j): tile for (i, j), tile in self.tiles.items() if start <= i < stop}
        return TileGrid(tiles, self.heights[start:stop], self.widths, self.dtype)


class _Overlap(NamedTuple):
    """What an old and a new interval have in common, as a slice of each."""

    old: int
    new: int
    in_old: slice
    in_new: slice


def regrid(
    runner: Runner,
    grid: TileGrid,
    heights: Sequence[int],
    widths: Sequence[int],
    *,
    owners: Sequence[int] | None = None,
) -> TileGrid:
    """The same matrix, with every tile. `owners` has the process for each new row of tiles, or else it is the first."""
    assert (sum(heights), sum(widths)) == grid.shape
    overlaps = product(_overlaps(grid.heights, heights), _overlaps(grid.widths, widths))
    found: dict[tuple[int, int], list[tuple[Handle, tuple[slice, slice]]]] = {
        (i, j): [] for i, j in product(range(len(heights)), range(len(widths)))
    }
    for rows, columns in overlaps:
        if (tile := grid.tiles.get((rows.old, columns.old))) is None:
            continue
        if (rows.in_old, columns.in_old) != (slice(0, grid.heights[rows.old]), slice(0, grid.widths[columns.old])):
            (tile,) = runner.run("cut", [Call(getitem, [tile, (rows.in_old, columns.in_old)], tile.owner)])
        found[rows.new, columns.new].append((tile, (rows.in_new, columns.in_new)))

    calls = []
    for (i, j), sources in found.items():
        tiles, places = [tile for tile, _ in sources], [place for _, place in sources]
        arguments = [(heights[i], widths[j]), grid.dtype, places, *tiles]
        calls.append(Call(_joined, arguments, owners[i] if owners else 0))
    return TileGrid(dict(zip(found, runner.run("join", calls), strict=True)), heights, widths, grid.dtype)


def whole(runner: Runner, grid: TileGrid) -> Handle:
    """One array, in the first process."""
    return regrid(runner, grid, grid.shape[:1], grid.shape[1:]).tiles[0, 0]


def _overlaps(old: Sequence[int], new: Sequence[int]) -> list[_Overlap]:
    old_starts, new_starts = (list(accumulate(sizes, initial=0)) for sizes in (old, new))
    found = []
    for start, stop in pairwise(sorted({*old_starts, *new_starts})):
        i, j = bisect_right(old_starts, start) - 1, bisect_right(new_starts, start) - 1
        found.append(_Overlap(i, j, *(slice(start - first, stop - first) for first in (old_starts[i], new_starts[j]))))
    return found


def _joined(
    shape: tuple[int, int],
    dtype: np.dtype,
    places: list[tuple[slice, slice]],
    *tiles: np.ndarray,
) -> np.ndarray:
    is_covered = sum(tile.size for tile in tiles) == shape[0] * shape[1]
    joined = (np.empty if is_covered else np.zeros)(shape, dtype)
    for place, tile in zip(places, tiles, strict=True):
        joined[place] = tile
    return joined
