"""The leading patterns of a matrix whose rows are series: a field's cells in time, or a wide table's columns.

Each row is centred alone, so that needs no pass. One pass gives R, and another the rows times its singular vectors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...engine import Engine, Passes, SerialEngine
from ...kernel import Block, column_norms, one_blas_thread, times_as_block
from ...linalg.svd import left_vectors
from ...rows import Request, RowBlocks, side_by_side

# Rows are centred this many at a time, but enough to outweigh the merge of their R.
_SLAB_BYTES, _FEWEST_ROWS_PER_COLUMN = 16 << 20, 8
# The largest row's rounding reaches all the others, so a singular value under this share of the first has few digits.
LEAST_SHARE_BY_ROWS = 1e-10


class CentredSlab(NamedTuple):
    """Some rows. `present` tells which have numbers, and the rest is of those alone."""

    present: np.ndarray
    block: Block
    mean: np.ndarray
    scale: np.ndarray


@dataclass(frozen=True)
class Anomalies:
    """How rows become deviations from their own means. `shares` are the weights of the columns, if they differ.

    To `standardize`, a row is constant if it varies by no more than `rounding` times its mean.
    With `locate(row, column)`, which words a place, a row that is all NaN is left out.
    """

    standardize: bool
    rounding: float
    shares: np.ndarray | None = None
    locate: Callable[[int, int], str] | None = None

    def blocks(self, block: Block) -> Iterator[Block]:
        return (slab.block for slab in self.slabs(block))

    def slabs(self, block: Block) -> Iterator[CentredSlab]:
        rows = max(_SLAB_BYTES // (block.width * block.dtype.itemsize), _FEWEST_ROWS_PER_COLUMN * block.width)
        for start, stop in pairwise(np.linspace(0, block.height, max(block.height // rows, 1) + 1, dtype=int)):
            yield self._slab(block, start, stop)

    def _slab(self, block: Block, start: int, stop: int) -> CentredSlab:
        rows = block.rows(start, stop)
        values, shares = side_by_side(rows.pieces), np.ones(block.width) if self.shares is None else self.shares
        present = np.ones(len(values), bool) if self.locate is None else ~np.isnan(values[:, 0])
        if not present.all():
            if (np.isnan(values).all(axis=1) == present).any():
                self._refuse(block, start, values)
            values = values[present] if values.flags.c_contiguous else np.compress(present, values.T, axis=1).T

        with one_blas_thread, np.errstate(all="ignore"):
            # Less one of its own values first, a constant row becomes exact zeros.
            origin = values[:, shares.argmax()].astype(block.dtype)
            centred = np.subtract(values, origin[:, None], dtype=block.dtype)
            centred -= (rest := centred @ (shares / shares.sum()))[:, None]
        if not np.isfinite(rest).all():
            self._refuse(block, start, side_by_side(rows.pieces))
        if self.shares is not None:
            centred *= np.sqrt(shares)
        mean, scale = origin + rest, np.ones(len(centred))
        if self.standardize:
            deviation = column_norms(centred.T) / np.sqrt(shares.sum())
            varies = deviation > self.rounding * abs(mean)
            scale[varies] = deviation[varies]
            centred *= (varies / scale)[:, None]
        weights = None if rows.weights is None else rows.weights[present]
        return CentredSlab(present, Block([centred], block.dtype, block.place, weights=weights), mean, scale)

    def _refuse(self, block: Block, start: int, values: np.ndarray) -> None:
        if self.locate is None:
            block.diagnose()
        bad = ~np.isfinite(values) & ~np.isnan(values).all(axis=1, keepdims=True)
        if not bad.any():
            raise ValueError("the field's values are too large to subtract; scale it down")
        row, column = map(int, np.unravel_index(np.argmax(bad), bad.shape))
        where = self.locate(getattr(block.place, "first_row", 0) + start + row, column)
        if not np.isnan(values[row, column]):
            raise ValueError(f"the field is infinite at {where}; replace that value, or mask its cell")
        raise ValueError(
            f"the field is missing at {where}, but not at every step of that cell; fill the gap, drop that step, "
            "or mask the whole cell"
        )


def slabs_times(passes: Passes, anomalies: Anomalies, vh: np.ndarray) -> list[CentredSlab]:
    """This process's slabs, each with its block times V."""
    found = passes.collect(partial(_slabs_times, anomalies, np.ascontiguousarray(vh.conj().T)))
    return [slab for slabs in found for slab in slabs]


def _slabs_times(anomalies: Anomalies, v: np.ndarray, block: Block) -> list[CentredSlab]:
    return [slab._replace(block=times_as_block(slab.block, v)) for slab in anomalies.slabs(block)]


def patterns(engine: Engine, slabs: list[CentredSlab], count: int, s: np.ndarray) -> np.ndarray:
    """The first left singular vectors, with a row for each that is present in the slabs."""
    local = engine if engine.team.is_shared else SerialEngine()  # the slabs are in memory
    blocks = [slab.block for slab in slabs]
    weights = RowBlocks(block.weights[:, 0] for block in blocks if block.weights is not None) or None
    rows = Request(RowBlocks(block.unweighted()[:, :count] for block in blocks), weights=weights, factored=False)
    return np.asarray(left_vectors(local, local.passes(rows, reread=True), None, count, s))
