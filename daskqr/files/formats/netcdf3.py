"""Classic and 64-bit-offset netCDF, which SciPy maps."""

import contextlib
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
from scipy.io import netcdf_file

from ..arrays import Opener, array_file
from ..containers import Described, choose_dataset, column_labels
from ..errors import damage_means
from ..opened_file import OpenedFile
from ..options import ReadOptions
from ..packing import Packing

# What the netCDF library leaves where nothing was written, unless _FillValue says otherwise.
# By size, since NumPy's letter for a 32-bit integer is another on Windows.
_DEFAULT_FILL = {
    **{"i2": 1 - 2**15, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1, "u8": 2**64 - 2},
    **dict.fromkeys(["f4", "f8"], 9.969209968386869e36),
}


def check_kind(path: Path) -> None:
    with path.open("rb") as start:
        if start.read(4) not in (b"CDF\x01", b"CDF\x02"):
            raise ValueError("it is netCDF's 64-bit-data kind, which is not read; convert it with nccopy -k nc4")


def unwritten_values(dtype: np.dtype, attributes: Mapping[str, object]) -> list[float]:
    return [] if "_FillValue" in attributes else [_DEFAULT_FILL.get(f"{dtype.kind}{dtype.itemsize}", np.nan)]


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    check_kind(path)
    notices: list[str] = []
    with _opened(path) as file:
        arrays = {name: Described(x.shape, x.data.dtype, dict(x._attributes)) for name, x in file.variables.items()}
        dims = {name: x.dimensions for name, x in file.variables.items()}
    array = arrays[name := choose_dataset(arrays, options.dataset, notices)]
    unwritten = unwritten_values(array.dtype, array.attrs)
    opener, size = cast(Opener, partial(contextlib.nullcontext, _Variable(path.absolute(), name))), path.stat().st_size
    packing = Packing.of(array.attrs, *unwritten).marking(options.missing_numbers)
    table = array_file(path, opener, array.shape, array.dtype, lambda: size, None, packing)
    table.notices += notices
    if array.ndim == 2 and dims.get(dim := dims[name][1], ())[:1] == (dim,) and dim != name:
        values = _Variable(path, dim)[:]
        is_text = values.dtype.kind == "S" and values.ndim == 2  # stored a character at a time
        table.labels = column_labels(values.view(f"S{values.shape[1]}")[:, 0] if is_text else values, table)
    return table


def _opened(path: Path) -> netcdf_file:
    with damage_means("its header claims more than is stored, or cannot be read; it is truncated or damaged"):
        return netcdf_file(path, mmap=True)


class _Variable:
    """Its slices are copies, since SciPy cannot close a map that an array still refers to."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name

    def __getitem__(self, rows: slice) -> np.ndarray:
        with _opened(self._path) as file:
            dtype = file.variables[self._name].data.dtype.newbyteorder("=")
            return np.array(file.variables[self._name].data[rows], dtype)
