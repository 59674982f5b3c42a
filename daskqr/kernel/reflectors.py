"""The reflectors of a panel's tile, or of two of its triangles, which are applied to whole tiles beside them.

Unlike `local_q`, this keeps what Q leaves of a tile: those rows are the next panel's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from . import lapack
from .block import checked_for_overflow
from .compact import compact_qr
from .update import adjoint, multiply_add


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
        top, rest = np.split(self._applied(adjoint(self.t), rows, self.heights), [len(self.t)])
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
            sums = sums if c is None else multiply_add(adjoint(v), c, sums)
        assert sums is not None
        w, out = multiply_add(-t.astype(like.dtype), sums), np.empty((len(self.v), like.shape[1]), like.dtype)
        for v, c, target in zip(vs, rows, np.split(out, cuts), strict=True):
            multiply_add(v, w, c, out=target)
        return out


def factor_rows(*rows: np.ndarray) -> tuple[Reflectors, np.ndarray]:
    """Q and R of the stacked rows. Where they are triangles, V has their zeros, which the kernel skips."""
    stack = np.ascontiguousarray(np.concatenate(rows))
    with np.errstate(all="ignore"):
        t, r = map(checked_for_overflow, compact_qr(stack))
    signs = lapack.diagonal_phases(r).real[:, None]
    return Reflectors(stack[:, : len(t)], t, signs, list(map(len, rows))), lapack.with_positive_diagonal(r)
