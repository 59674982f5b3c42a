"""Whole records of a file as numbers: through Arrow if it accepts them, else through the csv module."""

import io
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...rows import Labelled
from ...rows.kinds.pyarrow import arrow_labelled, column_values
from ...text import library
from ..opened_file import Positions, quoted
from .cells import MISSING, detect_notation, tidy
from .dialect import Dialect
from .records import Record
from .stream import TextFile, decoded, is_utf8

# Appended as a row: if it does not come back as one, an open quote has swallowed it.
_END_MARK = "987654321e290"
# The csv module reads this much in the time that Arrow takes to import.
_FEWEST_BYTES_FOR_ARROW = 200_000
_TOTAL = re.compile(r"(grand )?(totals?|sum):?|(?-i:All)", re.IGNORECASE)
_FORTRAN_EXPONENT = bytes.maketrans(b"Dd", b"Ee")
_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]0")

Read = tuple[dict[int, np.ndarray], dict[int, Labelled]]  # the columns of numbers, and those of labels


@dataclass(frozen=True)
class Chunk:
    file: TextFile
    dialect: Dialect
    offset: int
    data: bytes

    def values(self, columns: Positions, labelled: Positions = ()) -> Read:
        worth_importing = self.offset + len(self.data) > _FEWEST_BYTES_FOR_ARROW or "pyarrow" in sys.modules
        if both := [column for column in labelled if column in columns]:  # Arrow reads a column one way at a time
            values, labels = self.values(columns, [column for column in labelled if column not in both])
            return values, labels | self.values([], both)[1]
        quick = self._through_arrow(columns, labelled) if worth_importing else None
        return self._through_csv(columns, labelled) if quick is None else quick

    def check_last_row(self) -> None:
        """A spreadsheet's row of totals would pass for one more observation."""
        before, _, last = self.data.rstrip(b" \t\r\n,;").rpartition(b"\n")
        for record in self.dialect.records([decoded(last)]):
            labels = [cell for cell in record.cells if _TOTAL.fullmatch(cell)]
            if labels and before and labels[0].encode() not in before:
                line = self.file.line_at(self.offset + len(before) + 1)
                raise ValueError(f"line {line} is labelled {quoted(labels)}, as a sum of the rows above; remove it")

    def where(self, row: int) -> str:
        return self._line_of(next(islice(self._records(), row, None)))

    def _line_of(self, record: Record) -> str:
        return f"line {self.file.line_at(self.offset) + record.line}"

    def _marked(self) -> bytes:
        dialect = self.dialect
        mark = [_END_MARK] * len(dialect.columns) + [""] * (dialect.fields - len(dialect.columns))
        return b"%s\n%s\n" % (self.data, dialect.delimiter.join(mark).encode())

    def _records(self) -> Iterator[Record]:
        lines = map(decoded, io.BytesIO(self._marked()))  # one by one, so that a stray byte changes no other's levels
        *found, last = self.dialect.records(lines)
        if last.cells[0] != _END_MARK:
            raise ValueError(f"{self._line_of(last)}: a quote is never closed; the file is truncated or damaged")
        return iter(found)

    def _through_arrow(self, columns: Positions, labelled: Positions) -> Read | None:
        """None for anything unusual, which the csv module then reads or reports."""
        arrow, csv = (library(name, "csv", "reading text") for name in ("pyarrow", "pyarrow.csv"))
        dialect, has_quotes = self.dialect, b'"' in self.data
        data = self._marked() if has_quotes else self.data
        if dialect.notation.decimal is None and dialect.delimiter == ";" and b"." in data:
            return None
        if labelled and (dialect.fortran or (has_quotes and dialect.delimiter == " ")):
            return None  # their text would be changed below
        if dialect.comments and 0 not in columns and any(sign in data for sign in (b"#", b"%", b"/")):
            if 0 in labelled:
                return None
            columns = [0, *columns]  # so that Arrow trips over a row that is commented out
        if dialect.delimiter == " ":
            data = _single_spaced(data)
        if dialect.fortran:
            data = data.translate(_FORTRAN_EXPONENT)
        types = {str(column): arrow.float64() for column in columns}
        types |= {str(column): arrow.dictionary(arrow.int32(), arrow.binary()) for column in labelled}
        types |= {str(extra): arrow.null() for extra in range(len(dialect.columns), dialect.fields)}
        try:
            table = csv.read_csv(
                arrow.BufferReader(data),
                csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=list(map(str, range(dialect.fields)))
                ),
                csv.ParseOptions(delimiter=dialect.delimiter),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=[*MISSING, *dialect.missing, *(f" {word}" for word in dialect.missing)],
                    decimal_point=dialect.notation.decimal or ".",
                ),
            )
        except arrow.ArrowInvalid:
            return None
        arrays = {column: table[str(column)] for column in columns}
        values = {i: column_values(x.chunk(0) if x.num_chunks == 1 else x.combine_chunks()) for i, x in arrays.items()}
        texts = {column: arrow_labelled(table[str(column)]) for column in labelled}
        if any(b'"' in text for each in texts.values() for text in each.values):
            return None  # Arrow keeps a quote that comes after a space
        labels = {
            column: self._labels(each.codes, [tidy(decoded(text), dialect.delimiter) for text in each.values])
            for column, each in texts.items()
        }
        if all(array.null_count for array in arrays.values()):
            missing = [*map(np.isnan, values.values()), *(each.codes < 0 for each in labels.values())]
            if np.all(missing, axis=0).any():
                return None  # maybe a blank row of separators
        if not has_quotes:
            return values, labels
        if not table.num_rows or table[next(iter(types))][-1].as_py() not in (float(_END_MARK), _END_MARK.encode()):
            return None
        labels = {column: each._replace(codes=each.codes[:-1]) for column, each in labels.items()}
        return {column: each[:-1] for column, each in values.items()}, labels

    def _labels(self, codes: np.ndarray, cells: list[str]) -> Labelled:
        """A program that writes a whole number as 7.0 in one file may write it as 7 in the next."""
        levels = [cell[:-2] if _WHOLE.fullmatch(cell) else " ".join(cell.split()) for cell in cells]
        is_guessed = not all(map(str.isascii, cells)) and not is_utf8(self.data)
        labelled = Labelled(
            codes, levels, notice=self.dialect.encoding_notice if is_guessed else "", text_for="numbers"
        )
        return labelled.without({*MISSING, *self.dialect.missing}.__contains__)

    def _through_csv(self, columns: Positions, labelled: Positions) -> Read:
        found, notation, count = list(self._records()), self.dialect.notation, len(self.dialect.columns)
        if notation.decimal is None:
            cells = [record.cells[i] for record in found for i in columns if i < len(record.cells)]
            notation = detect_notation(cells, self.dialect.delimiter)
        values = np.empty((len(columns), len(found)))
        for row, record in enumerate(found):
            if len(record.cells) < count or any(record.cells[count:]):
                # In Shift-JIS, GBK and Big5, the second byte of a letter may be that of a separator.
                other_cause = "" if is_utf8(self.data) else ", or its encoding must be named with --encoding"
                raise ValueError(
                    f"{self._line_of(record)} has {len(record.cells)} field(s), where the table has {count}; "
                    f"the file is truncated or damaged{other_cause}"
                )
            for i, column in enumerate(columns):
                cell = record.cells[column]
                value = None if notation.decimal is None and "." in cell else notation.value(cell)
                if value is None:
                    name = quoted([self.dialect.columns[column].name])
                    raise ValueError(f"{self._line_of(record)}, column {name}: {notation.complaint(cell)}")
                values[i, row] = value
        texts = {i: Labelled.of(np.array([record.cells[i] for record in found], object)) for i in labelled}
        labels = {column: self._labels(each.codes, list(each.values)) for column, each in texts.items()}
        return dict(zip(columns, values, strict=True)), labels


def _single_spaced(data: bytes) -> bytes:
    data = data.replace(b"\t", b" ").replace(b"\r", b"")
    while b"  " in data:
        data = data.replace(b"  ", b" ")
    return data.replace(b"\n ", b"\n").replace(b" \n", b"\n").strip(b" ")
