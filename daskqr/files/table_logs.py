"""Table formats that keep a log of which files count. Their folders also hold files that were removed."""

import re
from pathlib import Path

# A pattern that the table's top folder matches.
_MARKS = {
    "Delta Lake": "_delta_log",
    "Apache Iceberg": "metadata/*.metadata.json*",
    "Apache Hudi": ".hoodie",
    "Apache Paimon": "snapshot/snapshot-[0-9]*",
    "Spark streaming": "_spark_metadata",
}
_PART_OF_TABLE = re.compile(r"data|.+=.*|bucket-\d+|[\d-]+")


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
    for kind, mark in _MARKS.items():
        if any(folder.glob(mark)):
            return folder, kind
    return _table_around(folder.parent) if _PART_OF_TABLE.fullmatch(folder.name) else None
