"""A rank's own rows as Blocks for the kernel, and what the ranks must agree on about them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..kernel.block import Block, Place
from ..rows.dtypes import in_double, working_dtype
from ..rows.labels import warn_reordered
from ..rows.limits import check_width, max_r_gib
from ..rows.names import Columns
from ..rows.streams import Follower, Streams
from .runtime import load_mpi

_FOLLOWERS = ("b", "weights")


class LocalRows:
    """An iterable of Blocks of [1 a b], which records in `facts` what all ranks must agree on."""

    def __init__(
        self,
        facts: dict[str, Any],
        a: Any,
        b: Any = None,
        weights: Any = None,
        *,
        intercept: bool = False,
        double: bool = False,
        extended: bool = False,
        fitted: Columns | None = None,
        whole: bool = True,
        gives_rows: bool = False,
    ) -> None:
        self._facts, self._arguments = facts, {"a": a, "b": b, "weights": weights}
        self._double, self._fitted, self._whole, self._gives_rows = double, fitted, whole, gives_rows
        self._options: dict[str, Any] = {"intercept": intercept, "extended": extended}

    def __iter__(self) -> Iterator[Block]:
        self._streams = Streams(self._arguments, fitted=self._fitted, whole=self._whole, gives_rows=self._gives_rows)
        readers = self._streams.readers
        b, weights = (Follower(readers[name], name) if name in readers else None for name in _FOLLOWERS)
        first_row = 0
        for i, (a, pieces) in enumerate(readers["a"]):
            height, dtype = pieces[0].shape[0], a.dtype
            if height == 0 and b and b.source is None:
                continue  # it says nothing of b's shape or dtype, so this rank goes by the others
            targets = [b.take(height)] if b else []
            self._note(i, "the column count", sum(piece.shape[1] for piece in pieces))
            self._note(i, "the dtype", dtype.name)
            self._note(i, "the column names", a.names)
            self._note(i, "the dimension of the columns", Columns.of(a).dim)
            self._facts.setdefault("the columns' dtypes", a.column_dtypes)
            if b and b.source:
                dtype = np.result_type(dtype, b.source.dtype, working_dtype(targets[0].dtype, "b"))
                self._note(i, "the dtype of a and b", dtype.name)
                self._note(i, "the shape of a row of b", targets[0].shape[1:])
                self._note(i, "the column names of b", b.source.names if b.source.width > 1 else None)
            block = Block(
                pieces,
                in_double(dtype) if self._double else dtype,
                Place(f"block {i}", first_row),
                b=targets,
                weights=weights.take(height) if weights else None,
                **self._options,
            )
            check_width(first_row + height, block.width, block.dtype, max_r_gib())
            yield block
            first_row += height
        for follower in filter(None, (b, weights)):
            follower.finish()

    def warn_if_reordered(self, comm: Any) -> None:
        """Collective, once the rows are read: a label of one rank's a may be in another rank's b."""
        pairs = [self._streams.fingerprints(name) for name in _FOLLOWERS]
        tally = np.array([[a.content, other.content, a != other] for a, other in pairs], np.uint64)
        comm.Allreduce(load_mpi().IN_PLACE, tally)
        for name, (content, other_content, ranks_that_differ) in zip(_FOLLOWERS, tally, strict=True):
            if ranks_that_differ and content == other_content:
                warn_reordered(name)

    def _note(self, block: int, name: str, value: Any) -> None:
        if value is not None and self._facts.setdefault(name, value) != value:
            raise ValueError(f"{name} changes: block {block} has {value}, but earlier ones have {self._facts[name]}")
