"""Which matrices go by panels, and how they are cut. The bits depend on these sizes, so only the shape sets them."""

import math

FEWEST_COLUMNS = 1000  # this and `crossing` are from `python -m benchmarks.kernel --sweep`
COLUMNS_PER_CORE = 500  # of those that panels can keep busy, by the longest chain of their tasks
# Every build of the kernel takes this width in whole vectors. Factoring a panel costs half as much again as an
# update, and the next panel waits for it, so wider ones lose.
PANEL_WIDTH = 240
# Merges then take under a tenth of the time. Taller strips would leave fewer tasks to run side by side.
STRIP_HEIGHT = 4096
# Beyond this many, panels and strips grow, since the tasks grow with the cube of their count.
_MOST_PANELS = 40


def has_many_columns(n: float) -> bool:
    return n >= FEWEST_COLUMNS


def crossing(k: int, *, keeps_q: bool) -> float:
    """The rows for each column at which a chunk, or a rank, costs the tree and the panels alike."""
    return 3 if keeps_q else min(k / 1500, 1.5)


def is_tall(height: float, k: int, *, keeps_q: bool) -> bool:
    """Whether the tree is quicker for that many rows in one place: it has a quicker kernel, but dearer merges."""
    return height > k * crossing(k, keeps_q=keeps_q)


def cores_kept_busy(k: int) -> float:
    return k / COLUMNS_PER_CORE


def panel_width(k: int) -> int:
    """For a matrix of which k columns are factored."""
    return PANEL_WIDTH * max(math.ceil(k / PANEL_WIDTH / _MOST_PANELS), 1)


def strip_height(k: int) -> int:
    return STRIP_HEIGHT * math.ceil(panel_width(k) / PANEL_WIDTH / 2)


def cut(size: int, most: int) -> list[int]:
    """All but the last are as large as they may be."""
    return [min(most, size - start) for start in range(0, size, most)]


def cut_evenly(size: int, most: int) -> list[int]:
    count = math.ceil(size / most)
    return [size // count + (i < size % count) for i in range(count)]
