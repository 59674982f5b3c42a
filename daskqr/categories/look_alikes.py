"""Levels that stay apart, but may be one value, such as 07 and 7. They only ground a warning."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from .spelling import END, identity, joined_identities, text_of

_NUMBER = re.compile(r"[-+]?(\d{1,99}\.?\d*|\.\d+)(e[-+]?\d{1,3})?", re.ASCII)
_COMMAS_FOR_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),\d+(e[-+]?\d+)?", re.ASCII)
_ANY_NUMBER = "|".join(each.pattern for each in (_NUMBER, _COMMAS_FOR_THOUSANDS, _DECIMAL_COMMA))
_PLAIN_PUNCTUATION = str.maketrans("\u2018\u2019\u201c\u201d\u2010\u2013\u2014\u2212", "''\"\"----")
_PADDING_OF_INTEGER = re.compile(rf"{END}\+?0*(?=[0-9]+{END})")
_OTHER_NUMBER = re.compile(rf"{END}(?![0-9]+{END})(true|false|{_ANY_NUMBER})(?={END})", re.ASCII)
_NUMBER_AMONG_SEVERAL = re.compile(rf"([({{,=]) ?'?(true|false|{_NUMBER.pattern})'?(?=[,)}}])", re.ASCII)


def likeness(text: str) -> int | str:
    """What texts share that may be one value: equal numbers, or words that differ in case or typography alone."""
    word = " ".join(_plainly_typed(identity(text)).casefold().split()).removesuffix(" utc")
    word = _without_commas({"true": "1", "false": "0"}.get(word, word))
    if not _NUMBER.fullmatch(word) or math.isinf(number := float(word)):
        return _with_like_items(word)
    if word.lstrip("-+").isdecimal() and len(word) < 100:
        return int(word)
    number = number if number.is_integer() else _shortened(number)
    return int(number) if number.is_integer() else repr(number)


def _without_commas(word: str) -> str:
    """A number as Python reads it. 1,000 is a thousand, though it could be 1."""
    if _COMMAS_FOR_THOUSANDS.fullmatch(word):
        return word.replace(",", "")
    return word.replace(".", "").replace(",", ".") if _DECIMAL_COMMA.fullmatch(word) else word


def _shortened(number: float) -> float:
    """0.1 + 0.2 becomes 0.3, and so does a single's 0.3 that was made a double, or was written with all its digits."""
    rounded, single = float(f"{number:.15g}"), np.float32(number)
    return float(str(single)) if rounded in (float(f"{float(single):.{n}g}") for n in (9, 15)) else rounded


def _with_like_items(text: str) -> str:
    """With the `likeness` of each number in a tuple, whether it is quoted or not."""
    return _NUMBER_AMONG_SEVERAL.sub(lambda found: f"{found[1]}{likeness(found[2])}", text)


def _plainly_typed(text: str) -> str:
    """Without ligatures, wide letters, curly quotes, long dashes or invisible characters."""
    if text.isascii():
        return text
    letters = unicodedata.normalize("NFKC", text)
    invisible = dict.fromkeys(ord(each) for each in set(letters) if unicodedata.category(each) == "Cf")
    return letters.translate(_PLAIN_PUNCTUATION | invisible)


def look_alikes(levels: Iterable[str]) -> tuple[str, str] | None:
    seen: dict[int | str, str] = {}
    for level in levels:
        if (first := seen.setdefault(likeness(level), level)) != level:
            return first, level
    return None


def look_alikes_among_many(texts: Sequence[str]) -> tuple[str, str] | None:
    """The same, in sorted order. A coarser likeness, of all at once, leaves few to compare one at a time."""
    words = "".join(_plainly_typed(joined_identities(texts)).casefold().split()).replace("utc", "")
    words = _with_like_items(_OTHER_NUMBER.sub(lambda found: f"{END}{likeness(found[1])}", words))
    coarse = _PADDING_OF_INTEGER.sub(END, words).split(END)[1:-1]
    if len(set(coarse)) == len(coarse):
        return None
    counts = Counter(coarse)
    return look_alikes(sorted(text_of(text) for text, word in zip(texts, coarse, strict=True) if counts[word] > 1))
