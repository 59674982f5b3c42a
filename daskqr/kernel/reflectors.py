"""The reflectors of a panel's tile, or of two of its triangles, which are applied to whole tiles beside them.

Unlike `local_q`, this keeps what Q leaves of a tile: those rows are the next panel's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import lapack
from .block import checked_for_overflow

# Reflectors that LAPACK applies as one matrix product. Its merge makes them one by one, so it gets fewer.
_DEPTH, _DEPTH_OF_MERGE = 128, 32


@dataclass(frozen=True)
class Reflectors:
    """The square Q of some stacked rows, in LAPACK's compact form. `heights` says how they were stacked.

    Q^H turns them into a *top*, which has a row for each of R's, and the *rest*. `signs` keep R's diagonal positive.
    """

    vectors: np.ndarray
    factors: np.ndarray
    signs: np.ndarray
    heights: tuple[int, ...]
    is_merge: bool

    def __sizeof__(self) -> int:  # Dask places and spills results by it
        return self.vectors.nbytes + self.factors.nbytes

    def project(self, *rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The top and the rest of Q^H times the rows, whose dtype holds Q's."""
        how = b"C" if rows[0].dtype.kind == "c" else b"T"
        top, rest = self._applied(how, rows, [len(self.signs)])
        return checked_for_overflow(top * self.signs), rest

    def times(self, top: np.ndarray | None, rest: np.ndarray | None) -> list[np.ndarray]:
        """The rows that `project` would turn into these. One of them may be None, for zeros."""
        known = top if rest is None else rest
        assert known is not None
        zeros = np.broadcast_to(known.dtype.type(0), (sum(self.heights), known.shape[1]))
        top = zeros[: len(self.signs)] if top is None else top * self.signs
        return self._applied(b"N", [top, zeros[len(top) :] if rest is None else rest], self.heights[:-1])

    def _applied(self, how: bytes, rows: Sequence[np.ndarray], cuts: Sequence[int]) -> list[np.ndarray]:
        dtype, width, depth = rows[0].dtype, rows[0].shape[1], len(self.factors)
        v, t = (np.require(each, dtype, ["F", "A"]) for each in (self.vectors, self.factors))
        sizes = (b"L", how, len(v), width, len(self.signs))
        if self.is_merge:
            both = [np.array(each, order="F") for each in rows]
            lapack.call("tpmqrt", dtype, *sizes, len(v), depth, v, t, *both, work=depth * width)
            return both
        lapack.call("gemqrt", dtype, *sizes, depth, v, t, stack := _stacked(rows), work=depth * width)
        return np.split(stack, np.cumsum(cuts, dtype=int))


def factor_rows(*rows: np.ndarray) -> tuple[Reflectors, np.ndarray]:
    """Q and R of the stacked rows."""
    stack = _stacked(rows)
    (m, n), k = stack.shape, min(stack.shape)
    t = np.zeros((min(_DEPTH, k), k), stack.dtype, order="F")
    lapack.call("geqrt", stack.dtype, m, n, len(t), stack, t, work=len(t) * n)
    return _with_signs(stack, t, np.triu(stack[:k]), rows, is_merge=False)


def factor_uppers(first: np.ndarray, second: np.ndarray) -> tuple[Reflectors, np.ndarray]:
    """`qr_uppers`, keeping Q."""
    m, n = second.shape
    if len(first) < n:
        return factor_rows(first, second)
    r, v = np.array(first, order="F"), np.array(second, order="F")
    t = np.zeros((min(_DEPTH_OF_MERGE, n), n), r.dtype, order="F")
    lapack.call("tpqrt", r.dtype, m, n, m, len(t), r, v, t, work=t.size)
    return _with_signs(v, t, r, (first, second), is_merge=True)


def _with_signs(
    v: np.ndarray, t: np.ndarray, r: np.ndarray, rows: Sequence[np.ndarray], *, is_merge: bool
) -> tuple[Reflectors, np.ndarray]:
    signs = lapack.diagonal_phases(checked_for_overflow(r)).real[:, None]  # LAPACK's diagonal is real
    return Reflectors(
        v, checked_for_overflow(t), signs, tuple(map(len, rows)), is_merge
    ), lapack.with_positive_diagonal(r)


def _stacked(rows: Sequence[np.ndarray]) -> np.ndarray:
    """A copy, since LAPACK overwrites it, and a task must not change another's result."""
    return np.concatenate(rows, out=np.empty((sum(map(len, rows)), rows[0].shape[1]), rows[0].dtype, order="F"))
