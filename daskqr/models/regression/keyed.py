"""One pass that keeps a mean for each key, and a triangle for each or one for all. Start at `reduce_by_key`."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...engine import Engine, Passes, Reduction
from ...kernel import Block, Centred, KeyList, Summary, merge_pairwise, united
from ...rows import max_r_gib

# A slab may be sorted by key in a copy. A small one stays in cache, but each slab costs a merge for each of its keys.
_FEWEST_SLAB_BYTES, _MOST_SLAB_BYTES, _ROWS_PER_KEY = 4 << 20, 128 << 20, 128


class KeyedSummary(NamedTuple):
    """All that is kept of some rows of [a b]. `n_skipped` counts those that were left out for a missing value."""

    keys: KeyList
    centred: Centred
    n_skipped: int = 0

    def merged(self, later: "KeyedSummary") -> "KeyedSummary":
        keys, (own_places, later_places) = united([self.keys, later.keys])
        _check_memory(len(keys.ids), self.centred.width, shared=self.centred.shared)
        centred = self.centred.merged(later.centred, own_places, later_places, len(keys.ids))
        return KeyedSummary(keys, centred, self.n_skipped + later.n_skipped)


def reduce_by_key(engine: Engine, passes: Passes, operand: str, *, shared: bool) -> KeyedSummary:
    """`operand` names the keys. With `shared` there is one triangle for all."""
    found = passes.total(_Summarizer(operand, shared), KeyedSummary.merged)
    counts = Summary(np.empty((0, found.centred.width)), int(found.centred.means.counts.sum()), found.n_skipped)
    engine.hooks.on_reduction(Reduction.of(counts, passes.layout))
    return found


def gib_of(count: int, width: int, *, shared: bool = False) -> float:
    """Of the summary of that many keys."""
    return count * (2 * width + 2 + (0 if shared else width**2)) * 8 / 2**30


def _check_memory(count: int, width: int, *, shared: bool) -> None:
    if (gib := gib_of(count, width, shared=shared)) > max_r_gib():
        raise ValueError(
            f"there are too many keys: with {width:,} columns in a and b, the {'means' if shared else 'triangles'} of "
            f"the first {count:,} take {gib:,.3g} GiB, and a merge holds several sets. The limit is {max_r_gib():g} "
            "GiB. Use fewer columns or coarser keys, or raise DASKQR_MAX_R_GIB"
        )


@dataclass(frozen=True)
class _Summarizer:
    operand: str
    shared: bool

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> KeyedSummary | None:
        return merge_pairwise((each for block in blocks for each in self._of_block(block)), KeyedSummary.merged)

    def _of_block(self, block: Block) -> Iterator[KeyedSummary]:
        if block.n_rows < block.height:  # the means would not show a NaN in a row of no weight
            block.check_finite()
        row_bytes, count = 8 * block.width, len(block.keys[self.operand].keys.ids)
        wanted = min(max(_ROWS_PER_KEY * count * row_bytes, _FEWEST_SLAB_BYTES), _MOST_SLAB_BYTES)
        height = max(wanted // row_bytes, 4 * block.width)
        for first in range(0, max(block.height, 1), height):
            slab = block.take(slice(first, first + height))
            keys, sizes = slab.keys[self.operand].in_use()
            _check_memory(len(sizes), block.width, shared=self.shared)
            centred = Centred.of_rows(slab, keys.places, sizes, shared=self.shared)
            if not centred.is_finite:
                block.diagnose()
            yield KeyedSummary(keys.keys, centred, 0 if first else block.n_skipped)
