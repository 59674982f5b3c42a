"""MATLAB's .mat: up to version 7 through SciPy, which reads a variable whole; 7.3 is HDF5, transposed."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import ModuleType

import numpy as np
import scipy.io
import scipy.sparse

from ...hints import Hdf5Dataset, Piece
from ...text import library
from ..arrays import RowSource, SparseRows, array_file
from ..containers import Described, choose_dataset
from ..errors import damage_means
from ..limits import check_claim, check_read_whole
from ..opened_file import OpenedFile
from ..options import ReadOptions

_NOT_MATLAB = "it is damaged, or is no binary MATLAB file; if MATLAB saved it with -ascii, pass --format csv"
_DTYPES = {"double": "f8", "single": "f4", "logical": "?", "sparse": "f8"} | {
    name: name for name in (f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))
}


def open_file(path: Path, options: ReadOptions) -> OpenedFile:
    try:
        with damage_means(_NOT_MATLAB):
            major, _ = scipy.io.matlab.matfile_version(str(path), appendmat=False)
            listed = [] if major == 2 else scipy.io.whosmat(str(path), appendmat=False)
    except scipy.io.matlab.MatReadError:
        raise ValueError(_NOT_MATLAB) from None
    notices: list[str] = []
    table = _open_hdf5(path, options, notices) if major == 2 else _open_old(path, listed, options, notices)
    table.notices += notices
    return table


def _chosen(variables: Mapping[str, Described], options: ReadOptions, notices: list[str]) -> str:
    """To MATLAB a scalar or a vector has two dimensions too, so beside a true matrix they do not count as one."""
    if options.dataset is None and any(each.ndim == 2 and min(each.shape) > 1 for each in variables.values()):
        flat = {name: x._replace(shape=(math.prod(x.shape),)) for name, x in variables.items() if min(x.shape) <= 1}
        variables = {**variables, **flat}
    return choose_dataset(variables, options.dataset, notices)


def _open_old(
    path: Path, listed: list[tuple[str, tuple[int, ...], str]], options: ReadOptions, notices: list[str]
) -> OpenedFile:
    kinds = {name: kind for name, _, kind in listed}
    variables = {name: Described(shape, np.dtype(_DTYPES[kind])) for name, shape, kind in listed if kind in _DTYPES}
    shape, dtype, _ = variables[name := _chosen(variables, options, notices)]
    size, dense_bytes = path.stat().st_size, math.prod(shape) * dtype.itemsize
    if len(shape) == 2:
        check_claim(shape, dense_bytes, lambda: size)
        check_read_whole(size if kinds[name] == "sparse" else dense_bytes)
        dtype = np.promote_types(dtype, "F") if np.iscomplexobj(_loaded(path, name)) else dtype  # no header tells
    return array_file(path, partial(_old_rows, path.absolute(), name), shape, dtype, lambda: size, one_reader=True)


def _loaded(path: Path, name: str) -> Piece:
    return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


@contextlib.contextmanager
def _old_rows(path: Path, name: str) -> Iterator[np.ndarray | SparseRows]:
    values = _loaded(path, name)
    yield SparseRows(values) if scipy.sparse.issparse(values) else values


def _h5py() -> ModuleType:
    return library("h5py", "hdf5", "reading MATLAB 7.3")


def _open_hdf5(path: Path, options: ReadOptions, notices: list[str]) -> OpenedFile:
    with _h5py().File(path, "r") as file:
        variables = {name: found for name in file if (found := _described(file[name]))}
        shape, dtype, _ = variables[name := _chosen(variables, options, notices)]
        if is_sparse := "MATLAB_sparse" in file[name].attrs:
            check_read_whole(sum(each.nbytes for each in file[name].values()))
        chunks = None if is_sparse or file[name].chunks is None else file[name].chunks[::-1]
    opener, size = partial(_hdf5_rows, path.absolute(), name), path.stat().st_size
    return array_file(path, opener, shape, dtype, lambda: size, chunks, one_reader=is_sparse)


def _described(variable: Hdf5Dataset) -> Described | None:
    """None unless it holds numbers: text is stored as integers, and an empty array as its shape."""
    kind = np.bytes_(variable.attrs.get("MATLAB_class", b"")).decode()
    if kind not in _DTYPES or variable.attrs.get("MATLAB_empty"):
        return None
    if "MATLAB_sparse" in variable.attrs:
        shape, values = (int(variable.attrs["MATLAB_sparse"]), len(variable["jc"]) - 1), variable.get("data")
    else:
        shape, values = variable.shape[::-1], variable
    is_complex = values is not None and (values.dtype.names or values.dtype.kind == "c")
    return Described(shape, np.promote_types(_DTYPES[kind], "F" if is_complex else "?"))


@contextlib.contextmanager
def _hdf5_rows(path: Path, name: str) -> Iterator[RowSource]:
    with _h5py().File(path, "r") as file:
        variable = file[name]
        if "MATLAB_sparse" not in variable.attrs:
            yield _Transposed(variable)
            return
        data, rows = (_numbers(variable[key][:]) if key in variable else np.empty(0, int) for key in ("data", "ir"))
        starts = variable["jc"][:].astype(np.int64)
        shape = int(variable.attrs["MATLAB_sparse"]), len(starts) - 1
        yield SparseRows(scipy.sparse.csc_array((data, rows.astype(np.int64), starts), shape))


class _Transposed:
    def __init__(self, dataset: Hdf5Dataset) -> None:
        self._dataset = dataset

    def __getitem__(self, rows: slice) -> np.ndarray:
        return _numbers(self._dataset[:, rows]).T


def _numbers(stored: np.ndarray) -> np.ndarray:
    return stored["real"] + 1j * stored["imag"] if stored.dtype.names else stored
