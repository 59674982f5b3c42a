"""From the paths that the user gave to the files that they stand for."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from .format_names import is_zarr
from .opened_file import quoted
from .opening import format_of
from .options import ReadOptions

_URL = re.compile(r"[a-zA-Z][\w+.-]+:/")
_PARTITION = re.compile(r"([^=]+)=(.*)")
# Beside files of other formats, these are more likely results and notes than parts of the table.
_SIDE_SUFFIXES = (".npz", ".mat", ".mtx", ".mm", ".data", ".arrow", ".arrows", ".ipc", ".feather")
# Table formats whose folders also hold files that were removed, and a pattern that the top folder matches.
_TABLE_LOGS = {
    "Delta Lake": "_delta_log",
    "Apache Iceberg": "metadata/*.metadata.json*",
    "Apache Hudi": ".hoodie",
    "Apache Paimon": "snapshot/snapshot-[0-9]*",
    "Spark streaming": "_spark_metadata",
}
_INNER_FOLDER = re.compile(r"data|.+=.*|bucket-\d+|[\d-]+")


class Found(NamedTuple):
    """A file, and the columns that the names of its Hive folders give it."""

    path: Path
    partition: dict[str, str]


def files_in(paths: Sequence[Path], options: ReadOptions, notices: list[str]) -> list[Found]:
    found = []
    for path in paths:
        if not path.exists():
            if _URL.match(str(path)):
                raise ValueError(f"{path}: URLs are not read; download it, or mount the store, and give the local path")
            raise FileNotFoundError(f"{path}: no such file or folder")
        if not (path.is_file() or path.is_dir()):
            raise ValueError(f"{path}: it is a pipe or a device, which cannot be read in parts; save it to a file")
        check_not_in_table(path, notices)
        if path.is_file() or is_zarr(path) or path.suffix.lower() == ".zarr":
            found.append(Found(path, {}))
        elif files := list(_in_folder(path, {}, options, notices)):
            found += files
        else:
            raise ValueError(
                f"{path}: the folder has no file of a known format (of subfolders, only key=value ones are searched)"
            )
    return found


def _in_folder(folder: Path, partition: dict[str, str], options: ReadOptions, notices: list[str]) -> Iterator[Found]:
    visible = (each for each in folder.iterdir() if each.name[0] not in "._" or (each.is_dir() and "=" in each.name))
    entries = sorted(visible, key=_natural_order)
    known = [each for each in entries if (options.format or format_of(each)) and (each.is_file() or is_zarr(each))]
    known = [each for each in known if options.format or each.suffix.lower() not in _SIDE_SUFFIXES] or known
    below = (
        {} if known else {each: key for each in entries if each.is_dir() and (key := _PARTITION.fullmatch(each.name))}
    )
    if others := sorted({each.name for each in entries} - {each.name for each in (*known, *below)}):
        notices.append(f"{folder}: left out {quoted(others)}: not of a known format, or not of that of the others")
    yield from (Found(each, partition) for each in known)
    for each, key in below.items():
        yield from _in_folder(each, {**partition, unquote(key[1]): unquote(key[2])}, options, notices)


def _natural_order(path: Path) -> list[object]:
    """part2 comes before part10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", path.name))]


def check_not_in_table(path: Path, notices: list[str]) -> None:
    """Refuses a folder of such a table. A file gets a notice, since the user may have picked it from the log."""
    if (found := _table_around(path.resolve() if path.is_dir() else path.resolve().parent)) is None:
        return
    problem = "{} is a table of {}, whose log says which of its files and rows still count".format(*found)
    if path.is_dir():
        raise ValueError(f"{path}: {problem}. That log is not read; export the table as plain Parquet first")
    if (notice := f"{problem}; the log is not read, so removed rows may be included") not in notices:
        notices.append(notice)


def _table_around(folder: Path) -> tuple[Path, str] | None:
    for kind, mark in _TABLE_LOGS.items():
        if any(folder.glob(mark)):
            return folder, kind
    return _table_around(folder.parent) if _INNER_FOLDER.fullmatch(folder.name) else None
