"""Which format a file has, and opening it."""

import importlib
from pathlib import Path, PurePath

from .errors import errors_name
from .format_names import FORMATS, is_zarr
from .opened_file import EmptyFile, OpenedFile
from .options import ReadOptions
from .text.stream import COMPRESSIONS

_BY_SUFFIX = {suffix: name for name, (_, suffixes) in FORMATS.items() for suffix in suffixes.split()}
_NETCDF_STARTS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF\r\n\x1a\n")
_SPREADSHEET = "it is a spreadsheet, which is not read; save the sheet as CSV"
_PICKLE = "it is a pickle, which is never loaded; load it yourself if you trust it, and save it as .npy or Parquet"
_INSTEAD = {
    **dict.fromkeys([".xlsx", ".xls", ".xlsm", ".xlsb", ".ods", ".numbers"], _SPREADSHEET),
    **dict.fromkeys([".pkl", ".pickle"], _PICKLE),
    ".h5ad": "it is an AnnData file; in Python, pass anndata.read_h5ad(path, backed='r').X to daskqr's functions",
}


def format_of(path: Path) -> str | None:
    if path.suffix.lower() in COMPRESSIONS:
        return "mtx" if _BY_SUFFIX.get(PurePath(path.stem).suffix.lower()) == "mtx" else "csv"
    return "zarr" if is_zarr(path) else _BY_SUFFIX.get(path.suffix.lower())


def format_to_read(path: Path, options: ReadOptions) -> str | None:
    """netCDF is known by its first bytes, since it goes by many names. Some other formats are HDF5 inside too."""
    name = options.format or format_of(path)
    if options.format or name == "mat" or path.suffix.lower() in _INSTEAD or not path.is_file():
        return name
    with path.open("rb") as file:
        return "netcdf" if file.read(8).startswith(_NETCDF_STARTS) else name


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    with errors_name(path, options):
        name = format_to_read(path, options)
        if name is None:
            unknown = f"its format is unknown; name it with --format, or end the name in one of {' '.join(_BY_SUFFIX)}"
            raise ValueError(_INSTEAD.get(path.suffix.lower(), unknown))
        if path.is_file() and path.stat().st_size == 0:
            raise EmptyFile
        table: OpenedFile = importlib.import_module(f".formats.{FORMATS[name][0]}", __package__).open_file(
            path, options
        )
    return table
