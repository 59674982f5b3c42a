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
    """Some rows. `present` tells which count, and the rest is of those alone. `fitted` is from `remove_more`."""

    present: np.ndarray
    block: Block
    mean: np.ndarray
    scale: np.ndarray
    fitted: np.ndarray | None
    n_gapped: int


@dataclass(frozen=True)
class Anomalies:
    """How rows become deviations from their own means. `shares` are the weights of the columns, if they differ.

    To `standardize`, a row is constant if it varies by no more than `rounding` times what was taken off it.
    A field's cells refine the three methods at the end.
    """

    standardize: bool
    rounding: float
    shares: np.ndarray | None = None

    def blocks(self, block: Block) -> Iterator[Block]:
        return (slab.block for slab in self.slabs(block))

    def slabs(self, block: Block) -> Iterator[CentredSlab]:
        rows = max(_SLAB_BYTES // (block.width * block.dtype.itemsize), _FEWEST_ROWS_PER_COLUMN * block.width)
        for start, stop in pairwise(np.linspace(0, block.height, max(block.height // rows, 1) + 1, dtype=int)):
            yield self._slab(block, start, stop)

    def _slab(self, block: Block, start: int, stop: int) -> CentredSlab:
        rows, refuse = block.rows(start, stop), partial(self.refuse, block, start, stop)
        values, present, n_gapped = self.usable(side_by_side(rows.pieces), refuse)
        shares = np.ones(values.shape[1]) if self.shares is None else self.shares
        with one_blas_thread, np.errstate(all="ignore"):
            # Less one of its own values first, a constant row becomes exact zeros.
            origin = values[:, shares.argmax()].astype(block.dtype)
            centred = np.subtract(values, origin[:, None], dtype=block.dtype)
            centred -= (rest := centred @ (shares / shares.sum()))[:, None]
            if not np.isfinite(rest).all():
                refuse()
            if self.shares is not None:
                centred *= np.sqrt(shares)
            whole = _deviations(centred, shares) if self.standardize else None
            fitted = self.remove_more(centred)
        mean, scale = origin + rest, np.ones(len(centred))
        if whole is not None:
            deviation = whole if fitted is None else _deviations(centred, shares)
            varies = deviation > self.rounding * (abs(mean) + whole - deviation)
            scale[varies] = deviation[varies]
            centred *= (varies / scale)[:, None]
        weights = None if rows.weights is None else rows.weights[present]
        centred_block = Block([centred], block.dtype, block.place, weights=weights)
        return CentredSlab(present, centred_block, mean, scale, fitted, n_gapped)

    def usable(self, values: np.ndarray, refuse: Callable[[], None]) -> tuple[np.ndarray, np.ndarray, int]:
        """The values that count, which rows those are, and how many rows were left out for a gap."""
        return values, np.ones(len(values), bool), 0

    def remove_more(self, centred: np.ndarray) -> np.ndarray | None:
        """Takes a fit off the centred rows, in place. It gives the coefficients, with a column for each row."""
        return None

    def refuse(self, block: Block, start: int, stop: int) -> None:
        """Raises the error for those rows, which do not add up to finite numbers."""
        block.diagnose()


def _deviations(centred: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.asarray(column_norms(centred.T) / np.sqrt(shares.sum()))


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
