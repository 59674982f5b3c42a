"""Speaking to users: warnings, notices and tables, in which their own text stays text."""

import importlib
import sys
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from types import FrameType, ModuleType


def printable(text: str) -> str:
    """`text` with escapes, line breaks and invisible characters spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def notify(message: str) -> None:
    print(f"daskqr: {printable(message)}", file=sys.stderr, flush=True)


def _display_width(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF") for c in text)


def table(rows: Sequence[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(_display_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for row in cells:
        gaps = [" " * (width - _display_width(cell)) for cell, width in zip(row, widths, strict=True)]
        others = (gap + cell for gap, cell in zip(gaps[1:], row[1:], strict=True))
        lines.append("  ".join([row[0] + gaps[0], *others]).rstrip())
    return "\n".join(lines)


def html_table(rows: Sequence[Sequence[str]], notes: Sequence[str]) -> str:
    """For a notebook. The first row and column are headings. A `$` is set apart, or it would open a formula."""
    import html

    def cell(tag: str, text: str) -> str:
        return f"<{tag}>{html.escape(printable(text)).replace('$', '<span>$</span>')}</{tag}>"

    head = "".join(cell("th", text) for text in rows[0])
    body = "".join(f"<tr>{cell('th', row[0])}{''.join(cell('td', text) for text in row[1:])}</tr>" for row in rows[1:])
    below = "".join(cell("p", note) for note in notes)
    return f"<div><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>{below}</div>"


def message_of(raised: BaseException) -> str:
    """What an error or a warning prints, or else what its arguments do. This never raises."""
    texts = (printed(raised, how) for how in (str, BaseException.__str__))
    return next((text for text in texts if text is not None), "<it cannot be printed>")


def printed(raised: BaseException, how: Callable[[BaseException], str]) -> str | None:
    """None if it cannot be printed in that way."""
    try:
        return str.__str__(how(raised))  # a subclass of str might not pickle
    except BaseException:
        return None


def warn(message: str) -> None:
    """A warning that points at the user's own line."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("daskqr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def library(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise ImportError(f"{purpose} needs {package}: pip install {package} (daskqr's [{extra}] extra)") from None
