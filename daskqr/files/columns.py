"""Which columns to use, and where each file keeps them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import groupby

from .opened_file import COMMENT_MARKS, Column, OpenedFile, quoted

_WHAT = {"text": "text", "date": "dates", "lists": "lists of unequal length", "index": "a saved dataframe index"}
# What pandas, Dask and R call an index when they save it.
_SAVED_INDEX = re.compile(
    r"|Unnamed: 0(\.\d+)?|__index_level_\d+__|__null_dask_index__|row[._ ]?names|\.\.\.1", re.IGNORECASE
)
_ROW_NUMBERS = re.compile(
    r"id|idx|index|level_0|row([._ ]?(id|no|nr|num|number))?|no\.?|nr|obs|x|v1|_c0|column0+|Unnamed: \d+", re.IGNORECASE
)


def find_numbers(columns: Sequence[Column], name: str | int, *, by_position: bool = True) -> list[int]:
    """One column, or all elements of a column of lists."""
    positions = _find(columns, name, by_position)
    if (kind := columns[positions[0]].kind) in ("text", "date", "lists"):
        cure = "" if kind == "lists" else "; a regression takes it if it is named in --categories"
        raise ValueError(f"column {quoted([str(name)])} holds {_WHAT[kind]}, not numbers{cure}")
    return positions


def find_labels(columns: Sequence[Column], name: str | int) -> int:
    """A column of levels or of groups."""
    position = _find(columns, name, True)[0]
    if columns[position].list_name or columns[position].kind == "lists":
        raise ValueError(f"column {quoted([str(name)])} holds lists, which cannot be levels or groups")
    return position


def _find(columns: Sequence[Column], name: str | int, by_position: bool) -> list[int]:
    """By exact name, else by name in any case, else without a leading comment mark, else by position from 0."""
    spellings = (str, lambda text: text.strip().casefold(), lambda text: text.lstrip(COMMENT_MARKS).strip().casefold())
    for same in spellings if isinstance(name, str) else ():
        wanted = same(name)
        found = [i for i, column in enumerate(columns) if same(column.name) == wanted]
        if len(found) > 1:
            raise ValueError(f"several columns match {quoted([str(name)])}; give the position instead: one of {found}")
        if found := found or [
            i for i, column in enumerate(columns) if column.list_name and same(column.list_name) == wanted
        ]:
            return found
    if by_position and str(name).isdecimal() and int(name) < len(fields := _fields(columns)):
        return fields[int(name)]
    choices = list(dict.fromkeys(column.list_name or column.name for column in columns))
    raise ValueError(f"there is no column {quoted([str(name)])}; choose from {quoted(choices, 30)}{_doubt(columns)}")


def _doubt(columns: Sequence[Column]) -> str:
    """For an error about names."""
    return next((f" ({column.doubt})" for column in columns if column.doubt), "")


def left_out(columns: Sequence[Column]) -> list[str]:
    """A notice for each kind of column that is not used."""
    by_kind = {kind: list(dict.fromkeys(c.list_name or c.name for c in columns if c.kind == kind)) for kind in _WHAT}
    return [f"left out {quoted(names, 50)}: {_WHAT[kind]}" for kind, names in by_kind.items() if names]


def doubtful(columns: Sequence[Column]) -> list[str]:
    """A notice for the columns that are used by default, and perhaps should not be."""
    lists = Counter(column.list_name for column in columns if column.list_name and column.kind == "number")
    notices = [f"the lists in {quoted([name])} are used as {count} columns" for name, count in lists.items()]
    if names := [column.name for column in columns if column.numbers_rows]:
        notices.append(f"{quoted(names)} may only number the rows, but is used; leave it out with --columns")
    return notices


def _fields(columns: Sequence[Column]) -> list[list[int]]:
    """The file's own columns: the elements of a list are one."""
    runs = groupby(range(len(columns)), lambda i: columns[i].list_name or i)
    return [list(run) for _, run in runs]


def positions_in(table: OpenedFile, first: OpenedFile) -> dict[int, int]:
    """The position in `table` of each column of the first file, but for its index and lists of another length."""
    ours, theirs = ({field[0]: field for field in _fields(each.columns)} for each in (first, table))
    pairs = ((ours[i], theirs[j]) for i, j in _matched(table, first, ours, theirs).items())
    return {i: j for own, other in pairs if len(own) == len(other) for i, j in zip(own, other, strict=True)}


def _matched(table: OpenedFile, first: OpenedFile, *fields: Iterable[int]) -> dict[int, int]:
    ours, theirs = (
        {
            i: each.columns[i].list_name or each.columns[i].name
            for i in starts
            if each.columns[i].kind != "index" or table is first
        }
        for each, starts in zip((first, table), fields, strict=True)
    )
    names = [list(ours.values()), list(theirs.values())]
    if table.named != first.named:
        with_names, without = (table, first) if table.named else (first, table)
        raise ValueError(f"the files' columns differ: {with_names.path} names them, and {without.path} does not")
    if first.labels and table.labels and sorted(set(first.labels)) == sorted(table.labels):
        position = {label: i for i, label in enumerate(table.labels)}
        return {i: position[label] for i, label in enumerate(first.labels)}
    if names[0] == names[1]:
        return dict(zip(ours, theirs, strict=True))
    for same in (str, str.casefold):
        wanted, found = (Counter(map(same, each)) for each in names)
        if wanted == found and max(wanted.values()) == 1:
            position = {same(name): i for i, name in theirs.items()}
            return {i: position[same(name)] for i, name in ours.items()}
    differences = [(verb, list(x - y)) for verb, x, y in (("lacks", wanted, found), ("adds", found, wanted))]
    what = " and ".join(f"{verb} {quoted(names)}" for verb, names in differences if names)
    raise ValueError(
        f"the files' columns differ: beside {first.path}, {table.path} {what or 'reorders repeated names'}"
        + _doubt([*first.columns, *table.columns])
    )


def is_saved_index(name: str) -> bool:
    return bool(_SAVED_INDEX.fullmatch(name))


def may_label_rows(name: str) -> bool:
    """Whether a column of this name, if it holds distinct whole numbers, is likely to number the rows."""
    return bool(_ROW_NUMBERS.fullmatch(name))


def numbered_names(count: int) -> list[str]:
    return [f"x{i}" for i in range(count)]
