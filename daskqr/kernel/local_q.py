"""Q of one block, and of a stack of triangles, kept as Householder factors until it is applied."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from . import lapack
from .blas_threads import one_blas_thread
from .block import Block, Place
from .choice import compiled_kernel
from .compiled import CompiledKernel, OutOfRange


@dataclass(frozen=True)
class _RunQ:
    """LAPACK's Q of a run's first rows, and the reflectors that folded in the others.

    Folding all rows into a zero R would be quicker, but where the rank is deficient part of
    Q would then lie in those imaginary rows, and the rest would not be orthonormal.
    """

    head: np.ndarray
    kernel: CompiledKernel | None = None
    kept: np.ndarray | None = None

    def times(self, z: np.ndarray, out: np.ndarray) -> None:
        if self.kernel is not None and self.kept is not None:
            z = self.kernel.unfold(self.kept, z, out[len(self.head) :])
        np.matmul(self.head, z, out=out[: len(self.head)])


@dataclass(frozen=True)
class BlockQ:
    """Q of a block: the Qs of its runs of rows down the diagonal, times Q of their triangles."""

    height: int
    runs: list[_RunQ]
    run_rows: int
    upper: "StackQ | None"
    nbytes: int

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.nbytes

    def times(self, z: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Q @ z. `out` must be row-major."""
        if out is None:
            out = np.empty((self.height, z.shape[1]), z.dtype)
        with one_blas_thread:
            factors = self.upper.split(z) if self.upper else [z]
            for i, (run, factor) in enumerate(zip(self.runs, factors, strict=True)):
                run.times(factor, out[i * self.run_rows : (i + 1) * self.run_rows])
        return out


@dataclass(frozen=True)
class StackQ:
    """Q of stacked triangles: a node of the tree."""

    q: BlockQ
    bounds: list[int]

    def __sizeof__(self) -> int:
        return self.q.nbytes

    def split(self, z: np.ndarray) -> list[np.ndarray]:
        """Q @ z, cut into the factor that each triangle's own Q must be multiplied by."""
        product = self.q.times(z)
        return [product[start:stop] for start, stop in pairwise(self.bounds)]


def stack_qr(triangles: Sequence[np.ndarray]) -> tuple[StackQ, np.ndarray]:
    stack = np.vstack(triangles)
    q, r = block_qr(Block([stack], stack.dtype, Place("a merge")))
    return StackQ(q, np.cumsum([0, *map(len, triangles)]).tolist()), r


def block_qr(block: Block) -> tuple[BlockQ, np.ndarray]:
    n = max(block.width, 1)
    kernel = compiled_kernel(n, block.dtype)
    rows = kernel.run_rows(block.dtype) if kernel else lapack.TILE_ROWS
    # Runs much taller than R make each level of the recursion much shorter than the last.
    run_rows = max(rows, 4 * n)
    runs, triangles = [], []
    for start in range(0, max(block.height, 1), run_rows):
        values = block.dense(start, start + run_rows)
        run, r = _run_qr(values, kernel)
        if not np.isfinite(r).all():
            block.diagnose()
        runs.append(run)
        triangles.append(r)
    upper, r = stack_qr(triangles) if len(runs) > 1 else (None, triangles[0])
    return BlockQ(block.height, runs, run_rows, upper, block.__sizeof__()), r


def _run_qr(rows: np.ndarray, kernel: CompiledKernel | None) -> tuple[_RunQ, np.ndarray]:
    n = rows.shape[1]
    if kernel and len(rows) > n > 0:
        head, r = lapack.dense_qr(rows[:n])
        try:
            return _RunQ(head, kernel, kernel.fold_and_keep(r, rows[n:])), r
        except OutOfRange:
            pass
    head, r = lapack.dense_qr(rows)
    return _RunQ(head), r
