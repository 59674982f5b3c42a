"""Which matrices go by panels, and how they are cut. The bits depend on these sizes, so only the shape sets them."""

import math

# Both from `python -m benchmarks.panels --sweep`. With fewer columns, the kernel beats LAPACK's updates.
FEWEST_COLUMNS = 1000
PANEL_WIDTH = 240
# Beyond this many, panels grow wider, since the tasks grow with the cube of their count.
_MOST_PANELS = 32
# A merge of two strips runs at half the speed of their own updates. At this height it is 3% of the flops.
_HEIGHT_OVER_WIDTH = 17


def has_many_columns(n: float) -> bool:
    return n >= FEWEST_COLUMNS


def panel_width(k: int) -> int:
    """For a matrix of which k columns are factored."""
    return PANEL_WIDTH * max(math.ceil(k / PANEL_WIDTH / _MOST_PANELS), 1)


def strip_height(k: int) -> int:
    return _HEIGHT_OVER_WIDTH * panel_width(k)


def cut(size: int, most: int) -> list[int]:
    """All but the last are as large as they may be."""
    return [min(most, size - start) for start in range(0, size, most)]


def cut_evenly(size: int, most: int) -> list[int]:
    count = math.ceil(size / most)
    return [size // count + (i < size % count) for i in range(count)]
