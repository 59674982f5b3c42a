"""The levels of a categorical column, in order. A level is known by its text, so 7, 7.0 and "7" are one."""

from collections.abc import Collection
from typing import NamedTuple

from ..rows import Labelled
from .spelling import Spellings, text_of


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
