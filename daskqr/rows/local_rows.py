"""The rows that one process holds, as Blocks for the kernel."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..hints import Input, Piece
from ..kernel import Block, Place
from .dtypes import working_dtype
from .factored_rows import FactoredRows
from .kinds.daskqr import is_from_files
from .labels import warn_reordered
from .pairing import paired
from .recognition import recognise
from .request import Layout, Request
from .sharded import Shard, Sharded, Share, check_can_pair, one_source, own_rows
from .streams import Follower, OperandBlock, Streams

Progress = Callable[[Sequence[Shard]], Iterable[Shard]]


class LocalRows:
    """An iterable of Blocks of [1 a b]. Once it has given one, it has their `layout`.

    With `whole`, NumPy arrays are not cut. `progress` wraps the list of shards, where there is one.
    An `outline` of a is read in its place.
    """

    def __init__(
        self, request: Request, *, whole: bool = True, progress: Progress = iter, outline: Input | None = None
    ) -> None:
        self.layout: Layout | None = None
        self._request, self._whole, self._progress = request, whole and not request.key_names, progress
        self._outline, self._followers = outline, (request.b_name, "weights", *request.key_names)
        self._streams: Streams | None = None
        self._shards: Sequence[Shard] | None = None
        sharded = {name: recognise(x, name) for name, x in request.arguments.items() if is_from_files(x)}
        self._arguments: dict[str, Any] = request.arguments | sharded
        self.sources = {name: f"{x.source} {x.selection}" for name, x in sharded.items() if isinstance(x, Sharded)}

    def take(self, share: Share) -> "LocalRows":
        """Of what comes in shards, keeps to this share. Other input is this process's own already."""
        request = self._request
        if self._outline is None and one_source(self._arguments):
            given = paired(self._arguments, fitted=request.columns)
            self._note(0, layout := Layout.of(given["a"], given.get(request.b_name)))
            request.check_size(self._arguments["a"].most_rows, layout)
            self._shards = share.of(self._arguments["a"].shards(given, request.dtype(layout), **request.block_options))
        elif self.sources:
            check_can_pair(self._arguments)
            self._arguments |= own_rows({name: self._arguments[name] for name in self.sources}, share)
        return self

    def __iter__(self) -> Iterator[Block]:
        if self._shards is not None:
            return (block for shard in self._progress(self._shards) for block in shard)
        return self._paired_blocks()

    def _paired_blocks(self) -> Iterator[Block]:
        request = self._request
        arguments = self._arguments if self._outline is None else self._arguments | {"a": self._outline}
        self._streams = Streams(arguments, request, whole=self._whole)
        readers = self._streams.readers
        followers = {name: Follower(readers[name], name) for name in self._followers if name in readers}
        b, weights, first_row = followers.get(request.b_name), followers.get("weights"), 0
        for i, (a, pieces) in enumerate(_cut_for(b, readers["a"]) if b and not request.gives_rows else readers["a"]):
            height = pieces[0].shape[0]
            if height == 0 and b and b.source is None:
                continue  # it says nothing of b's shape or dtype, so this rank goes by the others
            targets = [b.take(height)] if b else []
            layout = Layout.of(a, b.source if b else None, width=sum(piece.shape[1] for piece in pieces))
            for rows in targets:  # a later block of b may differ from its first
                both = np.promote_types(layout.input_dtype, working_dtype(rows.dtype, request.b_name))
                layout = dataclasses.replace(layout, input_dtype=both, b_row=rows.shape[1:])
            self._note(i, layout)
            request.check_size(first_row + height, layout)
            place = Place(f"block {i}", first_row, counted="of this process's rows")
            keys = {name: followers[name].take(height) for name in request.key_names}
            yield self._block(layout, pieces, targets, place, weights=weights and weights.take(height), keys=keys)
            first_row += height
        for follower in followers.values():
            follower.finish()

    def empty_block(self, layout: Layout) -> Block:
        b = [] if layout.b_row is None else [np.empty((0, *layout.b_row), layout.input_dtype)]
        keys = dict.fromkeys(self._request.key_names, np.empty(0))
        return self._block(layout, [np.empty((0, layout.width), layout.dtype)], b, Place("no block"), keys=keys)

    def _block(self, layout: Layout, a: list[Piece], b: list[Piece], place: Place, **by_row: Any) -> Block:
        return Block(a, self._request.dtype(layout), place, b=b, **by_row, **self._request.block_options)

    def _note(self, block: int, layout: Layout) -> None:
        if self.layout is None:
            self._request.check(layout)
            self.layout = layout
        for fact in dataclasses.fields(layout) if layout != self.layout else ():
            old, new = getattr(self.layout, fact.name), getattr(layout, fact.name)
            if old is None and new is not None:
                self.layout = dataclasses.replace(self.layout, **{fact.name: new})
            elif new is not None and old != new and fact.name != "column_dtypes":
                what = fact.metadata["what"].format(b=self._request.b_name)
                raise ValueError(f"{what} changes: block {block} has {new}, but earlier ones have {old}")

    def factored_rows(self) -> FactoredRows:
        """Once the rows are read: what it takes to pair others with them later."""
        return FactoredRows(self._request.a, self._streams.arrays.get("a") if self._streams else None)

    def label_tally(self) -> list[int]:
        """Once the rows are read: numbers that add up over processes, for `warn_of_tally`."""
        if self._streams is None or len(self._request.arguments) == 1:
            return []
        pairs = map(self._streams.fingerprints, self._followers)
        return [number for a, other in pairs for number in ((a.content - other.content) % 2**64, a != other)]

    def warn_of_tally(self, tally: list[int]) -> None:
        """A label of one process's a may be in another's b, so only the sums can tell."""
        for name, unmatched, differences in zip(self._followers, tally[::2], tally[1::2], strict=False):
            if differences and not unmatched:
                warn_reordered(name)


def _cut_for(b: Follower, reader: Iterator[OperandBlock]) -> Iterator[OperandBlock]:
    """a's rows, in blocks whose b fits in memory."""
    for a, pieces in reader:
        fewest = 4 * sum(math.prod(piece.shape[1:]) for piece in pieces)
        while (height := b.rows_to_take(pieces[0].shape[0], fewest)) < pieces[0].shape[0]:
            yield OperandBlock(a, [piece[:height] for piece in pieces])
            pieces = [piece[height:] for piece in pieces]
        yield OperandBlock(a, pieces)
