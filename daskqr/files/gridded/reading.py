"""Reading a chunk of one file's variable, as it is stored."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ...fields.grid import Ranges
from ...hints import ArrayLike, DataArray
from .selection import Indexers, cut

Reader = Callable[[Ranges], ArrayLike]


def reader_of(stored: DataArray, cuts: Sequence[Indexers], path: Path, name: str, backend: str) -> Reader:
    """Of what the `cuts` leave. `name` starts with its group."""
    if backend == "scipy":
        return partial(_read_classic, path.absolute(), stored.name, cuts)
    by_xarray: Reader = cut(stored.variable, cuts).__getitem__
    if backend == "h5netcdf" and (runs := _runs(stored, cuts)) is not None:
        return _Hdf5Reader(path.absolute(), name, stored.shape, stored.dtype, runs, by_xarray)
    return by_xarray


def _read_classic(path: Path, name: Hashable, cuts: Sequence[Indexers], ranges: Ranges) -> np.ndarray:
    """SciPy maps the file, and all that was read of it would count as our memory for as long as it is open."""
    import xarray

    with xarray.open_dataset(path, engine="scipy", decode_cf=False, create_default_indexes=False) as file:
        return np.asarray(cut(file[name].variable, cuts)[ranges])


@dataclass(frozen=True)
class _Hdf5Reader:
    """h5netcdf studies a file's dimensions at each read, which takes longer than reading a step."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    runs: list[range | int]
    by_xarray: Reader

    def __call__(self, ranges: Ranges) -> ArrayLike:
        import h5py

        wanted = iter(ranges)
        runs = [run[next(wanted)] if isinstance(run, range) else run for run in self.runs]
        with h5py.File(self.path, "r") as file:
            array = file[self.name]
            if (array.shape, array.dtype) == (self.shape, self.dtype):
                return array[*(slice(x.start, x.stop, x.step) if isinstance(x, range) else x for x in runs)]
        return self.by_xarray(ranges)  # it pads a variable whose last steps were never written


def _runs(stored: DataArray, cuts: Sequence[Indexers]) -> list[range | int] | None:
    """The positions that are left along each dimension, unless some are scattered."""
    runs: dict[Hashable, range | int] = {dim: range(size) for dim, size in stored.sizes.items()}
    for dim, index in (each for indexers in cuts for each in indexers.items() if each[0] in runs):
        if isinstance(index, np.ndarray) or not isinstance(run := runs[dim], range):
            return None
        runs[dim] = run[index]
    return list(runs.values())
