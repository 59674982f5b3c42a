"""The text of a level or a group, and which texts stand for one value, whichever library or file they come from.

A level is named by the first spelling that is seen, and known by its `identity`.
"""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from ..rows import Respelled
from .tuples import STARTS, with_plain_items

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?", re.ASCII)
_TRUTHS = {"true": "True", "TRUE": "True", "false": "False", "FALSE": "False"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)
# As Python writes it, "1 day, 6:00:00", or as pandas does, "1 days 06:00:00". A clock's "06:00:00" is none.
_DURATION = re.compile(r"(?:(-?\d{1,9}) days?,? \+?|(?!0\d))(\d\d?):([0-5]\d):([0-5]\d)(?:\.(\d{1,9}))?", re.ASCII)
_EDGE = re.compile(r"-?(0|[1-9]\d{0,99})(\.\d+)?(e[-+]?\d+)?|-?inf", re.ASCII)
_BIN = re.compile(r"([(\[])(.{1,200})([)\]])")
# How 0.2.0 spelled a bin that came through Arrow. Its pickles hold that.
_FORMER_BIN = re.compile(r"\{'left': (?:\w+\(')?([^']+?)(?:'.*\))?, 'right': (?:\w+\(')?([^']+?)(?:'.*\))?\}")

# Many texts are worked on at once by joining them, with this before, between and after.
END = "\0"
# How a text starts that may be a bin, a tuple, a set, a moment, a duration or a truth. Others are their own identity.
_MAY_BE_RESPELLED = re.compile(rf"{END}((?:[(\[]|frozenset|[-0-9][^{END}:]*:|(?:{'|'.join(_TRUTHS)})\b)[^{END}]*)")


def text_of(value: Any) -> str:
    if isinstance(value, Respelled):
        return value
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if isinstance(value, np.datetime64):
        value = np.datetime_as_string(value, "auto")
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] not in ("Y", "M", "generic"):
        seconds, rest = divmod(value, np.timedelta64(1, "s"))
        return _of_duration(int(seconds), int(rest // np.timedelta64(1, "ns")))
    if isinstance(value, datetime.timedelta) and not getattr(value, "nanoseconds", 0):  # pandas spells its own
        value = datetime.timedelta(value.days, value.seconds, value.microseconds)
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    text = _of_moment(moment) if (moment := _MOMENT.fullmatch(text)) else _TRUTHS.get(text, text)
    return Respelled.of(text, str(value.ordinal)) if type(value).__name__ == "Period" else text


def _of_moment(found: re.Match[str]) -> str:
    """A midnight is its date, and a time with a zone is in UTC."""
    clock, fraction, zone = found.groups("")
    try:
        moment = datetime.datetime.fromisoformat(clock + zone.replace("UTC", "Z"))
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None) if zone else moment
    except (ValueError, OverflowError):
        return found.string
    return (str(moment) + fraction.rstrip("0").rstrip(".")).removesuffix(" 00:00:00") + " UTC" * bool(zone)


def _of_duration(seconds: int, nanoseconds: int) -> str:
    """As Python spells it, with three more digits if need be."""
    fraction = f".{nanoseconds:09}".removesuffix("000") if nanoseconds else ""
    return f"{datetime.timedelta(seconds=seconds)}{fraction}"


def identity(text: str) -> str:
    """One text for all spellings of a value: of a word with accents, a duration, a bin such as (0, 20], or a tuple."""
    text = text if text.isascii() else unicodedata.normalize("NFC", text)
    if text.startswith(STARTS):
        text = with_plain_items(text, text_of)
    if edges := edges_of_bin(text):
        return f"{text[0]}{edges[0]}, {edges[1]}{text[-1]}"
    return _duration(text) or text


def joined_identities(texts: Sequence[str]) -> str:
    """The `identity` of the `text_of` each, without a step of Python for the usual ones."""
    if (joined := END.join(["", *texts, ""])).count(END) > len(texts) + 1:
        joined = END.join(["", *(text.replace(END, "\udc00") for text in texts), ""])
    return _MAY_BE_RESPELLED.sub(lambda found: END + identity(text_of(found[1])), unicodedata.normalize("NFC", joined))


def _duration(text: str) -> str | None:
    if ":" not in text or not (found := _DURATION.fullmatch(text)):
        return None
    days, hours, minutes, seconds, fraction = found.groups("0")
    total = ((int(days) * 24 + int(hours)) * 60 + int(minutes)) * 60 + int(seconds)
    return _of_duration(total, int(fraction.ljust(9, "0")))


def edges_of_bin(text: str) -> tuple[str, str] | None:
    if not (found := _BIN.fullmatch(text)):
        return None
    inside = found[2]
    for comma in re.finditer(", ?", inside):  # a duration has a comma of its own
        if (left := _edge(inside[: comma.start()])) and (right := _edge(inside[comma.end() :])):
            return left, right
    return None


def _edge(text: str) -> str | None:
    if _EDGE.fullmatch(text):
        return text_of(int(text) if text.removeprefix("-").isdecimal() else float(text))
    return text_of(text) if _MOMENT.fullmatch(text) or _DATE.fullmatch(text) else _duration(text)


class Spellings:
    """The levels that are known so far, to look other spellings up in."""

    def __init__(self, levels: Iterable[str]) -> None:
        self._levels = dict.fromkeys(levels)
        self._by_identity = {identity(level): level for level in reversed(self._levels)}
        self._former_bins: dict[object, str] = {
            (_edge(found[1]), _edge(found[2])): level
            for level in reversed(self._levels)
            if (found := _FORMER_BIN.fullmatch(level))
        }

    def first_equal(self, text: str) -> str:
        """The first level that is the same value, or else the text itself."""
        if self._former_bins and (edges := edges_of_bin(text)) in self._former_bins:
            return self._former_bins[edges]
        if (level := self._by_identity.get(identity(text))) is not None:
            return level
        return text.former if isinstance(text, Respelled) and text.former in self._levels else text

    def known_as(self, text: str) -> str:
        """The same, but a fit of 0.2.0 that has two spellings of a level keeps a coefficient for each."""
        return text if text in self._levels else self.first_equal(text)
