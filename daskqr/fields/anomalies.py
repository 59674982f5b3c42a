"""A field's cells as anomalies: which steps and cells count, and their baseline taken off."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..kernel import Block
from ..models.pca.anomalies import Anomalies
from ..rows import side_by_side
from .baseline import Baseline

CURE_FOR_GAPS = "pass drop_missing=True (--drop-missing) to leave out such cells, or fill the gap"


@dataclass(frozen=True, kw_only=True)
class CellAnomalies(Anomalies):
    """A cell that is NaN at all the `kept` steps is left out, and with `drops_gaps` one that is NaN at any.

    `locate(row, step)` words a place.
    """

    locate: Callable[[int, int], str]
    kept: np.ndarray
    drops_gaps: bool
    baseline: Baseline | None

    def usable(self, values: np.ndarray, refuse: Callable[[], None]) -> tuple[np.ndarray, np.ndarray, int]:
        values = _compressed(self.kept, values, axis=1)
        present, n_gapped = ~np.isnan(values[:, 0]), 0
        if self.drops_gaps:
            missing = np.isnan(values)
            present = ~missing.any(axis=1)
            n_gapped = int(np.count_nonzero(~present & ~missing.all(axis=1)))
        elif not present.all() and (np.isnan(values).all(axis=1) == present).any():
            refuse()
        return _compressed(present, values, axis=0), present, n_gapped

    def remove_more(self, centred: np.ndarray) -> np.ndarray | None:
        return None if self.baseline is None else self.baseline.remove_from(centred.T)

    def refuse(self, block: Block, start: int, stop: int) -> None:
        values = side_by_side(block.rows(start, stop).pieces)
        missing = np.isnan(values[:, self.kept])
        left_out = missing.any(axis=1) if self.drops_gaps else missing.all(axis=1)
        bad = ~np.isfinite(values) & self.kept & ~left_out[:, None]
        if not bad.any():
            raise ValueError("the field's values are too large to subtract; scale it down")
        row, step = map(int, np.unravel_index(np.argmax(bad), bad.shape))
        where = self.locate(getattr(block.place, "first_row", 0) + start + row, step)
        if not np.isnan(values[row, step]):
            raise ValueError(f"the field is infinite at {where}; replace that value, or mask its cell")
        raise ValueError(f"the field is missing at {where}, but not at every step of that cell; {CURE_FOR_GAPS}")


def _compressed(wanted: np.ndarray, values: np.ndarray, axis: int) -> np.ndarray:
    """It keeps the order in memory, which takes a fraction of the time."""
    if wanted.all():
        return values
    return np.compress(wanted, values, axis) if values.flags.c_contiguous else np.compress(wanted, values.T, 1 - axis).T


def steps_with_values(blocks: Iterable[Block], first_row: int | None) -> np.ndarray:
    return reduce(np.logical_or, (~np.isnan(side_by_side(block.pieces)).all(axis=0) for block in blocks))
