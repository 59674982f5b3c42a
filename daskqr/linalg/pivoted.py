"""QR with column pivoting of a small matrix, for results that must not depend on its columns' units.

A plain SVD errs by eps times the largest column, which can be more than all of a small one. After pivoting, the rows
of the triangle fall in size, and reflections keep the digits of each. So every column errs only by eps of itself.
"""

from typing import NamedTuple

import numpy as np

from ..kernel import column_norms, dense_qr, one_blas_thread, solve_triangular

Svd = tuple[np.ndarray, np.ndarray, np.ndarray]

# Up to this ratio between columns, a plain SVD keeps 10 digits of each. Ours takes up to ten times as long.
_MOST_RATIO = 1e5


def is_graded(sizes: np.ndarray) -> bool:
    """Whether columns of these sizes are too unlike for a plain SVD. Those that are zero lose nothing."""
    return bool(sizes.max(initial=0) / _MOST_RATIO > sizes.min(initial=np.inf, where=sizes > 0))


def has_graded_columns(matrix: np.ndarray) -> bool:
    return is_graded(abs(matrix).max(axis=0, initial=0))


class Pivoted(NamedTuple):
    """``a[:, order] = q @ t``, in double precision. `t` is upper triangular, and its diagonal falls."""

    q: np.ndarray
    t: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, a: np.ndarray, *, with_q: bool = True) -> "Pivoted":
        """Without `with_q`, `q` has no rows."""
        from scipy.linalg import qr

        a = a.astype(np.promote_types(a.dtype, float), copy=False)
        if a.size == 0:  # which older SciPy refuses
            return cls(a[:, :0], a[:0], np.arange(a.shape[1]))
        with one_blas_thread:
            if with_q:
                return cls(*qr(a, pivoting=True, mode="economic"))
            t, order = qr(a, pivoting=True, mode="r")
        return cls(np.empty((0, k := min(a.shape)), a.dtype), t[:k], order)

    @property
    def rank(self) -> int:
        """After `without_noise`."""
        return len(self.t)

    def without_noise(self, noise: np.ndarray, *, adds_up: bool = False) -> "Pivoted":
        """With only the directions that are more than rounding. `noise` is the rounding error in each column of a.

        What is left of a large, dependent column may outweigh all of a small one, and so be picked before it.
        It is then set to zero, and the remaining columns are pivoted again.
        With `adds_up` the columns' errors may all have one sign, as those of shares of a rounded total do.
        """
        q, t, order = (each.copy() for each in self)
        noise = np.where(noise > 0, noise, 1)
        while True:
            rank, is_noise = _find_noise(t / noise[order], adds_up)
            t[is_noise] = 0
            if not t[rank:].any():
                return Pivoted(q[:, :rank], t[:rank], order)
            rest = Pivoted.of(t[rank:, rank:])
            with one_blas_thread:
                q[:, rank:] = q[:, rank:] @ rest.q
            t[:rank, rank:], t[rank:, rank:] = t[:rank, rank:][:, rest.order], rest.t
            order[rank:] = order[rank:][rest.order]

    def svd(self) -> Svd:
        """The thin SVD of a, by Drmač's method (ACM TOMS 44, 2017)."""
        from scipy.linalg import svd

        if self.rank == 0:
            return self.q, np.empty(0), self.t
        driver = "gesvd" if has_graded_columns(self.t) else "gesdd"  # the quicker one drops what is small overall
        with one_blas_thread:
            v, s, u = svd(self.t.T, full_matrices=False, lapack_driver=driver)
            return self.q @ u.T, s, v[np.argsort(self.order)].T

    def singular_values(self) -> np.ndarray:
        with one_blas_thread:
            return np.linalg.svd(self.t.T, compute_uv=False)

    def solve(self, b: np.ndarray) -> np.ndarray:
        """After `without_noise`: the shortest x that brings ``a @ x`` closest to b."""
        if self.rank == 0:
            return np.zeros((len(self.order), b.shape[1]), np.promote_types(self.t.dtype, b.dtype))
        with one_blas_thread:
            projected = self.q.conj().T @ b
            if self.rank == len(self.order):
                x = solve_triangular(self.t, projected)
            else:
                z, upper = dense_qr(self.t.conj().T)
                x = z @ solve_triangular(upper, projected, trans="C")
        return np.asarray(x[np.argsort(self.order)])


def _find_noise(t: np.ndarray, adds_up: bool) -> tuple[int, np.ndarray]:
    """For a triangle in units of its columns' noise: how many pivots come before one that is noise, and which entries
    are noise once those pivots are eliminated.

    A column inherits the noise of those that are subtracted from it: think of the end less the start of a short event.
    """
    count = _count_leading(abs(t.diagonal()) > 1)
    squares, inherited = abs(t) ** 2, np.zeros((len(t) + 1, t.shape[1]))
    with one_blas_thread, np.errstate(all="ignore"):  # beyond a pivot that is noise, nothing is used
        inverse = solve_triangular(t[:count, :count], np.eye(count)) if count else np.eye(0)
        inherited[1 : count + 1] = np.cumsum(column_norms(inverse)[:, None] ** 2 * squares[:count], axis=0)
        left = np.cumsum(squares[::-1], axis=0)[::-1]
        is_noise = left <= 1 + inherited[:-1]
        if adds_up:  # the rule of `drop_dependent`
            is_noise[range(count), range(count)] |= abs(inverse).sum(axis=0) >= 1
        rank = _count_leading(~is_noise.diagonal()[:count])
        if adds_up and rank < len(t):
            combinations = inverse[:rank, :rank] @ t[:rank, rank:]
            is_noise[rank, rank:] |= np.sqrt(left[rank, rank:]) <= 1 + abs(combinations).sum(axis=0)
    is_noise[rank:] = is_noise[rank : rank + 1]
    return rank, is_noise


def _count_leading(truths: np.ndarray) -> int:
    return int(np.logical_and.accumulate(truths).sum())
