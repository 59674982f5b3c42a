"""Opening one file with xarray."""

import contextlib
import warnings
from pathlib import Path

import numpy as np

from ...hints import Dataset
from ...text import library
from ..format_names import is_zarr
from ..formats.netcdf3 import check_kind, unwritten_values
from ..opened_file import quoted
from ..opening import format_to_read
from ..options import ReadOptions

_LINKS = ("coordinates", "bounds", "cell_measures")  # the attributes that name other variables


def open_dataset(
    path: Path, options: ReadOptions, group: str, undecoded: str | None = None, decode_coords: bool | str = "all"
) -> Dataset:
    xarray = library("xarray", "xarray", "reading a field")
    library("cftime", "xarray", "reading a field")  # without it, a model's dates would be left as numbers
    library("cf_xarray", "xarray", "reading a field")  # it gives all that is opened here its `.cf`
    settings: dict[str, object] = {
        "engine": (backend := backend_of(path, options)),
        "decode_cf": False,
        "create_default_indexes": False,
        "cache": False,  # or each file's copy of a curvilinear grid would stay in memory
    }
    if group and not _has_group(path, backend, group):
        raise ValueError(f"it has no group {quoted([group])}; correct --dataset")
    settings |= {"phony_dims": "sort"} if backend == "h5netcdf" else {}
    decoding: dict[str, object] = {"decode_coords": decode_coords, "decode_timedelta": False}
    decoding |= {"mask_and_scale": {undecoded: False}} if undecoded else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of metadata that is not used here
        stored = xarray.open_dataset(path.absolute(), group=group or None, **settings)
        parent = group
        while parent:
            if _has_group(path, backend, parent := parent.rpartition("/")[0]):
                with xarray.open_dataset(path.absolute(), group=parent or None, **settings) as above:
                    _inherit(stored, above)
        _mark_unwritten(stored, but=undecoded)
        if backend == "zarr":
            _unmark_zeros(stored, but=undecoded)
        with contextlib.suppress(ValueError):  # such as "months since", which `fields.dates` decodes
            if not _has_made_up_dates(dataset := xarray.decode_cf(stored, **decoding), stored):
                return dataset
        return xarray.decode_cf(stored, decode_times=False, **decoding)


def _inherit(stored: Dataset, above: Dataset) -> None:
    """A group's axes, and the coordinates, bounds and areas that it names, may lie in a group above it."""
    for _ in ("coordinates", "their bounds"):
        links = [str(x.attrs.get(key, "")) for x in stored.variables.values() for key in _LINKS]
        wanted = {*stored.dims, *" ".join(links).split()}
        for name, variable in above.variables.items():
            fits = all(stored.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
            if name in wanted and name not in stored.variables and fits:
                stored[name] = variable.compute()


def _mark_unwritten(stored: Dataset, but: str | None) -> None:
    """xarray would take netCDF's default fill for a place, a corner or an area."""
    for name, variable in stored.variables.items():
        if name != but and variable.dtype.kind == "f":
            for value in unwritten_values(variable.dtype, variable.attrs):
                variable.attrs["_FillValue"] = variable.dtype.type(value)


def _unmark_zeros(stored: Dataset, but: str | None) -> None:
    """Zarr's default fill is 0, so in format 2 xarray would take the equator and the first time for missing."""
    for name, variable in stored.variables.items():
        if name != but and np.array_equal(variable.attrs.get("_FillValue", np.nan), 0):
            del variable.attrs["_FillValue"]


def _has_made_up_dates(dataset: Dataset, stored: Dataset) -> bool:
    """cftime has no missing date, so xarray puts the origin in its place."""
    import xarray

    names = [name for name, x in dataset.coords.items() if x.dtype.kind == "O" and "units" in x.encoding]
    return any(xarray.decode_cf(stored[[name]], decode_times=False)[name].isnull().any() for name in names)


def backend_of(path: Path, options: ReadOptions) -> str:
    path.stat()
    if (kind := format_to_read(path, options)) == "zarr":
        zarr = library("zarr", "zarr", "reading Zarr")
        if is_zarr(path) and isinstance(zarr.open(path, mode="r"), zarr.Array):
            raise ValueError(
                "it is one array, where a field needs a group that names the dimensions; use pca for a matrix"
            )
        return "zarr"
    if kind not in ("netcdf", "hdf5"):
        raise ValueError(
            "fields are read from netCDF and Zarr, whose dimensions have names; use pca for a plain matrix"
        )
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
            return f"/{group}" in file
    return False
