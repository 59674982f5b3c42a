"""A field that is stored by steps, copied to a scratch file in which each chunk of cells has all its steps.

Joining such chunks in memory would hold the whole field, and reading them again for each chunk of cells would decode
it many times over.
"""

import contextlib
import shutil
import socket
import tempfile
import threading
from bisect import bisect_left
from collections.abc import Hashable, Iterator
from itertools import accumulate, product
from pathlib import Path

import dask
import numpy as np
import psutil

from ..engine import Engine
from ..hints import DataArray, Piece
from ..rows import UnreadChunk, working_dtype
from ..system import return_free_memory
from ..text import warn
from .cells import Cells
from .grid import Ranges, chunk_cuts, is_stored_by_steps
from .stored_chunks import each_chunk, own_cuts

_SPARE_ROOM = 1.05  # a full disk stops other programs too
_MEMORY_TO_JOIN = 1.5  # in fields


def cells_of(engine: Engine, field: DataArray, dim: Hashable) -> Cells:
    """Collective. The workers of a cluster cannot see the file, and spill for themselves."""

    def bytes_to_copy() -> int:
        copies = engine.runs_in_process and is_stored_by_steps(field, dim)
        return int(copies * field.size * working_dtype(field.dtype, "field").itemsize)

    own, host = engine.team.agreed(bytes_to_copy), socket.gethostname()
    needed = sum(size for other, size in engine.team.gather((host, own)) if other == host)
    return engine.team.agreed(lambda: (CopiedCells if own and _has_room(needed) else Cells)(field, dim))


def _folder() -> Path:
    folder = Path(dask.config.get("temporary-directory", None) or tempfile.gettempdir())
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _has_room(needed: int) -> bool:
    """Without room on the disk, memory may have to do."""
    if (free := shutil.disk_usage(folder := _folder()).free) >= _SPARE_ROOM * needed:
        return True
    problem = (
        f"the field is stored by steps, so it takes {needed / 1e9:.3g} GB of scratch space, but {folder} has "
        f"{free / 1e9:.3g} GB free; point TMPDIR or Dask's temporary-directory at a larger disk"
    )
    if psutil.virtual_memory().available < _MEMORY_TO_JOIN * needed:
        raise OSError(problem)
    warn(f"{problem}. This time all of it is held in memory")
    return False


class CopiedCells(Cells):
    """The file has our chunks one after another, each as steps by cells. Each lies within one of the field's own."""

    def _cut(self) -> list[tuple[int, ...]]:
        stored = [cuts for dim, cuts in own_cuts(self.native).items() if dim != self._dim]
        largest = list(map(max, stored))
        sizes = [cuts[0] for cuts in chunk_cuts(largest, self.native.sizes[self._dim], [1] * len(stored))]
        return [
            tuple(min(size, length - start) for length in cuts for start in range(0, length, size))
            for cuts, size in zip(stored, sizes, strict=True)
        ]

    @contextlib.contextmanager
    def opened(self, engine: Engine) -> Iterator[None]:
        # The file has no name, so the system takes it back however we end.
        with tempfile.TemporaryFile(dir=_folder()) as self._file:
            self._lock = threading.Lock()
            engine.team.fold(each_chunk(self.native, self._dim, self._write, self._chunks_within), max)
            return_free_memory()
            yield
        return_free_memory()

    def _chunks_within(self, cells: Ranges) -> list[tuple[int, Ranges]]:
        """Our chunks in that one of the field's: the first row of each, and its ranges there."""
        axes = []
        for cuts, whole in zip(self.grid.cuts, cells, strict=True):
            ends = [end - whole.start for end in accumulate(cuts, initial=0)]
            numbers = range(bisect_left(ends, 0), bisect_left(ends, whole.stop - whole.start))
            axes.append([(i, slice(ends[i], ends[i + 1])) for i in numbers])
        return [
            (self.grid.first_row([i for i, _ in chunk]), tuple(each for _, each in chunk)) for chunk in product(*axes)
        ]

    def _write(self, values: np.ndarray, steps: slice, chunks: list[tuple[int, Ranges]]) -> None:
        for first_row, ranges in chunks if len(values) else ():
            run = np.ascontiguousarray(values[:, *ranges], self.dtype)
            try:
                with self._lock:
                    self._file.seek((first_row * self.shape[1] + steps.start * run[0].size) * self.dtype.itemsize)
                    self._file.write(run.data)
                    self._file.flush()
            except OSError as error:
                raise OSError(
                    f"could not write scratch data in {_folder()}: {error.strerror}; point TMPDIR or Dask's "
                    "temporary-directory at a larger disk"
                ) from error

    def chunk(self, start: int, stop: int) -> UnreadChunk:
        return UnreadChunk(self._read, start, stop)

    def _read(self, start: int, stop: int) -> list[Piece]:
        values = np.empty((self.shape[1], stop - start), self.dtype)
        with self._lock:
            self._file.seek(start * self.shape[1] * self.dtype.itemsize)
            if self._file.readinto(values.data) != values.nbytes:
                raise OSError(f"the scratch data in {_folder()} is incomplete; check that disk")
        return [values.T]
