"""Several files as the stacked rows of one table. Opening them reads their headers, and no more."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from .columns import find_labels, positions_in
from .errors import errors_name
from .folders import files_in
from .hive import add_partition_columns
from .opened_file import Column, EmptyFile, FileBlock, Positions, quoted
from .opening import open_file
from .options import ReadOptions
from .shard import Stamp


class Stack:
    """Columns are counted as in `first`."""

    def __init__(self, paths: Sequence[Path], options: ReadOptions) -> None:
        self.options, self.notices = options, list[str]()
        self._has_folder = any(path.is_dir() for path in paths)
        self._has_more_than = -1
        self.files, partitions, empty = [], [], []
        for path, partition in files_in(paths, options, self.notices):
            try:
                self.files.append(open_file(path, options))
                partitions.append(partition)
            except EmptyFile:
                empty.append(path)
        if not self.files:
            raise ValueError(f"{empty[0]}: it is empty")
        if empty:
            self.notices.append(f"left out {quoted(list(map(str, empty)))}: empty")
        add_partition_columns(self.files, partitions)
        for table in self.files:
            if not table.readers:  # so that a matrix without rows still has a shard
                table.readers, table.heights = [_no_rows], [0]
        self.first = next((each for each in self.files if all(c.kind != "empty" for c in each.columns)), self.files[0])
        self.stamps = [Stamp.of(table.path) for table in self.files]
        self.positions = [positions_in(table, self.first) for table in self.files]
        self.notices += self._notices_of_tables()
        if options.from_python:  # the command's names for them are fixed
            self._name_by_coordinate()
        with errors_name(self.first.path, options):
            self.categories = list(dict.fromkeys(find_labels(self.first.columns, name) for name in options.categories))
        for column in self.categories:
            self._mark_as_category(column)

    @cached_property
    def token(self) -> str:
        """The same in every process that opened the same files alike."""
        files = [(str(table.path.resolve()), len(table.readers)) for table in self.files]
        digest = hashlib.blake2b(repr((files, replace(self.options, from_python=True))).encode(), digest_size=6)
        return f"{self.first.path.name} ({digest.hexdigest()})"

    def _name_by_coordinate(self) -> None:
        first, labels = self.first, self.first.labels or ()
        if len(set(labels)) == len(first.columns):
            first.columns = [column._replace(name=label) for column, label in zip(first.columns, labels, strict=True)]
            first.named = True

    def _mark_as_category(self, column: int) -> None:
        for table, positions in zip(self.files, self.positions, strict=True):
            if column in positions:
                table.columns = list(table.columns)  # a reader may go by the kinds that it found
                found = table.columns[positions[column]]
                table.columns[positions[column]] = Column(found.name, "category", doubt=found.doubt)

    @cached_property
    def doubt_of_order(self) -> str | None:
        """pandas, polars and Arrow sort a folder's names as text."""
        for before, after in pairwise(str(table.path) for table in self.files):
            if before > after and self._has_folder:
                return f"{before} is read before {after}, which pandas and polars read first"
        return None

    def _notices_of_tables(self) -> Iterator[str]:
        paths: dict[str, list[Path]] = {}
        for table in self.files:
            unlike = self.first.labels and table.labels and set(table.labels) != set(self.first.labels)
            stacked = [f"it has another coordinate along its columns than {self.first.path}; position decides"]
            for notice in table.notices + (stacked if unlike else []):
                paths.setdefault(notice, []).append(table.path)
        for notice, (first, *others) in paths.items():
            yield f"{first}{f' and {len(others)} more file(s)' if others else ''}: {notice}"

    def check_alike(self, columns: Positions, *, used: bool = True, as_labels: bool = False) -> None:
        """Those columns must hold numbers in all files or in none."""
        for table, positions in zip(self.files, self.positions, strict=True):
            if used and (absent := [self.first.columns[i] for i in columns if i not in positions]):
                if absent[0].list_name:
                    raise ValueError(
                        f"the lists in {quoted([absent[0].list_name])} have another length in {table.path}"
                    )
                raise ValueError("a saved index can be used as a column of one file only")
            for i in filter(positions.__contains__, columns):
                kinds = {self.first.columns[i].kind, table.columns[positions[i]].kind} - {"empty"}
                if "number" in kinds and len(kinds) > 1 and not as_labels:
                    raise ValueError(
                        f"the files' columns differ: {quoted([self.first.columns[i].name])} holds numbers in only one "
                        f"of {self.first.path} and {table.path}; correct it, or leave it out with "
                        + self.options.worded("--columns")
                    )

    def is_in_all(self, column: int) -> bool:
        return all(column in positions for positions in self.positions)

    def dtypes(self, column: int) -> set[np.dtype]:
        return {table.columns[at[column]].dtype for table, at in zip(self.files, self.positions, strict=True)}

    @property
    def heights(self) -> list[float]:
        return [height for table in self.files for height in table.heights or [math.nan] * len(table.readers)]

    def count_rows(self, column: int, most: int) -> None:
        """Learns the heights that only reading can tell, but stops after `most` rows."""
        if most <= self._has_more_than:
            return
        seen = 0.0
        for table, positions in zip(self.files, self.positions, strict=True):
            if table.heights is None:
                heights = []
                for reader in table.readers:
                    heights.append(0)
                    with errors_name(table.path, self.options):
                        for rows in reader([], [positions[column]]):
                            heights[-1] += len(rows.labels(positions[column]).codes)
                            if seen + sum(heights) > most:
                                self._has_more_than = most
                                return
                table.heights = heights
            seen += sum(table.heights)


def _no_rows(columns: Positions, labelled: Positions) -> Iterator[FileBlock]:
    return iter(())
