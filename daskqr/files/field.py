"""A gridded variable in netCDF files or Zarr stores, as a lazy DataArray."""

import warnings
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..fields.grid import chunk_cuts
from ..hints import DataArray, Dataset
from ..rows import Share, working_dtype
from ..text import library
from .errors import errors_name
from .format_names import is_zarr
from .formats.netcdf3 import check_kind, unwritten_values
from .opened_file import quoted
from .opening import format_of
from .options import ReadOptions
from .packing import Packing, unmarked


@dataclass(frozen=True)
class Field:
    """`values` are one process's share, cut along `shared_dim`. `whole` is the first file's variable."""

    values: DataArray
    dim: Hashable
    shared_dim: Hashable | None
    whole: DataArray
    dataset: Dataset
    notices: list[str]
    own: dict[Hashable, slice]

    def own_share(self, x: DataArray) -> DataArray:
        return x.isel(self.own, missing_dims="ignore")


def open_field(paths: Sequence[Path], dim: str | None, options: ReadOptions, share: Share) -> Field:
    """Several files are joined along `dim`, whose default is the time."""
    library("xarray", "xarray", "daskqr eof")
    notices: list[str] = []
    group, _, name = (options.dataset or "").strip("/").rpartition("/")
    with errors_name(paths[0], options):
        dataset = _opened(paths[0], options, group)
        name = _chosen(dataset, name, notices)
        along = _chosen_dim(dataset[name], dim)
        # xarray drops all of cell_measures if it names one variable that is not there.
        attributes = _opened(paths[0], options, group, decode_coords=False)[name].attrs
        whole = _with_dim(dataset[name], along).assign_attrs(cell_measures=attributes.get("cell_measures", ""))
    grid = {each: size for each, size in whole.sizes.items() if each != along}
    # Whole runs of the outermost axis lie together in the file.
    shared = next((each for each in grid if grid[each] >= share.size), max(grid, key=grid.__getitem__, default=None))
    if shared is None and share.size > 1:
        raise ValueError(f"{quoted([name])} has no dimension but {along!r}, so there is no grid to share out")
    run = share.of(range(grid.get(shared, 0))) or [0, -1]
    own = {} if shared is None else {shared: slice(run[0], run[-1] + 1)}

    variables = []
    for path in paths:
        with errors_name(path, options):
            stored = _opened(path, options, group, undecoded=name)
            if name not in stored.data_vars:
                raise ValueError(f"it has no variable {quoted([name])}")
            _check_alike(variable := _with_dim(stored[name], along), whole, along, paths[0])
            variables.append(_decoded(variable.isel(own), along, path, options, notices))
    values = _joined(variables, along, notices) if paths[1:] else variables[0]
    return Field(values, along, shared, whole, dataset, list(dict.fromkeys(notices)), own)


def _with_dim(field: DataArray, dim: Hashable) -> DataArray:
    """A file of one step may have its time as a scalar."""
    return field.expand_dims(dim) if dim in field.coords and not field[dim].ndim else field


def _joined(variables: list[DataArray], dim: Hashable, notices: list[str]) -> DataArray:
    """In the order of their labels, since a shell puts 10.nc before 2.nc."""
    import xarray

    for name, first in list(variables[0].coords.items()):
        if not first.ndim and not all(
            name in variable.coords and variable[name].variable.equals(first.variable) for variable in variables
        ):
            notices.append(f"the files differ in {quoted([str(name)])}, but are joined as one series along {dim!r}")
            variables = [variable.drop_vars(name, errors="ignore") for variable in variables]
    if all(dim in variable.indexes and variable.sizes[dim] for variable in variables):
        variables = sorted(variables, key=lambda variable: variable.indexes[dim][0])
    values = xarray.concat(variables, dim, coords="minimal", compat="override", join="exact")
    if dim in values.indexes and not (steps := values.indexes[dim]).is_unique:
        raise ValueError(f"{dim}={steps[steps.duplicated()][0]} is there twice; pass files that do not overlap")
    return values


def _opened(
    path: Path, options: ReadOptions, group: str, undecoded: str | None = None, decode_coords: bool | str = "all"
) -> Dataset:
    import xarray

    settings: dict[str, Any] = {
        "engine": _backend(path, options),
        "decode_coords": decode_coords,
        "decode_timedelta": False,
    }
    if group and not _has_group(path, settings["engine"], group):
        raise ValueError(f"it has no group {quoted([group])}; correct --dataset")
    settings |= {"group": group} if group else {}
    settings |= {"phony_dims": "sort"} if settings["engine"] == "h5netcdf" else {}
    settings |= {"mask_and_scale": {undecoded: False}} if undecoded else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of metadata that is not used here
        try:
            return xarray.open_dataset(path.absolute(), **settings)
        except ValueError:  # such as "months since", or a calendar that needs cftime
            return xarray.open_dataset(path.absolute(), decode_times=False, **settings)


