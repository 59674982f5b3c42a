"""The text of a level or a group. One value must have one text, whichever library or file it comes from."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(\.\d+)? ?(Z|UTC|[-+]\d\d(?::?\d\d)?)?", re.ASCII)
_TRUTHS = {"true": "True", "TRUE": "True", "false": "False", "FALSE": "False"}


def text_of(value: Any) -> str:
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.timedelta) and not getattr(value, "nanoseconds", 0):  # pandas spells its own
        value = datetime.timedelta(value.days, value.seconds, value.microseconds)
    text = value.decode(errors="backslashreplace") if isinstance(value, bytes) else str(value)
    return _of_moment(moment) if (moment := _MOMENT.fullmatch(text)) else _TRUTHS.get(text, text)


def _of_moment(found: re.Match[str]) -> str:
    """A midnight is its date, and a time with a zone is in UTC."""
    clock, fraction, zone = found.groups("")
    try:
        moment = datetime.datetime.fromisoformat(clock + zone.replace("UTC", "Z"))
        moment = moment.astimezone(datetime.UTC).replace(tzinfo=None) if zone else moment
    except (ValueError, OverflowError):
        return found.string
    return (str(moment) + fraction.rstrip("0").rstrip(".")).removesuffix(" 00:00:00") + " UTC" * bool(zone)


def look_alikes(levels: Iterable[str]) -> tuple[str, str] | None:
    """Two that may be one value: equal numbers, or words that differ in case or blanks alone."""
    seen: dict[Any, str] = {}
    for level in levels:
        try:
            key: Any = int(level) if level.isdecimal() else float({"True": "1", "False": "0"}.get(level, level))
        except ValueError:
            key = level.strip().casefold().removesuffix(" utc")
        if (first := seen.setdefault(key, level)) != level:
            return first, level
    return None
