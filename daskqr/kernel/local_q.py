"""Q of one block, and of a stack of triangles, kept as Householder factors until it is applied.

A *projection* of b is Q^H b, with one more row: the norms of what Q leaves of b's columns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from . import lapack
from .blas_threads import one_blas_thread
from .block import checked_for_overflow
from .choice import kernel_for
from .compiled import CompiledKernel, OutOfRange
from .pieces import Pieces, aligned_empty, real_view
from .ranges import exponents_into_range, in_range, times_powers_of_two

# Columns of b are taken in slabs of about this many elements, in case they need converting.
_SLAB_ELEMENTS = 1 << 21
_HEAD_BATCH_ELEMENTS = 1 << 14


class _Run(NamedTuple):
    """Some rows of a block. LAPACK's Q of the first ones is held as it is, and reflectors fold in the others.

    Folding all rows into a zero R would be quicker, but where the rank is deficient part of
    Q would then lie in those imaginary rows, and the rest would not be orthonormal.
    """

    start: int
    head_end: int
    stop: int
    scalars: np.ndarray | None = None


@dataclass(frozen=True)
class BlockQ:
    """Q of a block: the Qs of its runs of rows down the diagonal, times Q of their triangles.

    `memory` has the shape of the first of these, so that Q can be formed over it. It is real if
    there is a kernel, which takes a complex column as two.
    """

    dtype: np.dtype
    memory: np.ndarray
    runs: list[_Run]
    kernel: CompiledKernel | None
    upper: "BlockQ | None"
    first_head_is_identity: bool

    @classmethod
    def formed(cls, q: np.ndarray) -> "BlockQ":
        return cls(q.dtype, q, [_Run(0, len(q), len(q))], None, None, False)

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.memory.nbytes

    @property
    def height(self) -> int:
        return len(self.memory)

    def times(self, z: np.ndarray, *, last: bool = False) -> np.ndarray:
        """Q @ z, for a z whose dtype holds Q's. With `last`, Q is not used again, and may be overwritten."""
        exponents = exponents_into_range(z, self.dtype)
        with one_blas_thread:
            product = self._times(np.ascontiguousarray(times_powers_of_two(z, -exponents), self._own(z.dtype)), last)
        return times_powers_of_two(product.astype(z.dtype, copy=False), exponents, in_place=True)

    def project(self, b: Pieces) -> np.ndarray:
        """The projection of b, whose dtype holds Q's. It is not finite where b is not, or is too long."""
        step = max(_SLAB_ELEMENTS // max(self.runs[0].stop, 512), 1)
        with one_blas_thread, np.errstate(all="ignore"):
            return np.hstack([self._project_slab(b.columns(j, j + step)) for j in range(0, max(b.width, 1), step)])

    def _own(self, dtype: np.dtype) -> np.dtype:
        """That kind of number, in Q's precision."""
        return np.promote_types(self.dtype, np.complex64) if dtype.kind == "c" else self.dtype

    def _times(self, z: np.ndarray, last: bool) -> np.ndarray:
        factors = self.upper._times(z, last) if self.upper else z
        through_real = self.memory.dtype != z.dtype
        factors = real_view(factors) if through_real else factors
        k, shape = self.memory.shape[1], (self.height, factors.shape[1])
        out = self.memory if last and self.memory.shape == shape else np.empty(shape, self.memory.dtype)
        for i, (start, head_end, stop, scalars) in enumerate(self.runs):
            top = factors[i * k : (i + 1) * k]
            if self.kernel and scalars is not None:
                top = self.kernel.unfold(self.memory[head_end:stop], scalars, top, out[head_end:stop])
            if i == 0 and self.first_head_is_identity:
                out[start:head_end] = top
            else:
                np.matmul(self.memory[start:head_end], top, out=out[start:head_end])
        return out.view(z.dtype)

    def _project_slab(self, b: Pieces) -> np.ndarray:
        own = self._own(b.dtype)
        found = self._project(b.astype(own)).astype(b.dtype, copy=False)
        doubtful = np.flatnonzero(~in_range(abs(found).max(axis=0), self.dtype))
        step = max(_SLAB_ELEMENTS // max(b.height, 1), 1)
        for slab in np.split(doubtful, np.flatnonzero(np.diff(doubtful // step)) + 1) if len(doubtful) else ():
            values = b.columns(slab[0], slab[-1] + 1).dense()[:, slab - slab[0]]
            if values.any():
                exponents = exponents_into_range(values, self.dtype)
                again = self._project(Pieces.of(times_powers_of_two(values, -exponents)).astype(own))
                found[:, slab] = times_powers_of_two(again.astype(b.dtype), exponents)
        return found

    def _project(self, b: Pieces) -> np.ndarray:
        values = b if self.memory.dtype == b.dtype else b.as_real()
        k = self.memory.shape[1]
        tops, squares = np.empty((len(self.runs) * k, values.width), values.dtype), np.zeros(values.width)
        for i, (start, head_end, stop, scalars) in enumerate(self.runs):
            head, top = self.memory[start:head_end], values.rows(start, head_end).dense()
            if head_end - start > k:
                rows, top = top, head.conj().T @ top
                left = head @ top - rows
                squares += np.einsum("ij,ij->j", left.conj(), left).real
            elif i > 0 or not self.first_head_is_identity:
                top = head.conj().T @ top
            if self.kernel and scalars is not None:
                top, more = self.kernel.project(self.memory[head_end:stop], scalars, top, values.rows(head_end, stop))
                squares += more
            tops[i * k : (i + 1) * k] = top
        norms = np.sqrt(squares if values is b else squares[::2] + squares[1::2])
        if self.upper is None:
            return np.vstack([tops.view(b.dtype), norms.astype(b.dtype)])
        found = self.upper._project(Pieces.of(tops.view(b.dtype)))
        found[-1] = np.hypot(found[-1].real, norms)
        return found


def block_qr(
    block: Pieces, *, starts_with_r: bool = False, spare: np.ndarray | None = None
) -> tuple[BlockQ, np.ndarray]:
    """R is not finite if the block is not, or if it overflows.

    `starts_with_r` says that the first n rows are an R of ours. Q is kept in `spare`, if that is like a tall block.
    """
    kernel = kernel_for(block.height, block.width, block.dtype)
    values = block.as_real() if kernel else block
    m, n, k = values.height, values.width, min(values.height, values.width)
    # Runs much taller than R make each level of the recursion much shorter than the last.
    starts = range(0, max(m - n + 1, 1), max(kernel.run_rows(values.dtype) if kernel else lapack.TILE_ROWS, 4 * n))
    if spare is not None and m >= n > 0 and (spare.shape, spare.dtype) == ((m, block.width), block.dtype):
        memory = spare.view(values.dtype)
    else:
        memory = aligned_empty(m * k, values.dtype).reshape(m, k)
    triangles = np.empty((len(starts), k, n), values.dtype)
    skips_head = bool(kernel and starts_with_r and values is block)
    heads = _heads(values, starts, skips_head)
    runs = []
    with one_blas_thread:
        for (start, stop), r in zip(pairwise([*starts, m]), triangles, strict=True):
            if kernel:
                memory[start : start + n], r[:] = next(heads)
                try:
                    scalars = kernel.fold_and_keep(r, values.rows(start + n, stop), memory[start + n : stop])
                    runs.append(_Run(start, start + n, stop, scalars))
                    continue
                except OutOfRange:
                    skips_head &= start > 0
            memory[start:stop], r[:] = lapack.dense_qr(values.rows(start, stop).dense())
            runs.append(_Run(start, stop, stop))
            if not np.isfinite(r).all():
                triangles[:] = np.nan
                break
    upper, r = None, triangles.reshape(len(starts) * k, n).view(block.dtype)
    if (len(starts) > 1 or values is not block) and np.isfinite(r).all():
        upper, r = block_qr(Pieces.of(r), starts_with_r=values is block)
    return BlockQ(block.dtype, memory, runs, kernel, upper, skips_head), r


def _heads(values: Pieces, starts: range, skips_first: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Q and R of each run's first n rows. Small ones go in batches, since a call costs more than they do."""
    n = values.width
    if skips_first:
        yield np.eye(n, dtype=values.dtype), values.rows(0, n).dense()
    batch = max(_HEAD_BATCH_ELEMENTS // n**2, 1)
    for first in range(skips_first, len(starts), batch):
        heads = np.stack([values.rows(start, start + n).dense() for start in starts[first : first + batch]])
        yield from zip(*lapack.dense_qr(heads), strict=True)


@dataclass(frozen=True)
class StackQ:
    """Q of stacked triangles: a node of the tree."""

    q: BlockQ
    bounds: list[int]

    def __sizeof__(self) -> int:
        return self.q.__sizeof__()

    def split(self, z: np.ndarray) -> list[np.ndarray]:
        """Q @ z, cut into the factor that each triangle's own Q must be multiplied by."""
        product = self.q.times(z)
        return [product[start:stop] for start, stop in pairwise(self.bounds)]

    def join(self, projections: Sequence[np.ndarray]) -> np.ndarray:
        """The projection of all of b, from those of its rows on each triangle's own Q."""
        joined = self.q.project(Pieces.of(np.vstack([each[:-1] for each in projections])))
        with np.errstate(over="ignore"):
            joined[-1] = np.hypot.reduce([each[-1].real for each in (joined, *projections)])
        return checked_for_overflow(joined)


def stack_qr(triangles: Sequence[np.ndarray]) -> tuple[StackQ, np.ndarray]:
    first = triangles[0]
    q, r = block_qr(Pieces.of(np.vstack(triangles)), starts_with_r=len(first) == first.shape[1])
    return StackQ(q, np.cumsum([0, *map(len, triangles)]).tolist()), checked_for_overflow(r)
