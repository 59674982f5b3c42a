"""Telling the header from the titles above it and the data below."""

from itertools import pairwise

from ..table import ReadOptions, quoted
from .cells import is_number, is_word
from .records import Record, is_comment, records
from .sample import Sample


def find_header(
    sample: Sample, lines: list[str], options: ReadOptions, notices: list[str]
) -> tuple[Record | None, int]:
    """The header, if any, and the first line of data."""
    if not sample.rows:  # no number anywhere
        return (None, 0) if options.header is False else (sample.records[0], sample.records[0].end)
    judged = sample.numeric or range(sample.width)
    numbered = [row for row in sample.rows if any(is_number(row.cells[i]) for i in judged)]
    clean = next((row for row in numbered if not any(is_word(row.cells[i]) for i in judged)), numbered[0])
    # A row of both words and numbers is a title if a header follows it, and otherwise data.
    headings = [each for each in sample.records if each.line < clean.line and each not in numbered]
    headings = [each for each in headings if _could_head(each, sample)]
    first = numbered[0]
    above = [record for record in sample.records if record.line < first.line]
    if options.header is False:
        return None, (headings or [first])[-1].line
    if headings:
        return _among_headings(headings, sample, notices)
    if options.header or _is_numbered_header(first, sample, notices):
        return first, first.end
    if words := [i for i in sample.numeric if is_word(first.cells[i])]:
        raise ValueError(
            f"line {first.line + 1}, column {words[0]}: {quoted([first.cells[words[0]]])} is not a number; "
            "correct it, or pass --header if the line holds the column names, or --skip-lines if it is a title"
        )
    # A row of numbers that is too short is an error in the data, not a title.
    start = next((record for record in above if not any(map(is_word, record.cells))), first).line
    comment = lines[start - 1] if start and is_comment(lines[start - 1]) else ""
    for record in records([comment.lstrip("#%/ \t")], sample.delimiter, comments=False):
        if len(record.cells) == sample.width > 1 and _could_head(record, sample):  # as numpy.savetxt writes it
            return record, start
    if len(sample.numeric) < sample.width and any(map(is_word, first.cells)):
        notices.append(f"line {first.line + 1} is read as data; pass --header if it holds the column names")
    return None, start


def _among_headings(headings: list[Record], sample: Sample, notices: list[str]) -> tuple[Record, int]:
    """Of two rows of words, the first may be a title, or the second may be units or a stray word."""
    last = headings[-1]
    full = [each for each in headings[:-1] if len(each.cells) == sample.width and all(each.cells[1:])]
    if not full or (sample.width == 1 and " " in full[-1].cells[0]):
        return last, last.end
    upper, words = full[-1], [i for i in sample.numeric if i < len(last.cells) and is_word(last.cells[i])]
    if len(words) == 1:
        raise ValueError(
            f"line {last.line + 1}, column {quoted([upper.cells[words[0]]])}: {quoted([last.cells[words[0]]])} is "
            f"not a number; correct it, or pass --skip-lines {last.line} if that line is the header"
        )
    if sample.width == 2 or sample.delimiter == " ":  # a title easily splits like that
        return last, last.end
    notices.append(f"line {upper.line + 1} is read as the header; pass --skip-lines {upper.end} if it is a title")
    return upper, last.end


def _could_head(record: Record, sample: Sample) -> bool:
    cells, first_column = record.cells, sample.column(0)
    if len(cells) == sample.width - 1 and any(row.cells[-1] for row in sample.rows):
        has_row_names = 0 not in sample.numeric or _counts_up(first_column)
        return has_row_names and len(cells) > 1 and all(map(is_word, cells))
    if len(cells) < sample.width - 1 or any(cells[sample.width :]):
        return False
    filled = [cell for cell in cells if cell]
    padded_title = len(filled) == 1 < len([i for i in sample.numeric if any(sample.column(i))]) and bool(cells[0])
    return not padded_title and any(is_word(cells[i]) for i in sample.numeric or range(len(cells)) if i < len(cells))


def _counts_up(cells: list[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and all(int(b) == int(a) + 1 for a, b in pairwise(cells))


def _is_numbered_header(first: Record, sample: Sample, notices: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2; people head them with years."""
    labelled = [i for i in sample.numeric if first.cells[i]]
    labels = [first.cells[i] for i in labelled]
    if not labels or not _counts_up(labels):
        return False
    if first.cells[0] == "" and labels[0] == "0":  # over a saved index
        return True
    if len(labels) < 2 or not (labels[0] == "0" or 1000 < int(labels[0]) < 3000):
        return False
    below = [row.cells[i] for row in sample.rows[1:] for i in labelled]
    is_header = bool(below) and not any(cell.lstrip("-").isdecimal() for cell in below)
    reading, option = ("column names", "--no-header") if is_header else ("data", "--header")
    notices.append(f"line {first.line + 1} is read as {reading}; pass {option} if that is wrong")
    return is_header
