"""A table of results as CSV or Parquet."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..categories.spelling import text_of
from ..text import library

SUFFIXES = (".csv", ".parquet")
# What a spreadsheet would run as a formula, even in quotes; also after apostrophes, so that no two texts become one.
_FORMULA = re.compile(r"(?![-+]?\d+(\.\d+)?\Z)'*(\s*[-=+@]|[\t\r])")


def write_table(path: Path, columns: Mapping[str, np.ndarray]) -> list[str]:
    """It gives the notices."""
    if path.suffix == ".csv":
        return _write_csv(path, columns)
    arrow, parquet = (library(name, "parquet", "writing Parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def in_arrow(values: np.ndarray) -> object:
        try:
            return arrow.array(values)
        except (arrow.ArrowException, OverflowError, UnicodeError):  # such as keys of several types
            return arrow.array([text_of(each).encode(errors="backslashreplace").decode() for each in values])

    parquet.write_table(arrow.table({name: in_arrow(values) for name, values in columns.items()}), path)
    return []


def _write_csv(path: Path, columns: Mapping[str, np.ndarray]) -> list[str]:
    """Text is quoted, and NaN is an empty cell."""
    texts = {name: list(map(text_of, values)) for name, values in columns.items() if values.dtype.kind not in "iuf"}
    words = [*columns, *(text for each in texts.values() for text in each)]
    cells = (
        map(_quoted, texts[name]) if name in texts else np.where(np.isnan(values), "", values.astype(str))
        for name, values in columns.items()
    )
    # Without the mark, Excel does not take it for UTF-8.
    encoding = "utf-8" if all(map(str.isascii, words)) else "utf-8-sig"
    with path.open("w", encoding=encoding, errors="backslashreplace", newline="") as file:
        file.writelines(",".join(row) + "\n" for row in (map(_quoted, columns), *zip(*cells, strict=True)))
    if count := sum(_FORMULA.match(each) is not None for each in words):
        return [
            f"{count:,} text(s) got a ' in front, or a spreadsheet would take them for formulas; Parquet needs none"
        ]
    return []


def _quoted(text: str) -> str:
    return '"' + ("'" + text if _FORMULA.match(text) else text).replace('"', '""') + '"'
