"""The compiled kernel: finding its builds, and calling one."""

import functools
import importlib
from types import ModuleType

import numpy as np

from .pieces import Pieces, aligned

INTERFACE = 5  # kInterface in native/module.hpp
COMPACT_COLUMNS = 16  # kCompactCols in native/compact.hpp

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

    def fold(self, r: np.ndarray, rows: Pieces) -> None:
        """`rows` must be readable where they lie."""
        weights = np.empty((0, 0), r.dtype) if rows.weights is None else rows.weights
        if not self._build.fold(r, weights, *rows.pieces):
            raise OutOfRange

    def fold_and_keep(self, r: np.ndarray, rows: Pieces, vectors: np.ndarray) -> np.ndarray:
        """Like `fold`. The reflectors are `vectors` and the result, in a layout that only this build reads."""
        tiles = -(-rows.height * r.itemsize // self._build.TILE_COLUMN_BYTES)
        scalars = np.empty((tiles * -(-len(r) // self._build.PANEL), self._build.PANEL_SCALARS), r.dtype)
        if not self._build.fold_and_keep(vectors, scalars, r, *_readable(rows)):
            raise OutOfRange
        return scalars

    def unfold(self, vectors: np.ndarray, scalars: np.ndarray, z: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Multiplies [z; 0] by the kept Q: returns the top rows, and writes the rest to `out`."""
        top, padding = self._padded(z)
        if z.shape[1]:
            self._build.unfold(aligned(vectors), aligned(scalars), top, out)
        return top[:, padding:]

    def project(
        self, vectors: np.ndarray, scalars: np.ndarray, above: np.ndarray, b: Pieces
    ) -> tuple[np.ndarray, np.ndarray]:
        """Multiplies [above; b] by the kept Q's transpose: the top rows, and the sums of squares of the rest."""
        top, padding = self._padded(above)
        squares = np.zeros((1, b.width), b.dtype)
        if b.width:
            self._build.project(aligned(vectors), aligned(scalars), top, squares, *_readable(b))
        return top[:, padding:], squares[0]

    def multiply_add(self, out: np.ndarray, c: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
        """`out` becomes ``c + a @ b``, and may be `c`. All have one dtype, and but for `a`, no gaps within a row."""
        self._build.multiply_add(out, aligned(c), aligned(a), aligned(b))

    def compact_qr(self, a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Like `compact.compact_qr`, for up to COMPACT_COLUMNS. It takes any range of numbers."""
        k = min(a.shape)
        self._build.compact_qr(a, t := np.zeros((k, k), a.dtype), r := np.zeros((k, a.shape[1]), a.dtype))
        return t, r

    def order_by_key(self, places: np.ndarray, starts: np.ndarray) -> np.ndarray:
        """Like a stable `argsort` of `places`. `starts` has where each one's run begins, and is used up."""
        self._build.order_by_key(order := np.empty(len(places), np.int64), starts, _indices(places))
        return order

    def gather(self, a: np.ndarray, order: np.ndarray, out: np.ndarray) -> None:
        """`out`, which is column-major and of doubles, becomes ``a[order]``."""
        self._build.gather(a, order, out)

    def centre_runs(self, rows: np.ndarray, roots: np.ndarray, ends: np.ndarray, *results: np.ndarray) -> None:
        """See `runs.centre`."""
        self._build.centre_runs(rows, roots[:, None], _indices(ends), *results)

    def link_rows(self, rows: np.ndarray, weights: np.ndarray | None, places: np.ndarray, keys: np.ndarray) -> None:
        """Merges each row into its key's mean, and replaces it by the row that R gains.

        Each of the `keys` is a row: its count, its weight, its mean, and the rest of that.
        """
        self._build.link_rows(rows, np.empty((0, 0)) if weights is None else weights, _indices(places), keys)

    def fold_runs(self, triangles: np.ndarray, rows: np.ndarray, ends: np.ndarray, places: np.ndarray) -> np.ndarray:
        """See `runs.fold_runs`. It gives the runs that were out of range, whose triangles are as they were."""
        stacked, failed = triangles.reshape(-1, rows.shape[1]), np.empty(len(ends), np.int64)
        self._build.fold_runs(stacked, rows, _indices(ends), _indices(places), failed)
        return np.flatnonzero(failed)

    def _padded(self, z: np.ndarray) -> tuple[np.ndarray, int]:
        padding = -z.shape[1] % self._build.PANEL
        top = np.zeros((len(z), padding + z.shape[1]), z.dtype)
        top[:, padding:] = z
        return top, padding


def _indices(values: np.ndarray) -> np.ndarray:
    return np.require(values, np.int64, ["C", "A"])


def _readable(rows: Pieces) -> list[np.ndarray]:
    return rows.pieces if rows.is_readable and rows.weights is None else [rows.dense()]


def _same_build(name: str) -> CompiledKernel:
    if name not in builds():
        raise RuntimeError(
            f"reflectors made by the {name} kernel moved to a worker that cannot run it; "
            "set DASKQR_KERNEL to a kernel that every worker has"
        )
    return CompiledKernel(name)
