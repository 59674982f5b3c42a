"""Arrow tables, record batches and arrays."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..columnar import Columnar
from ..labelled import Labelled, as_in_pandas, times_of_day
from ..operand import Operand

if TYPE_CHECKING:
    import pyarrow as pa


class ArrowTable(Columnar):
    def stored_dtypes(self) -> Sequence[np.dtype | str]:
        return [str(column.type) if (dtype := in_numpy(column.type)) is None else dtype for column in self.native]

    def values(self, column: "pa.Array | pa.ChunkedArray") -> np.ndarray:
        chunks = [column_values(each) for each in _chunks(column) if len(each)]
        return chunks[0] if len(chunks) == 1 else np.concatenate([np.empty(0, np.float32), *chunks])

    def chunk_lengths(self, column: "pa.Array | pa.ChunkedArray") -> Sequence[int]:
        return list(map(len, _chunks(column)))

    @property
    def categorical(self) -> Sequence[int]:  # type: ignore[override]
        return [i for i, column in enumerate(self.native) if hasattr(column.type, "index_type")]

    def labelled(self, start: int, stop: int) -> Labelled:
        return arrow_labelled(self.native[0].slice(start, stop - start))

    @property
    def exact_dtype(self) -> np.dtype | None:
        """Of a vector of numbers."""
        return exact_dtype(self.native[0].type)

    @property
    def is_ordered(self) -> bool:
        """Of a vector of categories."""
        return bool(self.native[0].type.ordered)


def operand(x: object, name: str) -> Operand:
    import pyarrow as pa

    if isinstance(x, pa.Table | pa.RecordBatch):
        table = ArrowTable(x.columns, name, x.schema.names, x.num_rows)
        table.saved_index = (x.schema.pandas_metadata or {}).get("index_columns", ())
        return table
    if isinstance(x, pa.Array | pa.ChunkedArray):
        return ArrowTable([x], name, None, len(x))
    if isinstance(x, pa.Tensor):
        return Operand(x.to_numpy(), name)
    raise TypeError(f"{name} is an Arrow {type(x).__name__}; make a Table of it first, with to_table() or read_all()")


def in_numpy(arrow_type: "pa.DataType") -> np.dtype | None:
    """The working dtype of a column, or None if it is not numbers."""
    from pyarrow import types

    if types.is_float32(arrow_type) or types.is_float16(arrow_type):
        return np.dtype(np.float32)
    numbers = (types.is_floating, types.is_integer, types.is_boolean, types.is_decimal, types.is_null)
    return np.dtype(np.float64) if any(is_kind(arrow_type) for is_kind in numbers) else None


def exact_dtype(arrow_type: "pa.DataType") -> np.dtype | None:
    """NumPy's dtype for a column of numbers, or None if it has none that holds them all, as for decimals."""
    from pyarrow import types

    if types.is_integer(arrow_type) or types.is_boolean(arrow_type):
        return np.dtype(str(arrow_type))
    return None if types.is_decimal(arrow_type) else in_numpy(arrow_type)


_VIEWED = {"halffloat": "f2", "float": "f4", "double": "f8", "int32": "i4", "int64": "i8"}


def column_values(array: "pa.Array") -> np.ndarray:
    """A view if the column is of a common type with none missing; NaN stands for a missing value.

    Arrow's own conversion would import pandas, which takes longer than most files do to read.
    """
    if str(array.type) not in _VIEWED:
        array = array.cast("float64", safe=False)
    validity, data = array.buffers()
    start, end = array.offset, array.offset + len(array)
    values = np.frombuffer(data or b"", _VIEWED[str(array.type)], end)[start:]
    if array.null_count:
        valid = np.unpackbits(
            np.frombuffer(validity, np.uint8)[start // 8 :], count=start % 8 + len(array), bitorder="little"
        )
        values = np.where(valid[start % 8 :], values, np.nan)
    return values


def arrow_labelled(
    column: "pa.Array | pa.ChunkedArray", field_metadata: Mapping[bytes, bytes] | None = None
) -> Labelled:
    """Until pandas is imported, only a field's metadata tells that it holds pandas' bins or periods."""
    is_dictionary, found = hasattr(column.type, "index_type"), []
    for chunk in _chunks(column):
        stored = chunk.dictionary if is_dictionary else chunk
        extension = _extension(stored.type, field_metadata or {})
        stored = getattr(stored, "storage", stored)
        codes, values = (_codes(chunk), _values(stored)) if is_dictionary else _distinct(stored)
        labelled = Labelled(codes, as_in_pandas(values, *extension), is_dictionary).without_missing()
        found.append(labelled._replace(text_for="times") if str(stored.type).startswith("timestamp") else labelled)
    return Labelled.joined(found)


def _extension(arrow_type: object, field_metadata: Mapping[bytes, bytes]) -> tuple[str, bytes]:
    """The name and the metadata of an extension type, or empty ones."""
    if hasattr(arrow_type, "extension_name") and hasattr(arrow_type, "__arrow_ext_serialize__"):
        return arrow_type.extension_name, arrow_type.__arrow_ext_serialize__()
    name, metadata = (field_metadata.get(b"ARROW:extension:" + key, b"") for key in (b"name", b"metadata"))
    return name.decode(), metadata


def _distinct(array: "pa.Array") -> tuple[np.ndarray, np.ndarray | list[object]]:
    """The code of each row, and the values. Arrow cannot encode a struct, such as a bin's edges, but by its fields."""
    if not str(array.type).startswith("struct"):
        coded = array.dictionary_encode()
        return _codes(coded), _values(coded.dictionary)
    by_field = np.column_stack([_distinct(field)[0] for field in array.flatten()])
    _, firsts, codes = np.unique(by_field, axis=0, return_index=True, return_inverse=True)
    return codes.ravel(), [array[int(i)].as_py() for i in firsts]


def _codes(coded: "pa.DictionaryArray") -> np.ndarray:
    return np.nan_to_num(column_values(coded.indices), nan=-1).astype(np.intp)


def _values(dictionary: "pa.Array") -> np.ndarray | list[object]:
    """Python's own types would spell a float32 with more digits, and a time with fewer."""
    if str(dictionary.type) in ("float", "halffloat"):
        return column_values(dictionary)
    if str(dictionary.type) == "time64[ns]":
        return times_of_day(dictionary.cast("int64").to_pylist())
    return (dictionary.cast("string") if str(dictionary.type).startswith("timestamp") else dictionary).to_pylist()


def _chunks(column: "pa.Array | pa.ChunkedArray") -> list["pa.Array"]:
    return list(getattr(column, "chunks", [column]))
