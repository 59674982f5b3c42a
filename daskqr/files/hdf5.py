"""HDF5, and netCDF-4, which is stored as HDF5."""

import contextlib
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from .arrays import Packing, array_table, choose_dataset
from .table import ReadOptions, Table, library


def open_table(path: Path, options: ReadOptions) -> Table:
    h5py = library("h5py", "hdf5", "reading HDF5 and netCDF-4")
    with path.open("rb") as start:
        if start.read(3) == b"CDF":
            raise ValueError("it is netCDF-3, and only netCDF-4 is read; convert it with nccopy -k nc4")
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        name = choose_dataset([name for name in names if getattr(file[name], "ndim", 0) == 2], options.dataset)
        dataset = file[name]
        if "pandas_type" in dataset.parent.attrs and options.dataset is None:
            raise ValueError("it is a pandas store, whose arrays hold only some of the columns; save it as Parquet")
        # netCDF marks what was never written with the dataset's fill value, named in an attribute or not.
        unwritten = "_NCProperties" in file.attrs and dataset.fillvalue and dataset.dtype.itemsize > 1
        packing = Packing.of(dataset.attrs, *([dataset.fillvalue] if unwritten else []))
        stored = dataset.nbytes if dataset.is_virtual else dataset.id.get_storage_size()
        opener = partial(_opened, path.absolute(), name)
        return array_table(path, opener, dataset.shape, dataset.dtype, lambda: stored, dataset.chunks, packing)


@contextlib.contextmanager
def _opened(path: Path, name: str) -> Iterator[Any]:
    with library("h5py", "hdf5", "reading HDF5 and netCDF-4").File(path, "r") as file:
        yield file[name]
