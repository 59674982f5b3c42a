"""Operands read on the calling thread, a block at a time. Each may be an array, or a stream of row blocks."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import accumulate, chain, islice, pairwise, repeat
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from ..hints import Input, Piece, T
from .kinds.daskqr import listed_files_error
from .kinds.scipy import Sparse
from .labels import Fingerprint, fingerprint, joined
from .limits import check_width, max_r_gib
from .names import Columns, like_first
from .operand import Named, Operand, side_by_side
from .pairing import Operands, paired
from .recognition import pieces_of, recognise
from .request import Request
from .sharded import Rereadable, Sharded

_READ_BYTES = 32 << 20


class OperandBlock(NamedTuple):
    """Some rows of `source`, in memory."""

    source: Operand
    pieces: list[Piece]


class RowBlocks(list[Input]):
    """A list that is known to hold blocks, where a plain list of vectors would be taken for the rows of a matrix."""


def is_stream(x: object, block_ndim: int = 2) -> TypeGuard[Iterable[object]]:
    """Whether x holds row blocks, not rows. A list does if its items have `block_ndim` or more axes."""
    if isinstance(x, list | tuple):
        return isinstance(x, RowBlocks) or not x or _ndim(x[0]) >= block_ndim
    arraylike = hasattr(type(x), "shape") or hasattr(type(x), "__array__") or isinstance(x, str | bytes | range)
    return isinstance(x, Iterable) and not arraylike


def mapped(function: Callable[[object], T], stream: Iterable[object]) -> Iterable[T]:
    """Like `map`, but it can be read again if the stream can."""
    return map(function, stream) if isinstance(stream, Iterator) else Rereadable(partial(map, function, stream))


def put_back(first: list[T], rest: Iterator[T]) -> Iterator[T]:
    """It empties the list, so as not to hold a block that it has given."""
    return chain((first.pop(0) for _ in range(len(first))), rest)


def peeked(stream: Iterable[T]) -> tuple[Iterable[T], list[T]]:
    """What takes the stream's place, and a list of its first block if it has one. No block is read twice for it."""
    if isinstance(stream, list | tuple):
        return stream, list(stream[:1])
    first = list(islice(rest := iter(stream), 1))
    begun = put_back(first.copy(), rest)
    readings = chain([begun], map(iter, repeat(stream)))
    return begun if isinstance(stream, Iterator) else Rereadable(readings.__next__), first


def _block_ndim(x: Any, a: Input) -> int:
    """A list of vectors is the rows of a matrix if it can be: if a is an array, and may be as long."""
    rows = getattr(a, "shape", ())[:1] if isinstance(x, list | tuple) else ()
    return 1 if is_stream(a) or (rows and isinstance(rows[0], int) and rows[0] != len(x)) else 2


def _ndim(x: object) -> int:
    return getattr(x, "ndim", None) or len(getattr(x, "shape", ())) or int(hasattr(x, "null_count"))


