"""The reflectors of a panel's tile, or of two of its triangles, which are applied to whole tiles beside them.

Unlike `local_q`, this keeps what Q leaves of a tile: those rows are the next panel's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from . import lapack
from .block import checked_for_overflow
from .choice import compiled_kernel
from .compiled import COMPACT_COLUMNS
from .update import multiply_add


@dataclass(frozen=True)
class Reflectors:
    """I - V T V^H, the square Q of some stacked rows. `heights` says how they were stacked.

    Q^H turns them into a *top*, which has a row for each of R's, and the *rest*. `signs` keep R's diagonal positive.
    """

    v: np.ndarray
    t: np.ndarray
    signs: np.ndarray
    heights: list[int]

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.v.nbytes + self.t.nbytes

    def project(self, *rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The top and the rest of Q^H times the rows, whose dtype holds Q's."""
        top, rest = np.split(self._applied(_adjoint(self.t), rows, self.heights), [len(self.t)])
        return checked_for_overflow(top * self.signs), rest

    def times(self, top: np.ndarray | None, rest: np.ndarray | None) -> list[np.ndarray]:
        """The rows that `project` would turn into these. One of them may be None, for zeros."""
        rows, heights = [None if top is None else top * self.signs, rest], [len(self.t), len(self.v) - len(self.t)]
        return np.split(self._applied(self.t, rows, heights), list(accumulate(self.heights[:-1])))

    def _applied(self, t: np.ndarray, rows: Sequence[np.ndarray | None], heights: list[int]) -> np.ndarray:
        """C - V t V^H C, where C is the rows, stacked."""
        like, cuts = next(each for each in rows if each is not None), list(accumulate(heights[:-1]))
        vs, sums = np.split(self.v.astype(like.dtype, copy=False), cuts), None
        for v, c in zip(vs, rows, strict=True):
            sums = sums if c is None else multiply_add(_adjoint(v), c, sums)
        assert sums is not None
        w, out = multiply_add(-t.astype(like.dtype), sums), np.empty((len(self.v), like.shape[1]), like.dtype)
        for v, c, target in zip(vs, rows, np.split(out, cuts), strict=True):
            multiply_add(v, w, c, out=target)
        return out


def factor_rows(*rows: np.ndarray) -> tuple[Reflectors, np.ndarray]:
    """Q and R of the stacked rows. Where they are triangles, V has their zeros, which the kernel skips."""
    stack = np.concatenate(rows)
    with np.errstate(all="ignore"):
        t, r = map(checked_for_overflow, _factor_in_place(stack))
    signs = lapack.diagonal_phases(r).real[:, None]
    return Reflectors(stack[:, : len(t)], t, signs, list(map(len, rows))), lapack.with_positive_diagonal(r)


def _factor_in_place(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leaves V in `a`, and gives T and R. The left half is factored, the right one updated, and then factored."""
    k = min(a.shape)
    if k <= COMPACT_COLUMNS:
        kernel = compiled_kernel(a.shape[1], a.dtype) if a.shape[1] <= COMPACT_COLUMNS else None
        return (kernel or lapack).compact_qr(a)
    half = -(-k // (2 * COMPACT_COLUMNS)) * COMPACT_COLUMNS
    left, right = a[:, :half], a[:, half:]
    t, r = np.zeros((k, k), a.dtype), np.zeros((k, a.shape[1]), a.dtype)
    t[:half, :half], r[:half, :half] = _factor_in_place(left)
    multiply_add(left, multiply_add(-_adjoint(t[:half, :half]), multiply_add(_adjoint(left), right)), right, out=right)
    r[:half, half:], right[:half] = right[:half], 0
    t[half:, half:], r[half:, half:] = _factor_in_place(right[half:])
    overlap = multiply_add(_adjoint(left[half:]), a[half:, half:k])
    t[:half, half:] = multiply_add(multiply_add(-t[:half, :half], overlap), t[half:, half:])
    return t, r


def _adjoint(a: np.ndarray) -> np.ndarray:
    return a.conj().T if a.dtype.kind == "c" else a.T
