"""The leading patterns of a matrix whose rows are series: a field's cells in time, or a wide table's columns.

Each row is centred alone, so that needs no pass. One pass gives R, and another the rows times its singular vectors.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import Block
from ..kernel.sketch import times_as_block
from ..rows.operand import side_by_side
from ..rows.request import Request
from ..rows.streams import RowBlocks
from .engine import Engine
from .passes import Passes
from .scaling import column_norms
from .singular import left_vectors

# Rows are centred this many at a time, but enough to outweigh the merge of their R.
_SLAB_BYTES, _FEWEST_ROWS_PER_COLUMN = 16 << 20, 8
# The largest row's rounding reaches all the others, so a singular value under this share of the first has few digits.
LEAST_SHARE_BY_ROWS = 1e-10


class Band(NamedTuple):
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
        return (band.block for band in self.bands(block))

    def bands(self, block: Block) -> Iterator[Band]:
        rows = max(_SLAB_BYTES // (block.width * block.dtype.itemsize), _FEWEST_ROWS_PER_COLUMN * block.width)
        for start, stop in pairwise(np.linspace(0, block.height, max(block.height // rows, 1) + 1, dtype=int)):
            yield self._band(block, start, stop)

    def _band(self, block: Block, start: int, stop: int) -> Band:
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
        return Band(present, Block([centred], block.dtype, block.place, weights=weights), mean, scale)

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


def bands_times(passes: Passes, anomalies: Anomalies, vh: np.ndarray) -> list[Band]:
    """This process's bands, each with its block times V."""
    found = passes.collect(partial(_bands_times, anomalies, np.ascontiguousarray(vh.conj().T)))
    return [band for bands in found for band in bands]


def _bands_times(anomalies: Anomalies, v: np.ndarray, block: Block) -> list[Band]:
    return [band._replace(block=times_as_block(band.block, v)) for band in anomalies.bands(block)]


def patterns(engine: Engine, bands: list[Band], count: int, s: np.ndarray) -> np.ndarray:
    """The first left singular vectors, with a row for each that is present in the bands."""
    local, blocks = engine.in_memory(), [band.block for band in bands]
    weights = RowBlocks(block.weights[:, 0] for block in blocks if block.weights is not None) or None
    rows = Request(RowBlocks(block.unweighted()[:, :count] for block in blocks), weights=weights, factored=False)
    return np.asarray(left_vectors(local, local.passes(rows, reread=True), None, count, s))
