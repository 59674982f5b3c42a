"""A column as it is read where its values only name a level or a group. `categories` makes numbers of them."""

import importlib.util
import json
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

_BRACKETS = {"right": "(]", "left": "[)", "both": "[]", "neither": "()"}


class Labelled(NamedTuple):
    """Row i has `values[codes[i]]`, or a code of -1 if it is missing. Some values may go unused, or repeat.

    `declared` says that their order is the user's. `notice` is for the user, if their text rests on a guess.
    """

    codes: np.ndarray
    values: Sequence[Any] | np.ndarray
    declared: bool = False
    notice: str = ""

    @classmethod
    def of(cls, column: np.ndarray) -> "Labelled":
        plain, codes = np.ma.getdata(column), np.full(len(column), -1)
        if plain.dtype.kind in "OT":
            code: dict[object, int] = {}
            codes[:] = [code.setdefault(each, len(code)) for each in column.tolist()]
            return cls(codes, list(code)).without(is_missing)
        present = (plain == plain) & ~np.ma.getmaskarray(column)
        values, codes[present] = np.unique(plain[present], return_inverse=True)
        return cls(codes, np.datetime_as_string(values, "auto") if values.dtype.kind == "M" else values)

    @classmethod
    def joined(cls, chunks: Sequence["Labelled"]) -> "Labelled":
        if len(chunks) == 1:
            return chunks[0]
        codes, values = [np.empty(0, int)], list[object]()
        for chunk in chunks:
            codes.append(np.where(chunk.codes < 0, -1, chunk.codes + np.intp(len(values))))
            values += list(chunk.values)
        notice = max((chunk.notice for chunk in chunks), default="")
        return cls(np.concatenate(codes), values, any(chunk.declared for chunk in chunks), notice)

    def without(self, is_absent: Callable[[object], bool]) -> "Labelled":
        codes = [-1 if is_absent(value) else i for i, value in enumerate(self.values)]
        return self._replace(codes=np.array([*codes, -1])[self.codes])

    @property
    def used(self) -> np.ndarray:
        """The positions of the values that some row has."""
        seen = np.zeros(len(self.values) + 1, bool)
        seen[self.codes.astype(np.intp, copy=False)] = True
        return np.flatnonzero(seen[:-1])


def is_missing(value: object) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


class Encoding(Protocol):
    """Of some columns of one operand, by position. NaN stands for what is missing."""

    @property
    def columns(self) -> Collection[int]: ...

    @property
    def dtype(self) -> np.dtype: ...

    def numbers(self, column: int, labelled: Labelled) -> np.ndarray: ...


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


def _bin(edges: dict[str, object], brackets: str) -> str | None:
    if edges["left"] is None:
        return None
    return Respelled.of(f"{brackets[0]}{edges['left']}, {edges['right']}{brackets[1]}", str(edges))
