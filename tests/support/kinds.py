"""Each kind of input that the engines take, made from a NumPy array."""

import uuid

import anndata
import dask.array as da
import dask.dataframe as dd
import h5py
import narwhals
import netCDF4
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import scipy.sparse
import sparse
import xarray
import zarr

_OPEN = []


def _kept_open(owner):
    """A file closes with the object that opened it."""
    _OPEN.append(owner)
    return owner


def _new_path(directory, suffix):
    return directory / f"{uuid.uuid4().hex}{suffix}"


def _memmap(a, directory):
    np.save(path := _new_path(directory, ".npy"), a)
    return np.load(path, mmap_mode="r")


def _zarr(a, directory):
    return zarr.create_array(_new_path(directory, ".zarr"), data=a, chunks=(37, 3))


def _hdf5(a, directory):
    return h5py.File(_new_path(directory, ".h5"), "w").create_dataset("a", data=a)


def _filtered(a, directory):
    padded = da.from_array(np.repeat(a, 2, axis=0), chunks=(50, 3))
    return padded[da.arange(2 * len(a), chunks=50) % 2 == 0]


def _unaligned(a, directory):
    return np.frombuffer(b"x" + a.tobytes(), a.dtype, offset=1).reshape(a.shape)


def _backed(convert):
    def backed(a, directory):
        anndata.AnnData(convert(a)).write_h5ad(path := _new_path(directory, ".h5ad"))
        return _kept_open(anndata.read_h5ad(path, backed="r")).X

    return backed


def _netcdf(a, directory):
    xarray.DataArray(a, name="a").to_netcdf(path := _new_path(directory, ".nc"))
    return path


def _netcdf_variable(a, directory):
    return _kept_open(netCDF4.Dataset(_netcdf(a, directory)))["a"]


def _in_batches(a):
    return pa.Table.from_batches(pa.table(pl.DataFrame(a)).to_batches(max_chunksize=11))


KINDS = {
    "numpy": lambda a, _: a,
    "lists": lambda a, _: a.tolist(),
    "fortran": lambda a, _: np.asfortranarray(a),
    "reversed strides": lambda a, _: a[::-1, ::-1].copy()[::-1, ::-1],
    "big-endian": lambda a, _: a.astype(a.dtype.newbyteorder(">")),
    "unaligned": _unaligned,
    "nothing masked": lambda a, _: np.ma.array(a, mask=np.zeros(a.shape)),
    "memmap": _memmap,
    "zarr": _zarr,
    "h5py": _hdf5,
    "xarray": lambda a, _: xarray.DataArray(a),
    "xarray on dask": lambda a, _: xarray.DataArray(a).chunk(40),
    "pandas": lambda a, _: pd.DataFrame(a),
    "pandas nullable": lambda a, _: pd.DataFrame(a).astype("Float64"),
    "pandas arrow": lambda a, _: pd.DataFrame(a).astype("double[pyarrow]"),
    "dask dataframe": lambda a, _: dd.from_pandas(pd.DataFrame(a), npartitions=3),
    "sparse": lambda a, _: scipy.sparse.coo_matrix(a),
    "sparse blocks": lambda a, _: da.from_array(a, chunks=(40, 3)).map_blocks(scipy.sparse.csc_array),
    "filtered": _filtered,
    "polars": lambda a, _: pl.DataFrame(a),
    "polars in segments": lambda a, _: pl.from_arrow(_in_batches(a), rechunk=False),
    "polars array column": lambda a, _: pl.Series(a),
    "arrow": lambda a, _: _in_batches(a),
    "arrow batch": lambda a, _: pa.RecordBatch.from_pandas(pd.DataFrame(a)),
    "narwhals": lambda a, _: narwhals.from_native(pl.DataFrame(a)),
    "xarray on disk": lambda a, directory: xarray.open_dataarray(_netcdf(a, directory)),
    "netCDF4": _netcdf_variable,
    "gcxs": lambda a, _: sparse.GCXS.from_numpy(a),
    "gcxs blocks": lambda a, _: da.from_array(a, chunks=(40, 3)).map_blocks(sparse.GCXS.from_numpy, meta=a[:0]),
    "coo with a fill value": lambda a, _: sparse.COO.from_numpy(a, fill_value=a[3, 1]),
    "backed csr": _backed(scipy.sparse.csr_matrix),
    "backed csc": _backed(scipy.sparse.csc_matrix),
    "backed dense": _backed(np.asarray),
}
