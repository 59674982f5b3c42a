"""Telling the header from the titles above it and the data below."""

import re

from ..opened_file import COMMENT_MARKS, quoted
from ..options import ReadOptions
from .cells import are_distinct_integers, counts_up, is_number, is_word
from .numeric_header import is_numeric_header, is_second_header
from .records import Record, is_comment, records
from .sample import Sample

_NAME_WITH_MARK = re.compile(r"\s*(?:%(?!%)|# of )")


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
        header, start = _among_headings(headings, sample, notices)
        return (header, first.end if is_second_header(header, first, sample, notices) else start)
    if options.header or is_numeric_header(first, sample, notices):
        return first, first.end
    if words := [i for i in sample.numeric if is_word(first.cells[i])]:
        raise ValueError(
            f"line {first.line + 1}, column {words[0]}: {quoted([first.cells[words[0]]])} is not a number; "
            "correct it, or pass --header if the line holds the column names, or --skip-lines if it is a title"
        )
    # A row of numbers that is too short is an error in the data, not a title.
    start = next((record for record in above if not any(map(is_word, record.cells))), first).line
    if commented := _in_comment(sample, start):
        return commented, start
    if len(sample.numeric) < sample.width and any(map(is_word, first.cells)):
        notices.append(f"line {first.line + 1} is read as data; pass --header if it holds the column names")
    return None, start


def _in_comment(sample: Sample, start: int) -> Record | None:
    """The header as `numpy.savetxt` writes it, or one whose first name only looks like the start of a comment."""
    if start == 0 or not is_comment(comment := sample.lines[start - 1]):
        return None
    only_comment = not any(map(is_comment, sample.lines[: start - 1]))
    is_name = only_comment and sample.delimiter != " " and _NAME_WITH_MARK.match(comment)
    for record in records([comment if is_name else comment.lstrip(COMMENT_MARKS)], sample.delimiter, comments=False):
        if len(record.cells) == sample.width > 1 and _could_head(record, sample):
            return record
    return None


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
    cells = record.cells
    if len(cells) == sample.width - 1 and any(row.cells[-1] for row in sample.rows):
        return _heads_all_but_row_names(record, sample)
    if len(cells) < sample.width - 1 or any(cells[sample.width :]):
        return False
    filled = [cell for cell in cells if cell]
    padded_title = len(filled) == 1 < len([i for i in sample.numeric if any(sample.column(i))]) and bool(cells[0])
    return not padded_title and any(is_word(cells[i]) for i in sample.numeric or range(len(cells)) if i < len(cells))


def _heads_all_but_row_names(record: Record, sample: Sample) -> bool:
    """R's `write.table` gives the row names no heading, and quotes them and the other headings by default."""
    headings, labels = record.cells, sample.column(0)
    quoted = all(0 in sample.quoted_cells(each) for each in (record, *sample.rows))
    if quoted and not sample.quoted_cells(sample.rows[0]).intersection(sample.numeric) - {0}:
        return True
    like_labels = 0 not in sample.numeric or counts_up(labels) or _only_distinct_integers(sample)
    return like_labels and len(headings) > 1 and all(map(is_word, headings))


def _only_distinct_integers(sample: Sample) -> bool:
    """Whether the first column could number a subset of rows, and no other could."""
    return [i for i in sample.numeric if are_distinct_integers(sample.column(i))] == [0] and len(sample.rows) > 2
