"""HDF5, and netCDF-4, which is stored as HDF5."""

import contextlib
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...hints import Hdf5Dataset
from ...text import library
from ..arrays import array_file
from ..containers import choose_dataset, column_labels
from ..opened_file import OpenedFile, quoted
from ..options import ReadOptions
from ..packing import Packing


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    with path.open("rb") as start:
        if start.read(3) == b"CDF":
            from . import netcdf3

            return netcdf3.open_file(path, options)
    h5py = library("h5py", "hdf5", "reading HDF5 and netCDF-4")
    with h5py.File(path, "r") as file:
        notices: list[str] = []
        arrays = _datasets(file, options.dataset, notices)
        in_store = any("pandas_type" in each.parent.attrs for each in arrays.values() if each.ndim == 2)
        if in_store and options.dataset is None:
            raise ValueError("it is a pandas store, whose arrays hold only some of the columns; save it as Parquet")
        dataset = arrays[name := choose_dataset(arrays, options.dataset, notices)]
        # netCDF marks what was never written with the dataset's fill value, named in an attribute or not.
        unwritten = "_NCProperties" in file.attrs and dataset.fillvalue and dataset.dtype.itemsize > 1
        fills = [dataset.fillvalue] if unwritten else []
        packing = Packing.of(dataset.attrs, *fills).marking(options.missing_numbers)
        stored = dataset.nbytes if dataset.is_virtual else dataset.id.get_storage_size()
        opener = partial(_opened, path.absolute(), name)
        table = array_file(path, opener, dataset.shape or (), dataset.dtype, lambda: stored, dataset.chunks, packing)
        table.notices += notices + absent_values(dataset, packing)
        _load_filters(dataset)
        if "MATLAB_class" in dataset.attrs:
            table.notices.append("MATLAB stores a matrix transposed, and it is read as stored; see --format mat")
        has_scales = dataset.ndim == 2 and "DIMENSION_LIST" in dataset.attrs
        scale = next(iter(dataset.dims[1].values()), None) if has_scales else None
        if scale is not None and b"not a netCDF variable" not in np.bytes_(scale.attrs.get("NAME", b"")):
            table.labels = column_labels(scale, table)
        return table


def _datasets(file: Any, wanted: str | None, notices: list[str]) -> dict[str, Hdf5Dataset]:
    """Each once, whatever links lead to it. A matrix in another file does not compete with a larger one in this."""
    import h5py

    names: list[str] = []
    if wanted is not None and isinstance(found := file.get(wanted), h5py.Dataset):
        return {wanted.strip("/"): found}
    file.visit(names.append)
    own = {name: each for name in names if isinstance(each := file[name], h5py.Dataset)}
    largest = max((each.size for each in own.values() if each.ndim == 2), default=-1)
    links: list[str] = []
    linked: dict[str, Hdf5Dataset] = {}
    file.visit_links(links.append)
    for name in (name for name in links if not isinstance(file.get(name, getlink=True), h5py.HardLink)):
        if (target := file.get(name)) is None:
            if name == (wanted or "").strip("/") or not own:
                raise ValueError(f"{quoted([name])} is a link to a file or an array that is gone")
            notices.append(f"left out {quoted([name])}: a link to a file or an array that is gone")
            continue
        inner: list[str] = []
        if isinstance(target, h5py.Group):
            target.visit(inner.append)
        for each in [name, *(f"{name}/{below}" for below in inner)]:
            new = isinstance(dataset := file[each], h5py.Dataset) and dataset not in [*own.values(), *linked.values()]
            if new and (dataset.size or 0) > largest:
                linked[each] = dataset
    return own | linked


def absent_values(dataset: Hdf5Dataset, packing: Packing) -> list[str]:
    """Notices of numbers that are not there. HDF5 reads the fill value in their place."""
    from ...rows.hdf5_files import sources

    if packing.is_missing(dataset.fillvalue):
        return []
    found = [_unwritten(dataset)]
    for label, source in sources(dataset):
        if source is None:
            raise ValueError(f"it is a virtual dataset whose source {quoted([label])} is gone; restore that source")
        found.append((gap := _unwritten(source)) and f"in its source {quoted([label])}, {gap}")
    return [f"{gap}; if that is not meant, the file is incomplete" for gap in found if gap]


def _unwritten(dataset: Hdf5Dataset) -> str | None:
    if dataset.is_virtual:
        spaces = [each.vspace for each in dataset.virtual_sources()]
        with contextlib.suppress(RuntimeError, ValueError):  # a mapping without an end has no count
            if 0 <= (mapped := sum(space.get_select_npoints() for space in spaces)) < dataset.size:
                return f"{dataset.size - mapped:,} of its values have no source, and count as {dataset.fillvalue}"
    elif dataset.chunks:
        total = math.prod(-(-size // chunk) for size, chunk in zip(dataset.shape, dataset.chunks, strict=True))
        if (absent := total - dataset.id.get_num_chunks()) > 0:
            return f"{absent} of its {total} chunks were never written, and count as {dataset.fillvalue}"
    elif dataset.external:
        files = [(Path(name), offset, size) for name, offset, size in dataset.external]
        if sum(min(size, path.stat().st_size - offset) for path, offset, size in files) < dataset.nbytes:
            return "its external files are too short, so its last values count as 0"
    elif dataset.size and not dataset.id.get_storage_size():
        return f"it was never written, so all its values count as {dataset.fillvalue}"
    return None


def _load_filters(dataset: Hdf5Dataset) -> Hdf5Dataset:
    from ...rows.hdf5_files import load_filters  # it imports h5py, which may be absent

    return load_filters(dataset)


@contextlib.contextmanager
def _opened(path: Path, name: str) -> Iterator[Hdf5Dataset]:
    with library("h5py", "hdf5", "reading HDF5 and netCDF-4").File(path, "r") as file:
        yield _load_filters(file[name])
