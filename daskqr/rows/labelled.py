"""A column as it is read where its values only name a level or a group. `categories` makes numbers of them."""

import importlib.util
import json
import sys
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from ..kernel import RowKeys

_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}


class Labelled(NamedTuple):
    """Row i has `values[codes[i]]`, or a code of -1 if it is missing. Some values may go unused, or repeat.

    `declared` says that their order is the user's. `notice` is for the user, if their text rests on a guess.
    `text_for` is what they may stand for, where they are text for want of a type, as in a CSV file.
    """

    codes: np.ndarray
    values: Sequence[Any] | np.ndarray
    declared: bool = False
    notice: str = ""
    text_for: Literal["", "numbers", "times"] = ""

    @classmethod
    def of(cls, column: np.ndarray) -> "Labelled":
        plain = np.ma.getdata(column)
        if plain.dtype.names:
            raise TypeError("keys cannot be NumPy's records; for several columns, pass a pandas Series of tuples")
        if plain.dtype.kind in "OSTU":
            return cls._of_texts(column) or cls._of_objects(column.tolist())
        if plain.dtype.kind in "iu" and len(plain) and not np.ma.is_masked(column):
            least, most = int(plain.min()), int(plain.max())
            if most - least < 4 * len(plain) and most < 2**63:  # a table of their range spares a sort
                offsets = np.subtract(plain, least, dtype=np.int64)
                used = np.flatnonzero(is_used := np.bincount(offsets) > 0)
                codes = offsets if is_used.all() else (np.cumsum(is_used) - 1).take(offsets)
                return cls(codes, (used + least).astype(plain.dtype))
        present, codes = (plain == plain) & ~np.ma.getmaskarray(column), np.full(len(column), -1)
        values, codes[present] = np.unique(plain[present], return_inverse=True)
        return cls(codes, values)

    @classmethod
    def _of_texts(cls, column: np.ndarray) -> "Labelled | None":
        """pandas is several times as quick as a dict, but is trusted only if it compares as Python does.

        Where all values are text it compares them as C does, up to a NUL, so it is given a None among them.
        """
        if (
            not hasattr(sys.modules.get("pandas"), "factorize")
            or type(column) is not np.ndarray
            or column.dtype != object
        ):
            return None
        try:
            all_codes, values = sys.modules["pandas"].factorize(np.append(column, [None, "", "\0"]))
        except TypeError:  # they are not all text
            return None
        codes, keeps_nul = all_codes[: len(column)], all_codes[-1] != all_codes[-2]
        values = values[: codes.max(initial=-1) + 1].tolist()
        return cls(codes, values) if keeps_nul and set(map(type, values)) == {str} else None

    @classmethod
    def _of_objects(cls, items: list[object]) -> "Labelled":
        """Values that only Python takes for equal stay apart, as they would if they were in different chunks."""
        kinds = set(map(type, items))
        # A zone's clocks show some times twice in autumn.
        if datetime in kinds and any(type(x) is datetime and x.fold and x.tzinfo not in (None, UTC) for x in items):
            items = [x.astimezone(UTC) if type(x) is datetime and x.tzinfo else x for x in items]
        if unhashable := sorted(kind.__name__ for kind in kinds if kind.__hash__ is None):
            raise TypeError(
                f"a key or a level must be one value, such as a number or a text, but some are of type "
                f"{unhashable[0]}; pass one flat column, or make them tuples"
            )
        code: defaultdict[object, int] = defaultdict(count().__next__)
        told_apart = items if len(kinds) == 1 else zip(map(type, items), items, strict=True)  # True is not 1
        codes = np.fromiter(map(code.__getitem__, told_apart), int, len(items))
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        return cls(codes, [items[i] for i in firsts.tolist()]).without_missing()

    @classmethod
    def joined(cls, chunks: Sequence["Labelled"]) -> "Labelled":
        if len(chunks) == 1:
            return chunks[0]
        codes, values = [np.empty(0, int)], list[object]()
        for chunk in chunks:
            codes.append(np.where(chunk.codes < 0, -1, chunk.codes + np.intp(len(values))))
            values += list(chunk.values)
        notice = max((chunk.notice for chunk in chunks), default="")
        declared, text_for = any(chunk.declared for chunk in chunks), chunks[0].text_for if chunks else ""
        return cls(np.concatenate(codes), values, declared, notice, text_for)

    def without(self, is_absent: Callable[[object], bool]) -> "Labelled":
        codes = [-1 if is_absent(value) else i for i, value in enumerate(self.values)]
        return self._replace(codes=np.array([*codes, -1])[self.codes])

    def without_missing(self) -> "Labelled":
        return self if set(map(type, self.values)) <= {str, bytes, int} else self.without(is_missing)

    @property
    def used(self) -> np.ndarray:
        """The positions of the values that some row has."""
        seen = np.zeros(len(self.values) + 1, bool)
        seen[self.codes.astype(np.intp, copy=False)] = True
        return np.flatnonzero(seen[:-1])


def is_missing(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(is_missing, value))
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


class Encoding(Protocol):
    """Of some columns of one operand, by position. NaN stands for what is missing."""

    @property
    def columns(self) -> Collection[int]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def numbers(self, column: int, labelled: Labelled) -> np.ndarray | RowKeys: ...


class Respelled(str):
    """A text that remembers how 0.2.0 spelled the same value when it came through Arrow."""

    former: str

    @classmethod
    def of(cls, text: str, former: str) -> "Respelled":
        respelled = cls(text)
        respelled.former = former
        return respelled


def as_in_pandas(stored: list[object] | np.ndarray, extension: str, metadata: str | bytes) -> list[object] | np.ndarray:
    """Arrow and polars hold pandas' bins as edges, and its periods as counts. Other values stay as they are."""
    if extension == "pandas.interval":
        brackets = _BRACKETS[json.loads(metadata)["closed"]]
        return [_bin(edges, brackets) if isinstance(edges, dict) else None for edges in stored]
    if extension == "pandas.period" and importlib.util.find_spec("pandas"):  # only pandas knows its calendars
        import pandas as pd

        frequency = json.loads(metadata)["freq"]
        return [None if count is None else pd.Period(ordinal=count, freq=frequency) for count in stored]
    return stored


def times_of_day(nanoseconds: Iterable[int | None]) -> list[object]:
    """As Python's, or as text for one that needs more digits than those have."""

    def of(count: int) -> object:
        time = (datetime.min + timedelta(microseconds=count // 1000)).time()
        return f"{time.isoformat('microseconds')}{count % 1000:03}" if count % 1000 else time

    return [None if each is None else of(each) for each in nanoseconds]


def _bin(edges: dict[str, object], brackets: str) -> str | None:
    if edges["left"] is None:
        return None
    return Respelled.of(f"{brackets[0]}{edges['left']}, {edges['right']}{brackets[1]}", str(edges))
