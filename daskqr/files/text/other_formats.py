"""Files that would pass for a table of text, and are none."""

import re
from pathlib import Path, PurePath

from ..format_names import FORMATS
from .stream import COMPRESSIONS, inner_name

_OTHER_SUFFIX = re.compile(
    r"\.(mtx|mm|np[yz]|parq(uet)?|pq|h5(ad)?|hdf5?|he5|nc4?|feather|arrow|zarr|tar|(nd)?jsonl?|xml|html|xlsx?"
    r"|pkl|pickle|rds|(lib)?svm|vcf|fits)"
)
_BY_FIRST_LINE = {
    "Matrix Market": re.compile(rb"\s*%%?MatrixMarket", re.IGNORECASE),
    "JSON": re.compile(rb'\s*(?:\[\s*[\[{]|\[\s*-?[\d.]+\s*,|\{\s*")'),
    "LIBSVM's sparse format": re.compile(rb"[-+.\d]+ +\d+:[-+.\deE]+ +\d+:[-+.\deE]+( +\d+:[-+.\deE]+)+\s*$"),
}


def check_name(path: Path, notices: list[str]) -> None:
    """A compressed file may hold anything."""
    if path.suffix.lower() not in COMPRESSIONS:
        return
    suffix = PurePath(inner_name(path)).suffix.lower()
    if _OTHER_SUFFIX.fullmatch(suffix) or suffix in COMPRESSIONS:
        raise ValueError(f"it is a compressed {suffix} file, and only tables of text are read compressed; unpack it")
    if suffix not in FORMATS["csv"][1].split():
        notices.append("its name does not say what is inside, so it is read as a table of text")


def check_first_line(line: bytes) -> None:
    for name, pattern in _BY_FIRST_LINE.items():
        if pattern.match(line):
            cure = (
                "pass --format mtx" if name == "Matrix Market" else "load it in Python, and save it as .npy or Parquet"
            )
            raise ValueError(f"it is {name}, not a table of text; {cure}")