class Streams:
    """One reading of a call's arguments. `readers` has an iterator of OperandBlock for each, and `arrays` the
    operands that are no streams.

    With `whole`, NumPy arrays are not cut.
    """

    def __init__(self, arguments: dict[str, Any], request: Request, *, whole: bool = True) -> None:
        a, fitted = arguments["a"], request.columns
        streams = {name: x for name, x in arguments.items() if is_stream(x, 2 if name == "a" else _block_ndim(x, a))}
        self._fitted, self._whole, self._alone = fitted, whole, len(arguments) == 1
        self._factored = request.factored
        # A slice of sparse rows is a copy, which takes longer than their product.
        self._uncut = (Operand, Named, Sparse) if request.gives_rows and not request.factored else (Operand, Named)
        self.arrays = paired(
            {name: x for name, x in arguments.items() if name not in streams},
            fitted=fitted,
            alone=not streams,
            gives_rows=request.gives_rows,
            factored=request.factored,
        )
        labelled = [name for name in arguments if name in streams or self.arrays[name].has_row_labels]
        self._labels: dict[str, list[Fingerprint]] = (
            {name: [] for name in labelled} if "a" in labelled and len(labelled) > 1 else {}
        )
        self.readers = self._read(self.arrays) | {name: self._read_stream(x, name) for name, x in streams.items()}

    def _read_stream(self, items: Iterable[object], name: str) -> Iterator[OperandBlock]:
        first = Columns()
        by_fit = name == "a" and self._fitted.names is not None
        for i, item in enumerate(items):
            if isinstance(x := recognise(item, name), Sharded):
                raise listed_files_error(name)
            x = x if by_fit else like_first(x, first, f"block {i} of {name}")
            first = Columns.of(x) if first == Columns() else first
            given = paired({name: x}, fitted=self._fitted, alone=self._alone, factored=self._factored)
            if name in self._labels and x.row_labels is not None:
                self._labels[name].append(fingerprint(x.row_labels))
            yield from self._read(given)[name]

    def _read(self, given: Operands) -> dict[str, Iterator[OperandBlock]]:
        readers = {name: self._read_slices(x) for name, x in given.items() if x.lazy is None}
        if lazy := [x for x in given.values() if x.lazy is not None]:
            from .lazy.in_order import row_chunks

            compared = [x for x in lazy if x.lazy_labels is not None and x.name in self._labels]
            chunks = row_chunks([x.lazy for x in lazy] + [x.lazy_labels for x in compared])
            labels = dict(zip(compared, chunks[len(lazy) :], strict=True))
            readers |= {
                x.name: self._read_chunks(x, each, labels.get(x)) for x, each in zip(lazy, chunks, strict=False)
            }
        return readers

    def _read_slices(self, x: Operand) -> Iterator[OperandBlock]:
        if self._whole and type(x) in self._uncut:
            yield OperandBlock(x, x.read(0, x.shape[0]))
            return
        if x.name == "a" and x.factored:  # before a block of it is read
            check_width(x.shape[0], x.width, x.dtype, max_r_gib())
        for start, stop in pairwise(accumulate(x.heights(_READ_BYTES), initial=0)):
            yield OperandBlock(x, x.read(start, stop))

    def _read_chunks(
        self, x: Operand, chunks: Iterator[list[object]], labels: Iterator[list[Fingerprint]] | None
    ) -> Iterator[OperandBlock]:
        for row in chunks:
            if labels is not None:  # in step, or the partitions would wait in memory
                self._labels[x.name] += next(labels)
            yield OperandBlock(x, [piece for chunk in row for piece in pieces_of(chunk, x.name)])

    def fingerprints(self, name: str) -> tuple[Fingerprint, Fingerprint]:
        """Once all is read: those of a's labels and of that operand's. Both are blank where there is no doubt."""
        in_memory = [getattr(self.arrays.get(each), "row_labels", None) for each in ("a", name)]
        if name in self._labels and not (in_memory[0] is not None and in_memory[0].equals(in_memory[1])):
            first, second = (
                joined(self._labels[each]) if labels is None else fingerprint(labels)
                for each, labels in zip(("a", name), in_memory, strict=True)
            )
            if first.n_rows == second.n_rows:
                return first, second
        return Fingerprint(), Fingerprint()


class Follower:
    """Hands out the rows of b, or of the weights, in step with those of a."""

    def __init__(self, reader: Iterator[OperandBlock], name: str) -> None:
        self._name, self._taken = name, 0
        self._pieces = (side_by_side(rows.pieces) for rows in reader)
        first = next(reader, None)
        self.source = None if first is None else first.source
        self._rest: np.ndarray = np.empty(0) if first is None else side_by_side(first.pieces)

    def rows_to_take(self, wanted: int, fewest: int) -> int:
        """How many of those rows to take at once, if they are too wide to hold together."""
        row_bytes = self._rest.itemsize * math.prod(self._rest.shape[1:])
        return min(wanted, max(len(self._rest), _READ_BYTES // max(row_bytes, 1), fewest, 1))

    def take(self, count: int) -> np.ndarray:
        found = [self._rest]
        while sum(map(len, found)) < count:
            if (piece := next(self._pieces, None)) is None:
                have = self._taken + sum(map(len, found))
                raise ValueError(f"row counts differ: a has more rows than {self._name}, which has {have}")
            found.append(piece)
        found = [piece for piece in found if len(piece)] or found
        join = np.ma.concatenate if any(map(np.ma.isMaskedArray, found)) else np.concatenate
        rows = found[0] if len(found) == 1 else join(found)
        self._rest, self._taken = rows[count:], self._taken + count
        return rows[:count]

    def finish(self) -> None:
        if len(self._rest) or any(map(len, self._pieces)):
            raise ValueError(f"row counts differ: {self._name} has more rows than a, which has {self._taken}")
