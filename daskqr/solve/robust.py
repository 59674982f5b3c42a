"""Robust errors, from a second pass. It finds a matrix T, for which the covariance is (T R^-1 R^-H)^H (T R^-1 R^-H).

T is R of the rows times their residuals, or of those added up by group. Nothing is squared.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.block import Block, Place
from ..kernel.local_r import block_r
from ..kernel.uppers import merge_pairwise, merge_triangles
from .passes import Passes, changed_error
from .scaling import column_norms, norm

COV_TYPES = ("nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster")

_SLAB_BYTES = 4 << 20
_LEAST_ROOM = 1e-8  # 1 - leverage, below which a row is fitted exactly


def check_cov_type(cov_type: Any, groups: Any) -> None:
    if not isinstance(cov_type, str) or cov_type not in COV_TYPES:
        raise ValueError(f"cov_type must be one of {', '.join(map(repr, COV_TYPES))}, not {cov_type!r}")
    if cov_type == "cluster" and groups is None:
        raise ValueError("cov_type='cluster' needs groups=, with the group of each row")
    if cov_type != "cluster" and groups is not None:
        raise ValueError(f"groups serves only cov_type='cluster', not {cov_type!r}; pass that, or leave groups out")


class Scores(NamedTuple):
    """Of some rows. `rows` is their T; or with `keys`, which ascend, it has the sum of each group."""

    rows: np.ndarray
    keys: np.ndarray | None
    n_rows: int
    residual: float


def _merged(first: Scores, second: Scores) -> Scores:
    totals = first.n_rows + second.n_rows, float(np.hypot(first.residual, second.residual))
    if first.keys is None or second.keys is None:
        return Scores(merge_triangles(first.rows, second.rows), None, *totals)
    keys, places = np.unique(np.concatenate([first.keys, second.keys]), return_inverse=True)
    sums = np.zeros((len(keys), first.rows.shape[1]), first.rows.dtype)
    sums[places[: len(first.keys)]] = first.rows
    sums[places[len(first.keys) :]] += second.rows
    return Scores(sums, keys, *totals)


@dataclass(frozen=True)
class _Scorer:
    """A row of [1 a b] times `minus_coef` is its residual, and times `inverse` its row of Q.

    Residuals are divided by `unit`, so that their squares are in range.
    """

    cov_type: str
    minus_coef: np.ndarray
    inverse: np.ndarray | None
    unit: float

    def __call__(self, blocks: Iterable[Block], first_row: int | None) -> Scores | None:
        with one_blas_thread:
            return merge_pairwise((scores for block in blocks for scores in self._of_block(block)), _merged)

    def _of_block(self, block: Block) -> Iterator[Scores]:
        height = max(_SLAB_BYTES // (block.width * block.dtype.itemsize), 4 * block.width)
        slabs = block.slabs(height) if block.height else [block.dense()]
        for i, slab in enumerate(slabs):
            part = block.part(slice(i * height, (i + 1) * height))
            with np.errstate(invalid="ignore", over="ignore"):
                residuals = slab @ self.minus_coef / self.unit
            if not np.isfinite(size := float(np.linalg.norm(residuals))):
                raise changed_error()
            if self.cov_type == "cluster":
                yield Scores(*_sums_by_group(slab[:, :-1], residuals, part), part.n_rows, size)
            else:
                weights = abs(residuals) ** 2 / self._room(slab, block, i * height)
                yield Scores(_r_of(slab[:, :-1], weights), None, part.n_rows, size)

    def _room(self, slab: np.ndarray, block: Block, first_row: int) -> Any:
        if self.inverse is None:
            return 1
        q = slab @ self.inverse
        room = 1 - np.einsum("ij,ij->i", q, q.conj()).real
        if room.min(initial=1) < _LEAST_ROOM:
            raise ValueError(
                f"{self.cov_type} is not defined, since the fit passes exactly through a row, as it does where a level "
                f"has only one: {block.place('b', first_row + int(room.argmin()), 0)}. Drop such rows, or use HC1"
            )
        return room if self.cov_type == "HC2" else room**2


def _sums_by_group(rows: np.ndarray, residuals: np.ndarray, part: Block) -> tuple[np.ndarray, np.ndarray]:
    from scipy.sparse import csr_array

    counted = np.arange(len(rows)) if part.weights is None else np.flatnonzero(part.weights)
    keys, places = np.unique(np.empty(0, complex) if part.groups is None else part.groups[counted], return_inverse=True)
    return csr_array((residuals[counted].conj(), (places, counted)), (len(keys), len(rows))) @ rows, keys


def _r_of(rows: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    return block_r(Block([rows], rows.dtype, Place("the scores"), weights=weights))


class Spread(NamedTuple):
    """`factor^H factor` is the covariance of Q^H b. `n_groups` is 0 without clusters."""

    factor: np.ndarray
    n_groups: int


def robust_spread(
    passes: Passes, cov_type: str, r: np.ndarray, kept: list[int], coef: np.ndarray, inverse: np.ndarray, n_rows: int
) -> Spread:
    """`r` is of all the columns, `kept` has those of the coefficients, and `inverse` is that of their own R."""
    minus_coef, all_inverse = np.zeros(r.shape[1], r.dtype), np.zeros((r.shape[1], len(kept)), r.dtype)
    minus_coef[kept], minus_coef[-1], all_inverse[kept] = -coef, 1, inverse
    residual = norm(r @ minus_coef)
    rounding = 1e-11 * float(column_norms(r) @ abs(minus_coef))
    unit = max(residual, rounding) or 1.0

    scorer = _Scorer(cov_type, minus_coef, all_inverse if cov_type in ("HC2", "HC3") else None, unit)
    scores = passes.total(scorer, _merged)
    if scores.n_rows != n_rows or abs(scores.residual * unit - residual) > 1e-8 * residual + rounding:
        raise changed_error()

    n_groups, freedom = 0 if scores.keys is None else len(scores.keys), n_rows - len(kept)
    if n_groups == 1:
        raise ValueError("all rows are in one group, but clustered errors need two or more; pass finer groups")
    correction = n_rows / freedom if cov_type == "HC1" else 1.0
    if n_groups:
        correction = n_groups / (n_groups - 1) * (n_rows - 1) / freedom
    with one_blas_thread:
        factor = (_r_of(scores.rows) if n_groups else scores.rows)[:, kept] @ inverse
    return Spread(factor * (unit * correction**0.5), n_groups)
