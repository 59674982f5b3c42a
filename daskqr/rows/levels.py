"""Columns whose values only name a level or a group. A level is known by its text, so 7, 7.0 and "7" are one."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from .spelling import Spellings, text_of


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
            code: dict[Any, int] = {}
            codes[:] = [code.setdefault(each, len(code)) for each in column.tolist()]
            return cls(codes, list(code)).without(is_missing)
        present = (plain == plain) & ~np.ma.getmaskarray(column)
        values, codes[present] = np.unique(plain[present], return_inverse=True)
        return cls(codes, np.datetime_as_string(values, "auto") if values.dtype.kind == "M" else values)

    @classmethod
    def joined(cls, parts: Sequence["Labelled"]) -> "Labelled":
        if len(parts) == 1:
            return parts[0]
        codes, values = [np.empty(0, int)], list[Any]()
        for part in parts:
            codes.append(np.where(part.codes < 0, -1, part.codes + np.intp(len(values))))
            values += list(part.values)
        notice = max((part.notice for part in parts), default="")
        return cls(np.concatenate(codes), values, any(part.declared for part in parts), notice)

    def without(self, is_absent: Callable[[Any], bool]) -> "Labelled":
        codes = [-1 if is_absent(value) else i for i, value in enumerate(self.values)]
        return self._replace(codes=np.array([*codes, -1])[self.codes])

    @property
    def used(self) -> np.ndarray:
        """The positions of the values that some row has."""
        seen = np.zeros(len(self.values) + 1, bool)
        seen[self.codes.astype(np.intp, copy=False)] = True
        return np.flatnonzero(seen[:-1])


def is_missing(value: Any) -> bool:
    return value is None or type(value).__name__ == "NAType" or bool(value != value)


class Levels(NamedTuple):
    """What some rows show of a categorical column: the order of its levels, and those that they may have."""

    order: tuple[str, ...] = ()
    used: frozenset[str] = frozenset()
    declared: bool = True
    notice: str = ""

    @classmethod
    def of(cls, column: Labelled, *, all_used: bool = False) -> "Levels":
        texts = list(map(text_of, column.values))
        in_use = texts if all_used else [texts[i] for i in column.used]
        first_equal = Spellings([*in_use, *texts] if column.declared else in_use).first_equal
        used = frozenset(map(first_equal, in_use))
        order = tuple(dict.fromkeys(map(first_equal, texts))) if column.declared else _ascending(used)
        return cls(order, used, column.declared, column.notice)

    def merged(self, later: "Levels") -> "Levels":
        if not set(later.order) <= set(self.order):
            later = later._respelled(Spellings(self.order))
        used, declared = self.used | later.used, self.declared or later.declared
        order = _merged_order(self.order, later.order) if declared else _ascending(used)
        return Levels(order, used, declared, self.notice or later.notice)

    def _respelled(self, known: Spellings) -> "Levels":
        spelling = {level: known.known_as(level) for level in self.order}
        order, used = tuple(dict.fromkeys(spelling.values())), frozenset(spelling[level] for level in self.used)
        return self._replace(order=order, used=used)

    @property
    def found(self) -> tuple[str, ...]:
        return tuple(str(level) for level in self.order if level in self.used)


def _merged_order(first: tuple[str, ...], second: tuple[str, ...]) -> tuple[str, ...]:
    """An order that one of them gives to all levels; or else ascending, if both are; or else as they came."""
    known = set(first)
    if not (added := tuple(level for level in second if level not in known)):
        return first
    if first == tuple(level for level in second if level in known):
        return second
    if first == _ascending(first) and second == _ascending(second):
        return _ascending(first + added)
    as_text = list(first) == sorted(first) and list(second) == sorted(second)
    return tuple(sorted(first + added)) if as_text else first + added


def _ascending(levels: Collection[str]) -> tuple[str, ...]:
    """As numbers, if all are."""
    try:
        return tuple(sorted(levels, key=lambda level: (float(level), level)))
    except ValueError:
        return tuple(sorted(levels))
