"""The compiled kernel: finding its builds, and calling one."""

import functools
import importlib
from types import ModuleType

import numpy as np

from .memory import aligned_empty

INTERFACE = 1  # kInterface in native/module.hpp

# Converted rows wait in a slab. At this size it is still in L2 when the kernel reads it.
_SLAB_BYTES = 512 * 1024


class OutOfRange(Exception):
    """The numbers are not finite, or too large or small to square."""


@functools.cache
def builds() -> dict[str, ModuleType]:
    """The installed builds that this CPU runs, fastest first."""
    portable = _load("portable")
    runs = portable.cpu_runs() if portable else {}
    return {name: build for name in runs if runs[name] and (build := _load(name))}


def _load(name: str) -> ModuleType | None:
    try:
        build = importlib.import_module(f"daskqr_native.{name}")
    except ImportError:
        return None
    return build if build.INTERFACE == INTERFACE else None


class CompiledKernel:
    """Folds float32 or float64 rows into a row-major R whose diagonal is not negative."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._build = builds()[name]

    def __reduce__(self) -> tuple[object, ...]:
        return _same_build, (self.name,)

    def slab_rows(self, n: int, dtype: np.dtype) -> int:
        """Rows to convert at a time: whole tiles."""
        column_bytes: int = self._build.TILE_COLUMN_BYTES
        return column_bytes // dtype.itemsize * max(1, _SLAB_BYTES // (column_bytes * n))

    def run_rows(self, dtype: np.dtype) -> int:
        """Rows that one running R takes accurately. `fold` cuts more than that into runs itself."""
        return int(self._build.RUN_TILES * self._build.TILE_COLUMN_BYTES // dtype.itemsize)

    def fold(self, r: np.ndarray, rows: np.ndarray) -> None:
        if not self._build.fold(r, rows):
            raise OutOfRange

    def fold_columns(self, r: np.ndarray, columns: list[np.ndarray]) -> None:
        if not self._build.fold_columns(r, *columns):
            raise OutOfRange

    def fold_triangle(self, r: np.ndarray, other: np.ndarray) -> None:
        if not self._build.fold_triangle(r, _aligned(other)):
            raise OutOfRange

    def fold_and_keep(self, r: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Like `fold`; returns the reflectors, in a layout that only this build reads."""
        kept = aligned_empty(self._build.kept_size(*rows.shape, r.itemsize), r.dtype)[None]
        if not self._build.fold_and_keep(r, rows, kept):
            raise OutOfRange
        return kept

    def unfold(self, kept: np.ndarray, z: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Multiplies [z; 0] by the kept Q: returns the top rows and writes the rest to `out`."""
        padding = -z.shape[1] % self._build.PANEL
        top = np.zeros((len(z), padding + z.shape[1]), z.dtype)
        top[:, padding:] = z
        self._build.unfold(_aligned(kept), top, out)
        return top[:, padding:]


def _aligned(array: np.ndarray) -> np.ndarray:
    """An array that crossed the network may start at any byte of the message."""
    return array if array.flags.aligned else array.copy()


def _same_build(name: str) -> CompiledKernel:
    if name not in builds():
        raise RuntimeError(
            f"reflectors made by the {name} kernel moved to a worker that cannot run it; "
            "set DASKQR_KERNEL to a kernel that every worker has"
        )
    return CompiledKernel(name)
