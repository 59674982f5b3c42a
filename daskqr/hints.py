"""The few things that flow through the package, as types. Naming one loads no library."""
# mypy: implicit-reexport

from collections.abc import Iterable
from typing import TYPE_CHECKING, NewType, Protocol, TypeAlias, TypeVar

import numpy as np

if TYPE_CHECKING:
    from dask.array import Array as DaskArray
    from h5py import Dataset as Hdf5Dataset
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from mpi4py.MPI import Datatype, Intracomm as Comm, Op, Request as MpiRequest
    from numpy.typing import ArrayLike
    from pandas import DataFrame, Index, Series
    from scipy.sparse import csr_array as SparseArray
    from xarray import DataArray, Dataset, Variable
    from zarr import Array as ZarrArray
else:  # stand-ins, so that annotations need no quotes; `isinstance` refuses them
    _ARRAYS = "ArrayLike DaskArray DataArray DataFrame Dataset Hdf5Dataset Index Series SparseArray Variable ZarrArray"
    _OTHERS = "Axes Comm Datatype Figure MpiRequest Op"
    globals().update({name: NewType(name, object) for name in f"{_ARRAYS} {_OTHERS}".split()})

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class _HasShape(Protocol):
    @property
    def shape(self) -> object: ...


class _HasNames(Protocol):
    @property
    def names(self) -> object: ...


class Promise(Protocol[T_co]):
    """A value that a task will compute. Only an engine's verbs can open it."""

    def __dask_graph__(self) -> object: ...


# Some columns of a block, as they came. A few classes of ours act as sparse ones do.
Piece = np.ndarray | SparseArray
# What users pass: an array or a table of any library, files from `open_matrix`, or a stream of blocks.
Input = ArrayLike | _HasShape | _HasNames | Iterable[object]
# Those of a table's columns, or None for an array's.
Names = tuple[str, ...] | None
# A value of n by n numbers at most.
Small: TypeAlias = T | Promise[T]
# What users get: lazy on Dask, and on MPI with this rank's rows if it is tall.
Array = np.ndarray | DaskArray
