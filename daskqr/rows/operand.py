"""What every kind of input provides."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..kernel.pieces import dense
from .dtypes import working_dtype, working_dtypes
from .levels import Labelled

if TYPE_CHECKING:
    from .encodings import Encoding

# Each block has a projection of 20 rows or more, which must not outweigh it.
_FEWEST_ROWS_TO_MULTIPLY = 128


class Part(Protocol):
    def read(self) -> list[Any]:
        """Some rows, as pieces that lie side by side: what a `Block` takes."""


class Operand:
    """A matrix or vector as the user passed it. Nothing large is read or copied before `read`.

    This class serves anything with a shape, a NumPy dtype and row slices. The kinds refine it.

    Attributes
    ----------
    name : str
        What errors call it.
    names : tuple of str or None
        The labels of the columns.
    made_up_names : bool
        Whether they only count the columns.
    saved_index : sequence of str
        The columns that are marked as a pandas index.
    row_labels : pandas.Index or None
    dims : tuple or None
        The name of each dimension, or None for one that has none.
    lazy : dask.array.Array or None
        Its numbers, if Dask computes them. They are then read from there.
    lazy_labels : dask.array.Array or None
        The fingerprint of each partition's labels, if they need comparing with another operand's.
    on_disk : bool
        Whether `read` reads a file.
    factored : bool
        Whether its blocks are factored, and so should be tall.
    categorical : sequence of int
        The columns that are declared to hold levels.
    """

    names: tuple[str, ...] | None = None
    made_up_names = False
    saved_index: Sequence[str] = ()
    row_labels: Any = None
    dims: tuple[Any, ...] | None = None
    lazy: Any = None
    lazy_labels: Any = None
    on_disk = False
    factored = True
    categorical: Sequence[int] = ()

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

    def read(self, start: int, stop: int) -> list[Any]:
        return [np.asanyarray(self.native[start:stop])]

    def part(self, start: int, stop: int) -> Part:
        """Those rows, for a task that may run in another process."""
        return Slice(self, start, stop)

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

    def encoded(self, encoding: "Encoding") -> "Operand":
        """The same, with numbers in the encoding's columns."""
        if self.lazy is None or self.ndim != 1:
            return Encoded(self, encoding)
        twin = Operand(self.lazy.map_blocks(_encoded_chunk, encoding, meta=np.empty(0, encoding.dtype)), self.name)
        twin.lazy, twin.row_labels, twin.dims = twin.native, self.row_labels, self.dims
        return twin

    def each_partition(self, function: Callable[["Operand"], Any]) -> Any:
        """A Dask array of objects, with None for a partition without rows. Only a lazy table is asked."""
        raise NotImplementedError


def _encoded_chunk(chunk: Any, encoding: "Encoding") -> np.ndarray:
    return encoding.numbers(0, Labelled.of(np.asanyarray(chunk)))


class Table(Operand):
    """A dataframe or a series: each column has a dtype of its own."""

    def stored_dtypes(self) -> Sequence[Any]:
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

    def __init__(self, source: Operand, encoding: "Encoding") -> None:
        super().__init__(source, source.name)
        self._encoding = encoding
        self._columns = [source] if source.ndim == 1 else list(map(source.column, range(source.width)))
        self.names, self.row_labels, self.saved_index = source.names, source.row_labels, source.saved_index
        self.dims, self.on_disk = source.dims, source.on_disk

    def stored_dtypes(self) -> Sequence[Any]:
        def stored(column: Operand) -> Any:
            if isinstance(column, Table):
                return column.stored_dtypes()[0]
            return np.dtype(float) if column.native.dtype == object else column.native.dtype  # as a table's values

        return [self._encoding.dtype if i in self._encoding.columns else stored(x) for i, x in enumerate(self._columns)]

    def read(self, start: int, stop: int) -> list[Any]:
        pieces = [
            self._encoding.numbers(i, x.labelled(start, stop))
            if i in self._encoding.columns
            else x.read(start, stop)[0].astype(self._dtypes[i], copy=False)
            for i, x in enumerate(self._columns)
        ]
        return pieces if self.ndim == 1 else [piece[:, None] for piece in pieces]


class Slice:
    """Some rows of an operand. Pickled, it carries its own numbers and no others."""

    def __init__(self, operand: Operand, start: int, stop: int) -> None:
        self._operand, self._start, self._stop = operand, start, stop

    def read(self) -> list[Any]:
        return self._operand.read(self._start, self._stop)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Pieces, (self.read(),)


class _Pieces:
    def __init__(self, pieces: list[Any]) -> None:
        self._pieces = pieces

    def read(self) -> list[Any]:
        return self._pieces

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return sum(piece.nbytes if isinstance(piece, np.ndarray) else 0 for piece in self._pieces)


def side_by_side(pieces: Sequence[Any]) -> np.ndarray:
    """The pieces as one dense array. A lone dense one is not copied."""
    arrays = list(map(dense, pieces))
    return arrays[0] if len(arrays) == 1 else np.hstack(arrays)
