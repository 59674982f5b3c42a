"""Python's text of a tuple or a frozenset, without its items' types, and without a set's order.

It works on the text, since Dask and CSV files turn these values into theirs.
"""

import datetime
import re
from collections.abc import Callable
from contextlib import suppress

STARTS = ("(", "frozenset(")

_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_ITEM = re.compile(
    rf"""(?<=[({{ ]) (?:
        (?:np\.(?:u?int\d+|float\d+|str_|datetime64)|Timestamp) \( (?P<typed>{_QUOTED}|[^(),]+) (?:,\ tz={_QUOTED})? \)
      | datetime\.date(?:time)? \( (?P<date>\d{{1,4}}(?:,\ \d{{1,6}}){{2,6}}) \)
      | np\.(?P<truth>True|False)_
      | (?P<plain>{_QUOTED}|-?\d+\.0)
    ) (?=[,)}}])""",
    re.ASCII | re.VERBOSE,
)
_TOKEN = re.compile(
    rf"{_QUOTED}|[A-Za-z][\w.]*[(=]|(?:np\.)?(?:True|False|None|nan|inf)_?|[-+.e\d]+|[({{}})]|, ?", re.ASCII
)
_MEMBER = rf"""(?:{_QUOTED}|\((?:{_QUOTED}|[^()'"])*\)|[^ ,(){{}}'"])+"""  # a plain value, or a tuple of some
_SET = re.compile(rf"frozenset\(\{{({_MEMBER}(?:, {_MEMBER})*)\}}\)")


def with_plain_items(text: str, text_of: Callable[[object], str]) -> str:
    """`text_of` spells the dates. An item of any other type stays as it is, and so does text that is not Python's."""
    if _TOKEN.sub("", text) or ("," not in text and "{" not in text):
        return text

    def of_item(found: re.Match[str]) -> str:
        if found["date"]:
            with suppress(ValueError):
                return repr(text_of(datetime.datetime(*map(int, found["date"].split(", ")))))  # type: ignore[arg-type]
            return found[0]
        item = found["typed"] or found["truth"] or found["plain"]
        return item[0] + text_of(item[1:-1]) + item[-1] if item[0] in "'\"" else item.removesuffix(".0")

    def of_set(found: re.Match[str]) -> str:
        return f"frozenset({{{', '.join(sorted(re.findall(_MEMBER, found[1])))}}})"

    return _SET.sub(of_set, _ITEM.sub(of_item, text))