def _backend(path: Path, options: ReadOptions) -> str:
    path.stat()
    if (kind := options.format or format_of(path)) == "zarr":
        zarr = library("zarr", "zarr", "reading Zarr")
        if is_zarr(path) and isinstance(zarr.open(path, mode="r"), zarr.Array):
            raise ValueError("it is one array, where eof needs a group that names the dimensions; use pca for a matrix")
        return "zarr"
    if kind not in ("netcdf", "hdf5"):
        raise ValueError("eof reads netCDF and Zarr, whose dimensions have names; use pca for a plain matrix")
    with path.open("rb") as start:
        if start.read(3) == b"CDF":
            check_kind(path)
            return "scipy"
    library("h5netcdf", "xarray", "reading netCDF-4")
    return "h5netcdf"


def _has_group(path: Path, backend: str, group: str) -> bool:
    if backend == "zarr":
        return is_zarr(path / group)
    if backend == "h5netcdf":
        with library("h5py", "xarray", "reading netCDF-4").File(path, "r") as file:
            return group in file
    return False


def _chosen(dataset: Dataset, wanted: str, notices: list[str]) -> str:
    ranks = {str(name): x.ndim for name, x in dataset.data_vars.items() if x.ndim > 1 and x.dtype.kind in "biufc"}
    if wanted in dataset.data_vars:
        return wanted
    if wanted or len(ranks) != 1:
        problem = f"it has no variable {quoted([wanted])}" if wanted else f"it has {len(ranks) or 'no'} fields"
        raise ValueError(problem + (f"; choose from {quoted(list(ranks))} with --dataset" if ranks else ""))
    notices.append(f"read the variable {quoted(list(ranks))}, the only field")
    return next(iter(ranks))


def _chosen_dim(field: DataArray, wanted: str | None) -> Hashable:
    def is_time(dim: Hashable) -> bool:
        axis = field[dim]
        marked = axis.attrs.get("axis") == "T" or " since " in str({**axis.encoding, **axis.attrs}.get("units"))
        return marked or str(dim).lower() == "time"

    def among(names: Iterable[Hashable]) -> list[Hashable]:
        return [dim for dim in names if (is_time(dim) if wanted is None else dim == wanted)]

    found = among(field.dims) or among(name for name, x in field.coords.items() if not x.ndim)
    if len(found) != 1:
        problem = "it is not clear which dimension is the time" if wanted is None else f"it has no dimension {wanted!r}"
        raise ValueError(f"{problem}; choose from {quoted(list(map(str, field.dims)))} with --dim")
    return found[0]


def _check_alike(field: DataArray, first: DataArray, dim: Hashable, first_path: Path) -> None:
    def grid(x: DataArray) -> Dataset:
        return x.coords.to_dataset().drop_dims(dim, errors="ignore").drop_vars([n for n in x.coords if not x[n].ndim])

    same_sizes = dict(field.sizes) | {dim: 0} == dict(first.sizes) | {dim: 0}
    if dim not in field.dims or not same_sizes or not grid(field).equals(grid(first)):
        raise ValueError(f"its grid is not that of {first_path}; files are joined along {dim!r} only")
    for what, ours, theirs in (("values", field, first), (f"steps along {dim!r}", field[dim], first[dim])):
        if ours.attrs.get("units") != theirs.attrs.get("units"):
            raise ValueError(f"its {what} have other units than in {first_path}; convert them first")
    if len({type(each) for x in (field, first) if x[dim].dtype.kind in "MO" for each in x[dim].to_numpy()[:1]}) > 1:
        raise ValueError(f"its steps along {dim!r} have another calendar than in {first_path}; convert them first")


def _decoded(stored: DataArray, dim: Hashable, path: Path, options: ReadOptions, notices: list[str]) -> DataArray:
    """xarray's own decoding ignores a valid range, and what netCDF leaves where nothing was written."""
    dtype, attributes = working_dtype(stored.dtype, "the variable"), stored.attrs
    packing = Packing.of(attributes, *unwritten_values(stored.dtype, attributes))
    if packing.valid_range:
        notices.append(f"values outside the valid range, {packing.valid_range}, count as missing")
    grid, chunks = [each for each in stored.dims if each != dim], stored.encoding.get("preferred_chunks", {})
    cuts = chunk_cuts([stored.sizes[each] for each in grid], stored.sizes[dim], [chunks.get(each, 1) for each in grid])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The specified chunks separate")
        reading = {"getitem": partial(_read_chunk, path, options)}
        lazy = stored.chunk({dim: -1, **dict(zip(grid, cuts, strict=True))}, from_array_kwargs=reading)
    decode = partial(_unpacked, packing, options.missing_numbers, dtype)
    return lazy.copy(data=lazy.data.map_blocks(decode, meta=np.empty([0] * lazy.ndim, dtype))).drop_attrs(deep=False)


def _read_chunk(path: Path, options: ReadOptions, stored: np.ndarray, ranges: tuple[slice, ...]) -> np.ndarray:
    with errors_name(path, options):
        return np.asarray(stored[ranges])


def _unpacked(packing: Packing, markers: list[float], dtype: np.dtype, stored: np.ndarray) -> np.ndarray:
    return unmarked(packing.unpacked(np.asarray(stored), dtype), markers).astype(dtype, copy=False)
