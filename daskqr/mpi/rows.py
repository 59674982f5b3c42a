"""A rank's own rows, from an array or a stream of row blocks, as Blocks for the kernel."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..kernel.block import Block, Place
from ..kernel.inputs import (
    as_array,
    check_width,
    column_dtypes,
    column_names,
    dtype_of,
    in_double,
    is_dask,
    is_table,
    max_r_gib,
    piece_of,
    row_range,
    rows_per_read,
    with_columns,
)

_READ_BYTES = 32 << 20


def is_stream(x: Any, block_ndim: int = 2) -> bool:
    """Whether x holds row blocks, not rows. A list does if its items have `block_ndim` or more axes."""
    if isinstance(x, list | tuple):
        return not x or len(getattr(x[0], "shape", ())) >= block_ndim
    arraylike = hasattr(type(x), "shape") or hasattr(type(x), "__array__") or isinstance(x, str | bytes | range)
    return isinstance(x, Iterable) and not arraylike


def _parts(x: Any, name: str, dimensions: tuple[int, ...], stream: bool, whole: bool) -> Iterator[Any]:
    """Slices that fit in memory: at least one for an array. With `whole`, NumPy arrays are not cut."""
    for item in x if stream else [x]:
        item = as_array(item, name, dimensions=dimensions)
        if is_dask(item):
            for i in range(item.npartitions if is_table(item) else item.numblocks[0]):
                yield item.partitions[i].compute(scheduler="synchronous")
        elif whole and isinstance(item, np.ndarray):
            yield item
        else:
            if len(item.shape) == 2:  # before a block of it is read
                check_width(item.shape[0], item.shape[1], dtype_of(item, name), max_r_gib())
            step = rows_per_read(item, _READ_BYTES)
            for start in range(0, max(item.shape[0], 1), step):
                yield row_range(item, start, start + step)


class _Follower:
    """Hands out the rows of b, or of the weights, in step with those of a."""

    def __init__(self, x: Any, name: str, dimensions: tuple[int, ...], a_is_stream: bool) -> None:
        parts = _parts(x, name, dimensions, is_stream(x, 1 if a_is_stream else 2), whole=True)
        self._pieces = (_dense(piece_of(part, dtype_of(part, name))) for part in parts)
        self._name, self._taken = name, 0
        first = next(self._pieces, None)
        self.is_void = first is None
        self._rest: Any = np.empty(0) if first is None else first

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


def _dense(piece: Any) -> Any:
    return piece if isinstance(piece, np.ndarray) else piece.toarray()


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
        columns: Sequence[str] | None = None,
        whole: bool = True,
    ) -> None:
        self._facts, self._a, self._b, self._weights = facts, a, b, weights
        self._double, self._columns, self._whole = double, columns, whole
        self._options: dict[str, Any] = {"intercept": intercept, "extended": extended}

    def __iter__(self) -> Iterator[Block]:
        stream = is_stream(self._a)
        items = (with_columns(item, self._columns) for item in (self._a if stream else [self._a]))
        b = None if self._b is None else _Follower(self._b, "b", (1, 2), stream)
        weights = None if self._weights is None else _Follower(self._weights, "weights", (1,), stream)
        first_row = 0
        for i, part in enumerate(_parts(items, "a", (2,), True, self._whole)):
            height, dtype = part.shape[0], dtype_of(part, "a")
            if height == 0 and b and b.is_void:
                continue  # it says nothing of b's shape or dtype, so this rank goes by the others
            piece = piece_of(part, dtype)
            targets = [b.take(height)] if b else []
            self._note(i, "the column count", part.shape[1])
            self._note(i, "the dtype", dtype.name)
            self._note(i, "the column names", column_names(part))
            self._facts.setdefault("the columns' dtypes", column_dtypes(part))
            if targets:
                dtype = np.promote_types(dtype, dtype_of(targets[0], "b"))
                self._note(i, "the dtype of a and b", dtype.name)
                self._note(i, "the shape of a row of b", targets[0].shape[1:])
            block = Block(
                [piece],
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

    def _note(self, block: int, name: str, value: Any) -> None:
        if value is not None and self._facts.setdefault(name, value) != value:
            raise ValueError(f"{name} changes: block {block} has {value}, but earlier ones have {self._facts[name]}")
