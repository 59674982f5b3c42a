"""What every kind of input provides."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from ..hints import DaskArray, Index, Names, Piece
from ..kernel import RowKeys, dense
from .dtypes import working_dtype, working_dtypes
from .labelled import Encoding, Labelled

# Each block has a projection of 20 rows or more, which must not outweigh it.
_FEWEST_ROWS_TO_MULTIPLY = 128


class UnreadChunk:
    """Some rows that stay where they are until a task reads them, on whichever worker. `read` gives their pieces."""

    def __init__(self, reader: Callable[..., list[Piece]], *arguments: object) -> None:
        self.read = partial(reader, *arguments)


class Operand:
    """A matrix or vector of the user's, which errors call `name`. Nothing large is read or copied before `read`.

    This class serves anything with a shape, a NumPy dtype and row slices. The kinds refine it.
    """

    names: Names = None  # of the columns
    made_up_names = False  # whether they only count the columns
    saved_index: Sequence[str] = ()  # the columns that are marked as a pandas index
    row_labels: Index | None = None
    dims: tuple[Hashable, ...] | None = None  # the name of each dimension, or None for one that has none
    lazy: Any = None  # a Dask array of its numbers, if Dask computes them. They are then read from there
    lazy_labels: DaskArray | None = None  # the fingerprint of each partition's labels, if they need comparing
    on_disk = False  # whether `read` reads a file
    factored = True  # whether its blocks are factored, and so should be tall
    categorical: Sequence[int] = ()  # the columns that are declared to hold levels

    def __init__(self, native: Any, name: str) -> None:
        self.native, self.name = native, name

    @property
    def shape(self) -> tuple[Any, ...]:
        """NaN is an unknown size."""
        return tuple(self.native.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def width(self) -> Any:
        return self.shape[1] if self.ndim == 2 else 1

    @property
    def on_dask(self) -> bool:
        return self.lazy is not None

    @property
    def has_row_labels(self) -> bool:
        return self.row_labels is not None or self.lazy_labels is not None

    @cached_property
    def dtype(self) -> np.dtype:
        """The dtype it is factored in. Asking refuses what is not numbers."""
        return working_dtype(self.native.dtype, self.name)

    @property
    def column_dtypes(self) -> str | None:
        """The type character of each column's working dtype, where they may differ."""
        return None

    def read(self, start: int, stop: int) -> list[Piece]:
        return [rows if isinstance(rows := self.native[start:stop], RowKeys) else np.asanyarray(rows)]

    def chunk(self, start: int, stop: int) -> UnreadChunk:
        """Those rows, for a task that may run in another process."""
        return _Slice(self.read, start, stop)

    def heights(self, most_bytes: int) -> list[int]:
        """How to cut the rows into at least one read of about `most_bytes`."""
        m, rows = self.shape[0], self.rows_per_read(most_bytes)
        return [min(rows, m - start) for start in range(0, max(m, 1), rows)]

    def rows_per_read(self, most_bytes: int) -> int:
        # A block not much taller than R would spend its time on merges. A wide b adds no rows to R.
        fewest = 1 if self.name == "b" else 4 * self.width if self.factored else _FEWEST_ROWS_TO_MULTIPLY
        return int(max(most_bytes // self.row_bytes, fewest, 1))

    @property
    def row_bytes(self) -> int:
        return int(max(self.width, 1) * self.dtype.itemsize)

    def columns(self, positions: Sequence[int]) -> "Operand":
        """Those columns. Only a kind that has `names` is asked."""
        raise NotImplementedError

    def transposed(self) -> "Operand":
        """Only a kind that has `dims` is asked."""
        raise NotImplementedError

    def column(self, position: int) -> "Operand":
        """As a vector."""
        if not isinstance(self.native, np.ndarray):
            raise TypeError(f"{self.name} must be a table or a NumPy array, since some of its columns are categories")
        return Operand(self.native[:, position], self.name)

    def labelled(self, start: int, stop: int) -> Labelled:
        """Those rows of a vector."""
        return Labelled.of(self.read(start, stop)[0])

    def encoded(self, encoding: Encoding) -> "Operand":
        """The same, with numbers in the encoding's columns."""
        if self.lazy is None or self.ndim != 1:
            return Encoded(self, encoding)
        twin = Operand(self.lazy.map_blocks(_encoded_chunk, encoding, meta=np.empty(0, encoding.dtype)), self.name)
        twin.lazy, twin.row_labels, twin.dims = twin.native, self.row_labels, self.dims
        return twin


def _encoded_chunk(chunk: np.ndarray, encoding: Encoding) -> np.ndarray | RowKeys:
    return encoding.numbers(0, Labelled.of(np.asanyarray(chunk)))


class Table(Operand):
    """A dataframe or a series: each column has a dtype of its own."""

    def stored_dtypes(self) -> Sequence[object]:
        """For each column NumPy's dtype, or the library's where NumPy has no like."""
        raise NotImplementedError

    @cached_property
    def _dtypes(self) -> list[np.dtype]:
        if self.names is None:
            return [working_dtype(dtype, self.name) for dtype in self.stored_dtypes()]
        return working_dtypes(self.names, self.stored_dtypes(), self.name)

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*set(self._dtypes) or [np.float64])

    @property
    def column_dtypes(self) -> str | None:
        return "".join(dtype.char for dtype in self._dtypes) if self.ndim == 2 else None


class Encoded(Table):
    """An operand that is read by slices, as numbers alone."""

    def __init__(self, source: Operand, encoding: Encoding) -> None:
        super().__init__(source, source.name)
        self._encoding = encoding
        self._columns = [source] if source.ndim == 1 else list(map(source.column, range(source.width)))
        self.names, self.row_labels, self.saved_index = source.names, source.row_labels, source.saved_index
        self.dims, self.on_disk = source.dims, source.on_disk

    def stored_dtypes(self) -> Sequence[object]:
        def stored(column: Operand) -> object:
            if isinstance(column, Table):
                return column.stored_dtypes()[0]
            return np.dtype(float) if column.native.dtype == object else column.native.dtype  # as a table's values

        return [self._encoding.dtype if i in self._encoding.columns else stored(x) for i, x in enumerate(self._columns)]

    def read(self, start: int, stop: int) -> list[Piece]:
        pieces: list[Piece] = [
            self._encoding.numbers(i, x.labelled(start, stop))
            if i in self._encoding.columns
            else x.read(start, stop)[0].astype(self._dtypes[i], copy=False)
            for i, x in enumerate(self._columns)
        ]
        return pieces if self.ndim == 1 else [piece[:, None] for piece in pieces]


class _Slice(UnreadChunk):
    """Pickled, it carries its own numbers and no others."""

    def __reduce__(self) -> tuple[object, ...]:
        return _SentChunk, (list, self.read())


class _SentChunk(UnreadChunk):
    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return sum(piece.nbytes if isinstance(piece, np.ndarray) else 0 for piece in self.read())


def side_by_side(pieces: Sequence[Piece]) -> np.ndarray:
    """The pieces as one dense array. A lone dense one is not copied, and keys stay keys."""
    if isinstance(pieces[0], RowKeys):
        return cast(np.ndarray, pieces[0])
    arrays = list(map(dense, pieces))
    return arrays[0] if len(arrays) == 1 else np.hstack(arrays)


class Named(Operand):
    """A NumPy array with column names."""

    def __init__(self, values: np.ndarray | RowKeys, name: str, names: Names) -> None:
        super().__init__(values, name)
        self.names = names

    def columns(self, positions: Sequence[int]) -> Operand:
        assert self.names is not None
        return Named(self.native[:, positions], self.name, tuple(self.names[i] for i in positions))
