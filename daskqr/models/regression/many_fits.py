"""A regression for each key, from its mean and its triangle. Each step works on many keys, along the last axis."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...kernel import Centred, fold_runs
from ...linalg.lost_digits import is_blurred
from ...linalg.rounding import noise_level

_SLAB_NUMBERS = 1 << 17  # of the triangles that are solved together, and so stay in cache


class ManyFits(NamedTuple):
    """A row for each key. One with no more rows than its `rank` is NaN, and so is a dependent column."""

    coef: np.ndarray
    stderr: np.ndarray
    r_squared: np.ndarray
    n_rows: np.ndarray
    rank: np.ndarray
    may_be_rounding: np.ndarray

    @classmethod
    def joined(cls, slabs: Iterable["ManyFits"]) -> "ManyFits":
        return cls(*map(np.concatenate, zip(*slabs, strict=True)))

    @property
    def has_too_few_rows(self) -> np.ndarray:
        return np.asarray(self.n_rows <= self.rank)

    @property
    def has_dependent_column(self) -> np.ndarray:
        return np.asarray((self.rank < self.coef.shape[1]) & ~self.has_too_few_rows)

    @property
    def freedom(self) -> np.ndarray:
        """As a column."""
        return np.asarray(self.n_rows - self.rank)[:, None]


def fit_each(centred: Centred, used: list[int], noise: np.ndarray) -> ManyFits:
    """`used` has the columns of [1 a] that get a coefficient, and `noise` their levels, as in `drop_dependent`."""
    count, step = len(centred.triangles), max(_SLAB_NUMBERS // (centred.width + 1) ** 2, 1)
    return ManyFits.joined(
        _fit_slab(_only(used, _with_ones(centred, keys)), centred.means.counts[keys], noise, intercept=0 in used)
        for keys in (slice(first, first + step) for first in range(0, max(count, 1), step))
    )


def _only(used: list[int], r: np.ndarray) -> np.ndarray:
    if len(used) == len(r) - 1:
        return r
    for j in sorted(set(range(len(r) - 1)) - set(used)):
        _leave_out(r, j, np.arange(r.shape[-1]))
    return r[np.ix_([*used, -1], [*used, -1])]


def _with_ones(centred: Centred, keys: slice) -> np.ndarray:
    """R of [1 a b]: its first row is that of the means."""
    means, triangles = centred.means, centred.triangles[keys]
    r = np.zeros((centred.width + 1, centred.width + 1, len(triangles)))
    r[0, 0] = np.sqrt(means.weights[keys])
    r[0, 1:], r[1:, 1:] = r[0, 0] * (means.mean[keys] + means.rest[keys]).T, np.moveaxis(triangles, 0, -1)
    return r


def _fit_slab(r: np.ndarray, n_rows: np.ndarray, noise: np.ndarray, *, intercept: bool) -> ManyFits:
    scales = np.ldexp(1.0, np.frexp(abs(r).max(axis=0))[1] - 1)  # exact to divide by, and squares then stay in range
    r = r / scales
    norms = np.sqrt(np.einsum("ijk,ijk->jk", r, r))
    inverse = _without_dependent(r, noise[:, None] * norms[:-1])
    is_kept = inverse.diagonal().T != 0
    rank, residual = is_kept.sum(axis=0), r[-1, -1]
    spreads = np.sqrt(np.einsum("ijk,ijk->jk", r[int(intercept) :], r[int(intercept) :]))  # a mean is rounded apart
    with np.errstate(all="ignore"):  # where there are too few rows
        is_fitted = is_kept & (n_rows > rank)
        units, solved = np.where(is_fitted, scales[-1] / scales[:-1], np.nan), _solved(r, is_kept)
        coef, gains = solved * units, np.sqrt(np.einsum("ijk,ijk->ik", inverse, inverse)) / scales[:-1]
        residual_std = residual * scales[-1] / np.sqrt(n_rows - rank)
        stderr = np.where(is_fitted, gains * residual_std, np.nan)
        varies = (n_rows > rank) & (spreads[-1] > noise_level("d") * norms[-1])
        r_squared = np.where(varies, 1 - (residual / spreads[-1]) ** 2, np.nan)
        terms = (np.einsum("jk,jk->k", spreads[:-1], abs(solved)) + spreads[-1]) * scales[-1]
        blurred = is_blurred(coef, gains, norms[:-1] * scales[:-1], terms, residual_std)
    return ManyFits(coef.T, stderr.T, r_squared, n_rows, rank, np.asarray(blurred.any(axis=0)))


def _without_dependent(r: np.ndarray, slack: np.ndarray) -> np.ndarray:
    """Leaves such columns out of R, in place. It gives the inverse of what is kept, with zeros for the others."""
    inverse = np.zeros_like(r[:-1, :-1])
    for j in range(len(inverse)):
        combination = np.einsum("ijk,jk->ik", inverse[:j, :j], r[:j, j])
        is_kept = r[j, j] > slack[j] + np.einsum("ik,ik->k", abs(combination), slack[:j])
        np.divide(1, r[j, j], out=inverse[j, j], where=is_kept)
        inverse[:j, j] = -combination * inverse[j, j]
        _leave_out(r, j, np.flatnonzero(~is_kept & r[j, j + 1 :].any(axis=0)))
    return inverse


def _leave_out(r: np.ndarray, j: int, keys: np.ndarray) -> None:
    """Without column j, its row belongs to the triangle below it."""
    below = np.ascontiguousarray(np.moveaxis(r[j + 1 :, j + 1 :, keys], -1, 0))
    fold_runs(below, r[j, j + 1 :, keys], np.arange(1, len(keys) + 1))
    r[j + 1 :, j + 1 :, keys], r[j, :, keys] = np.moveaxis(below, 0, -1), 0


def _solved(r: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """By substitution, which leaves a smaller residual than the inverse would."""
    coef = np.zeros(is_kept.shape)
    for j in reversed(range(len(coef))):
        rest = r[j, -1] - np.einsum("jk,jk->k", r[j, j + 1 : -1], coef[j + 1 :])
        np.divide(rest, r[j, j], out=coef[j], where=is_kept[j])
    return coef
