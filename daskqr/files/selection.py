"""Some columns of a stack of files, as a kind of input."""

import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Unpack

import numpy as np

from ..kernel import BlockOptions
from ..rows import ColumnTypes, Encoding, NumberType, Operand, Sharded
from .exact_shard import ExactShard
from .opened_file import Positions, quoted
from .shard import FileShard, LabelledShard
from .stack import Stack

# Without the row count R is promised n by n, and from this width on that is worth a look at the first rows.
_FEWEST_COLUMNS_TO_COUNT = 1000


class Selection(Sharded):
    encoding: Encoding | None = None

    def __init__(self, stack: Stack, name: str, positions: Sequence[int], *, vector: bool) -> None:
        super().__init__(stack, name)
        self._stack, self.positions, self._vector = stack, list(positions), vector
        self.source, self.drops_rows = stack.token, stack.options.drop_missing
        self.all_names = [stack.first.columns[i].name for i in positions]
        self.names, self.made_up_names = None if vector else tuple(self.all_names), not stack.first.named
        self.selection = f"{quoted(self.all_names, 5)} ({zlib.crc32(repr(self.positions).encode()):08x})"
        self.doubt_of_order = stack.doubt_of_order
        self.categorical = [i for i, at in enumerate(positions) if at in stack.categories]
        if len(positions) >= _FEWEST_COLUMNS_TO_COUNT:
            stack.count_rows(positions[0], most=len(positions))

    @cached_property
    def shape(self) -> tuple[Any, ...]:
        return (sum(self.shard_heights), *([] if self._vector else [len(self.positions)]))

    def _operand(self, name: str) -> "Selection":
        """It stands for a Matrix, once it is encoded."""
        return self

    @cached_property
    def _dtypes(self) -> list[set[np.dtype]]:
        encoded = {} if self.encoding is None else dict.fromkeys(self.encoding.columns, self.encoding.dtype)
        if refused := [self.all_names[i] for i in self.categorical if i not in encoded]:
            raise TypeError(
                f"{self.name} has the categories {quoted(refused)}, which only a regression takes, as columns of a or "
                "as keys; select the numbers"
            )
        return [{encoded[i]} if i in encoded else self._stack.dtypes(at) for i, at in enumerate(self.positions)]

    @cached_property
    def dtype(self) -> np.dtype:
        return np.result_type(*set.union(*self._dtypes))

    @property
    def column_dtypes(self) -> str:
        """Where the files differ, the coarsest."""
        return "".join(max(each, key=lambda dtype: np.finfo(dtype).eps).char for each in self._dtypes)

    @property
    def shard_heights(self) -> list[float]:
        return [math.nan if self.drops_rows else height for height in self._stack.heights]

    @property
    def most_rows(self) -> float:
        return sum(self._stack.heights)

    def columns(self, positions: Sequence[int]) -> "Selection":
        return Selection(self._stack, self.name, [self.positions[i] for i in positions], vector=False)

    def encoded(self, encoding: Encoding) -> Operand:
        twin = Selection(self._stack, self.name, self.positions, vector=self._vector)
        twin.encoding = encoding
        return twin

    def labelled_shards(self, columns: Positions) -> list[LabelledShard]:
        shards = self.shards({"a": self}, np.dtype(float))
        return [LabelledShard(shard, {i: shard.operands["a"][i] for i in columns}) for shard in shards]

    @property
    def column_types(self) -> ColumnTypes:
        return [None if at in self._stack.categories else self._number_type(at) for at in self.positions]

    def _number_type(self, column: int) -> NumberType:
        stack = self._stack
        working = np.result_type(*stack.dtypes(column))
        if stack.first.columns[column].list_name:  # its elements cannot be read as labels
            return NumberType(working, working)
        stored = [table.columns[at[column]].stored for table, at in zip(stack.files, stack.positions, strict=True)]
        return NumberType(working, stored[0] if len(set(map(str, stored))) == 1 else None)

    def exact_shards(self, given: Mapping[str, Sharded]) -> list[ExactShard]:
        types = {operand: x.column_types for operand, x in given.items()}
        return [ExactShard(shard, types) for shard in self.shards(given, np.dtype(float))]

    def undropped(self) -> list[FileShard]:
        options = replace(self._stack.options, drop_missing=False)
        return [replace(shard, options=options) for shard in self.shards({"a": self}, self.dtype)]

    def shards(
        self, given: Mapping[str, Any], dtype: np.dtype, **block_options: Unpack[BlockOptions]
    ) -> list[FileShard]:
        stack, shards = self._stack, []
        names = {operand: x.all_names for operand, x in given.items()}
        encodings = {operand: x.encoding for operand, x in given.items() if x.encoding is not None}
        for table, at, stamp in zip(stack.files, stack.positions, stack.stamps, strict=True):
            operands = {operand: [at[i] for i in x.positions] for operand, x in given.items()}
            common = (operands, names, encodings, dtype, block_options, stack.options, table.also_missing)
            shards += [FileShard(table.path, stamp, reader, *common) for reader in table.readers]
        return shards
