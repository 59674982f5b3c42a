"""Input that comes already cut into shards, of which each worker or rank reads its own."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import accumulate
from typing import Any, Generic, NamedTuple, Unpack

import numpy as np

from ..hints import T
from ..kernel import KEY_OPERANDS, Block, BlockOptions, RowKeys
from ..text import warn
from .exact import ColumnTypes, ExactRead
from .labelled import Labelled
from .operand import Named, Operand

Shard = Iterable[Block]  # which can be pickled, and read again


class Sharded(Operand):
    """Some columns of a source. `source` is the same text for all selections of one, in every process."""

    on_disk = True
    source: str
    drops_rows: bool
    selection: str  # which of its columns
    doubt_of_order: str | None = None  # why other readers may give its rows in another order

    @property
    def shard_heights(self) -> Sequence[float]:
        """NaN where only reading can tell."""
        raise NotImplementedError

    @property
    def most_rows(self) -> float:
        """The rows before any are dropped, or NaN."""
        raise NotImplementedError

    def shards(
        self, given: Mapping[str, Any], dtype: np.dtype, **block_options: Unpack[BlockOptions]
    ) -> Sequence[Shard]:
        """Of [1 a b], from selections of this source, which are read in one pass."""
        raise NotImplementedError

    def labelled_shards(self, columns: Sequence[int]) -> Sequence[Iterable[dict[int, Labelled]]]:
        """Each block of each shard has those columns, and may have rows that `shards` drops."""
        raise NotImplementedError

    @property
    def column_types(self) -> ColumnTypes:
        raise NotImplementedError

    def exact_shards(self, given: Mapping[str, "Sharded"]) -> Sequence[Callable[[], ExactRead]]:
        """Each reads one shard, from selections of this source, with nothing rounded or encoded."""
        raise NotImplementedError

    def alone(self) -> Sequence[Shard]:
        """Of itself and no other operand. See `only_operand`."""
        return self.shards({self.name if self.name in KEY_OPERANDS else "a": self}, self.dtype)


def only_operand(block: Block, ndim: int) -> np.ndarray | RowKeys:
    """What a block of `Sharded.alone` holds."""
    if block.keys:
        return next(iter(block.keys.values()))
    return block.dense() if ndim == 2 else block.dense()[:, 0]


def one_source(given: Mapping[str, Any]) -> Sharded | None:
    """a, if every operand is a selection of its source."""
    sources = {x.source if isinstance(x, Sharded) else None for x in given.values()}
    return next(iter(given.values())) if len(sources) == 1 and None not in sources else None


def check_can_pair(given: Mapping[str, object], *, again: bool = False) -> None:
    sharded = [x for x in given.values() if isinstance(x, Sharded)]
    if again and any(x.drops_rows for x in sharded):
        raise ValueError(
            "a matrix that was opened with drop_missing loses other rows each time that other columns are read, so "
            "b cannot be paired with a factorization; use lstsq or regress, or open it without drop_missing"
        )
    if one_source(given) is None and any(x.drops_rows for x in sharded):
        raise ValueError(
            "a matrix that was opened with drop_missing pairs only with selections of itself, since nothing else "
            "loses the same rows; take all the operands from it, or open it without drop_missing"
        )
    if len(sharded) < len(given) and (doubt := next(filter(None, (x.doubt_of_order for x in sharded)), None)):
        warn(f"rows are paired by position, and {doubt}; if the other operand came from these files, select it here")


class Share(NamedTuple):
    """A process's place among those that read a source. `gathered(work)` joins all their lists from `work`."""

    rank: int = 0
    size: int = 1
    gathered: Callable[[Callable[[], list[int]]], list[int]] = lambda work: work()

    def of(self, items: Sequence[T]) -> Sequence[T]:
        return items[len(items) * self.rank // self.size : len(items) * (self.rank + 1) // self.size]


def own_rows(given: Mapping[str, Sharded], share: Share) -> dict[str, Iterable[Operand]]:
    """Streams of the same rows of each: those of the first one's share. Unlike text files cost a pass to count."""
    if one_source(given) or share.size == 1:
        return {name: Rereadable(partial(_named_blocks, x, share.of(x.alone()))) for name, x in given.items()}
    starts = {name: list(accumulate(_counted(x, share), initial=0)) for name, x in given.items()}
    (leader, bounds), *others = starts.items()
    own = share.of(range(len(bounds) - 1))
    start, stop = bounds[own[0]] if own else 0, bounds[own[-1] + 1] if own else 0
    for name, each in others:
        if each[-1] != bounds[-1]:
            raise ValueError(f"row counts differ: {leader} has {bounds[-1]} rows and {name} has {each[-1]}")
    streams: dict[str, Iterable[Operand]] = {}
    for name, x in given.items():
        needed = [i for i, first in enumerate(starts[name][:-1]) if first < stop and starts[name][i + 1] > start]
        shards = x.alone()[needed[0] : needed[-1] + 1] if needed else []
        skipped = start - starts[name][needed[0]] if needed else 0
        streams[name] = Rereadable(partial(_named_blocks, x, shards, skipped, stop - start))
    return streams


def _counted(x: Sharded, share: Share) -> list[int]:
    if not any(map(math.isnan, x.shard_heights)):
        return list(map(int, x.shard_heights))
    return share.gathered(lambda: [sum(block.height for block in shard) for shard in share.of(x.alone())])


class Rereadable(Generic[T]):
    """A stream that `start` begins anew for each reading."""

    def __init__(self, start: Callable[[], Iterator[T]]) -> None:
        self._start = start

    def __iter__(self) -> Iterator[T]:
        return self._start()


def _named_blocks(x: Sharded, shards: Sequence[Shard], start: int = 0, count: int = 2**62) -> Iterator[Operand]:
    """`count` rows of some shards, from row `start` on."""
    for block in (block for shard in shards for block in shard):
        first, last = (min(max(each, 0), block.height) for each in (start, start + count))
        rows = Named(only_operand(block.take(slice(first, last)), x.ndim), x.name, x.names)
        rows.made_up_names = x.made_up_names
        yield rows
        start -= block.height
