"""How to read files: what the command's flags and the keywords of `open_matrix` have in common."""

import codecs
import re
from dataclasses import dataclass

_MARKS = {"point": ".", "dot": ".", "comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_FLAG = re.compile(
    r"(?<![\w'-])--(?:(no-)?(header|drop-missing)|(decimal|delimiter) (point|comma)|(skip-lines) (\d+)"
    r"|(categories|columns|dataset|decimal|delimiter|encoding|format|missing|skip-lines))\b"
)


@dataclass(frozen=True)
class ReadOptions:
    """What the user has settled. None leaves it to detection."""

    dataset: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_lines: int = 0
    encoding: str | None = None
    format: str | None = None
    missing: tuple[str, ...] = ()
    drop_missing: bool = False
    categories: tuple[str | int, ...] = ()
    from_python: bool = False

    @property
    def missing_numbers(self) -> list[float]:
        """A marker such as -999 also stands for -999.0, and serves in every format."""
        return [number for number in map(self._number, self.missing) if number is not None]

    @property
    def missing_words(self) -> tuple[str, ...]:
        return tuple(word.strip() for word in self.missing if self._number(word) is None)

    def is_marked(self, level: str) -> bool:
        """Whether a level is one of the words or numbers that mean missing."""
        return level in self.missing_words or self._number(level) in self.missing_numbers

    def _number(self, word: str) -> float | None:
        try:
            return float(word.replace(",", ".") if self.decimal == "," else word)
        except ValueError:
            return None

    def worded(self, message: str) -> str:
        """Messages name the command's flags; Python's callers have keywords."""
        return _FLAG.sub(_keyword, message) if self.from_python else message


def _keyword(flag: re.Match[str]) -> str:
    negated, switch, option, word, counter, count, bare = flag.groups()
    value = str(not negated) if switch else repr(word) if word else count or ""
    return f"{(switch or option or counter or bare).replace('-', '_')}={value}"


def delimiter_mark(text: str) -> str:
    mark = _MARKS.get(text, text)
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '".-+\r\n':
        raise ValueError(f"{text!r} cannot separate numbers")
    return mark


def decimal_mark(text: str) -> str:
    if _MARKS.get(text, text) not in (".", ","):
        raise ValueError(f"{text!r} is neither point nor comma")
    return _MARKS.get(text, text)


def encoding_name(text: str) -> str:
    try:
        return codecs.lookup(text).name
    except LookupError:
        raise ValueError(f"{text!r} is not a known encoding") from None
