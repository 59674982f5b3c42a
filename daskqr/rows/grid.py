"""A field's grid, cut into boxes. Its cells are the rows of a matrix, box after box."""

import math
from bisect import bisect_right
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np

Box = tuple[slice, ...]

_BOX_BYTES, _FEWEST_CELLS_PER_STEP = 32 << 20, 8
# A stored chunk is decoded once for each box that it meets, so boxes follow the chunks up to this size.
_MOST_BOX_BYTES = 512 << 20


def box_cuts(sizes: Sequence[int], steps: int, units: Sequence[int], *, least: bool = False) -> list[tuple[int, ...]]:
    """For each axis its cuts: whole `units` if they fit, and the last axes left whole for as long as they can be.

    With `least`, cutting a unit costs nothing, so a large one is not kept whole.
    """
    cell_bytes = 8 * max(steps, 1)
    cells = max(_BOX_BYTES // cell_bytes, _FEWEST_CELLS_PER_STEP * steps)
    box = [max(min(unit, size), 1) for unit, size in zip(units, sizes, strict=True)]
    most = cells if least else max(_MOST_BOX_BYTES // cell_bytes, cells)
    if math.prod(box) > most:
        box, cells = [1] * len(box), most
    for axis in reversed(range(len(box))):
        box[axis] = max(min(box[axis] * max(cells // math.prod(box), 1), sizes[axis]), 1)
    return [
        tuple(min(step, size - start) for start in range(0, max(size, 1), step))
        for size, step in zip(sizes, box, strict=True)
    ]


@dataclass(frozen=True)
class Grid:
    """`dims` are the grid's, and then the one along the rows. `labels` has the index of each, or None."""

    dims: tuple[Hashable, ...]
    labels: tuple[Any, ...]
    cuts: Sequence[tuple[int, ...]]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(sum, self.cuts))

    @cached_property
    def boxes(self) -> list[Box]:
        return list(product(*([slice(*ends) for ends in pairwise(accumulate(each, initial=0))] for each in self.cuts)))

    @cached_property
    def heights(self) -> list[int]:
        return list(map(math.prod, product(*self.cuts)))

    @cached_property
    def _starts(self) -> list[int]:
        return list(accumulate(self.heights[:-1], initial=0))

    def box_of(self, row: int) -> tuple[Box, int]:
        """The box that has the row, and its first row."""
        number = bisect_right(self._starts, row) - 1
        return self.boxes[number], self._starts[number]

    def as_rows(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([np.ravel(values[box]) for box in self.boxes])

    def from_rows(self, rows: np.ndarray) -> np.ndarray:
        values = np.empty(self.shape, rows.dtype)
        for box, start, height in zip(self.boxes, self._starts, self.heights, strict=True):
            values[box] = rows[start : start + height].reshape(_shape_of(box))
        return values

    def locate(self, row: int, step: int | None = None) -> str:
        box, start = self.box_of(row)
        inside = np.unravel_index(row - start, _shape_of(box))
        places = [int(each.start + i) for each, i in zip(box, inside, strict=True)] + [step] * (step is not None)
        return ", ".join(
            f"{dim}[{i}]" if labels is None else f"{dim}={labels[i]!s}"
            for dim, labels, i in zip(self.dims, self.labels, places, strict=False)
        )


def _shape_of(box: Box) -> list[int]:
    return [each.stop - each.start for each in box]
