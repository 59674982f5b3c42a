"""From the paths that the user typed to opened tables."""

import contextlib
import importlib
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from .table import ReadOptions, Table, quoted
from .table_logs import check_not_in_table
from .text.other_formats import TEXT_SUFFIXES
from .text.stream import COMPRESSIONS
from .zarr_store import is_zarr

_MODULES = {
    ".npy": "npy",
    ".zarr": "zarr_store",
    **dict.fromkeys([".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4"], "hdf5"),
    **dict.fromkeys([".parquet", ".parq", ".pq"], "parquet"),
    **dict.fromkeys([*TEXT_SUFFIXES, *COMPRESSIONS], "text.reader"),
}


@contextlib.contextmanager
def errors_name(path: Path) -> Iterator[None]:
    """Whatever a format's library raises becomes an error that says which file it was."""
    try:
        yield
    except (ImportError, MemoryError):
        raise
    except OSError as error:
        raise OSError(f"{path}: {error.strerror or error}") from error
    except Exception as error:
        ours = type(error) in (ValueError, TypeError)
        raise ValueError(f"{path}: {error}" if ours else f"{path}: it is truncated or damaged ({error})") from error


def _module_for(path: Path) -> str | None:
    return "zarr_store" if is_zarr(path) else _MODULES.get(path.suffix.lower())


def _natural_order(path: Path) -> list[object]:
    """part2 comes before part10."""
    return [int(piece) if i % 2 else piece for i, piece in enumerate(re.split(r"([0-9]+)", path.name))]


def files_in(paths: Sequence[Path], notices: list[str]) -> list[Path]:
    """The paths, with each folder replaced by its files."""
    files = []
    for path in paths:
        if not path.exists():
            raise FileNotFoundError(f"{path}: no such file or folder")
        if not (path.is_file() or path.is_dir()):
            raise ValueError(f"{path}: it is a pipe or a device, which cannot be read in parts; save it to a file")
        check_not_in_table(path, notices)
        if path.is_file() or is_zarr(path) or path.suffix.lower() == ".zarr":
            files.append(path)
            continue
        entries = sorted((each for each in path.iterdir() if each.name[0] not in "._"), key=_natural_order)
        known = [each for each in entries if _module_for(each) and (each.is_file() or is_zarr(each))]
        if not known:
            raise ValueError(f"{path}: the folder has no file of a known format (subfolders are not searched)")
        if others := sorted({each.name for each in entries} - {each.name for each in known}):
            notices.append(f"{path}: left out {quoted(others)}: not of a known format")
        files += known
    return files


def open_table(path: Path, options: ReadOptions) -> Table:
    module = _module_for(path)
    with errors_name(path):
        if module is None:
            raise ValueError(f"its format is unknown; the name must end in one of {' '.join(_MODULES)}")
        table: Table = importlib.import_module(f".{module}", __package__).open_table(path, options)
    return table
