"""From the paths that the user gave to the files that they stand for."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from .formats import format_of, is_zarr
from .options import ReadOptions
from .table import quoted
from .table_logs import check_not_in_table

_URL = re.compile(r"[a-zA-Z][\w+.-]+:/")
_PARTITION = re.compile(r"([^=]+)=(.*)")
# Beside files of other formats, these are more likely results and notes than parts of the table.
_SIDE_SUFFIXES = (".npz", ".mat", ".mtx", ".mm", ".data", ".arrow", ".arrows", ".ipc", ".feather")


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
