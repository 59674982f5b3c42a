"""Which columns to use, and where each file keeps them."""

from collections import Counter
from collections.abc import Sequence

from .table import COMMENT_MARKS, Column, Table, quoted

_WHAT = {"text": "text", "date": "dates", "lists": "lists of unequal length", "index": "a saved dataframe index"}


def find_numbers(columns: Sequence[Column], name: str | int, *, by_position: bool = True) -> list[int]:
    """One column, or all elements of a column of lists."""
    positions = _find(columns, name, by_position)
    if (kind := columns[positions[0]].kind) in ("text", "date", "lists"):
        raise ValueError(f"column {quoted([str(name)])} holds {_WHAT[kind]}, not numbers")
    return positions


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
    if by_position and str(name).isdecimal() and int(name) < len(columns):
        return [int(name)]
    choices = list(dict.fromkeys(column.list_name or column.name for column in columns))
    raise ValueError(f"there is no column {quoted([str(name)])}; choose from {quoted(choices, 30)}")


def left_out(columns: Sequence[Column]) -> list[str]:
    """A notice for each kind of column that is not used."""
    by_kind = {kind: [column.name for column in columns if column.kind == kind] for kind in _WHAT}
    return [f"left out {quoted(names, 50)}: {_WHAT[kind]}" for kind, names in by_kind.items() if names]


def doubtful(columns: Sequence[Column]) -> list[str]:
    """A notice for the columns that are used by default, and perhaps should not be."""
    names = [column.name for column in columns if column.numbers_rows]
    return [f"{quoted(names)} may only number the rows, but is used; leave it out with --columns"] if names else []


def positions_in(table: Table, first: Table) -> dict[int, int]:
    """For each column of the first file but its index, the position of that column in `table`."""
    ours, theirs = (
        {i: column for i, column in enumerate(each.columns) if column.kind != "index" or table is first}
        for each in (first, table)
    )
    names = [[column.name for column in columns.values()] for columns in (ours, theirs)]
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
            position = {same(column.name): i for i, column in theirs.items()}
            return {i: position[same(column.name)] for i, column in ours.items()}
    differences = [(verb, list(x - y)) for verb, x, y in (("lacks", wanted, found), ("adds", found, wanted))]
    what = " and ".join(f"{verb} {quoted(names)}" for verb, names in differences if names)
    raise ValueError(
        f"the files' columns differ: beside {first.path}, {table.path} {what or 'reorders repeated names'}"
    )
