"""The reduction by key: each key's mean row, and R of its rows less that mean."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .block import overflow_error
from .choice import compiled_kernel
from .compiled import CompiledKernel
from .pieces import Pieces
from .runs import KeyRuns, Means, centre, fold_runs, sorted_runs
from .uppers import merge_pairwise

_SLAB_NUMBERS = 1 << 16  # of the rows or keys that are worked on together, so that their copies stay in cache


class Centred(NamedTuple):
    """`triangles` has one for each key, or if they are `shared`, one for the rows of all."""

    means: Means
    triangles: np.ndarray
    shared: bool

    @classmethod
    def of(cls, runs: KeyRuns, *, shared: bool = False) -> "Centred":
        """It overwrites the rows. See `is_finite` before using it."""
        means, width = centre(runs), runs.rows.shape[1]
        ends = np.array([len(runs.rows)]) if shared else runs.ends
        centred = cls(means, np.zeros((len(ends), width, width)), shared)
        if np.isfinite(means.rest).all():
            fold_runs(centred.triangles, runs.rows, ends)
        return centred

    @classmethod
    def of_rows(cls, rows: Pieces, places: np.ndarray, sizes: np.ndarray, *, shared: bool) -> "Centred":
        """Row i has the key at `places[i]`, and `sizes` counts the rows of each. See `is_finite` before using it."""
        if shared and rows.height and (kernel := compiled_kernel(1, np.dtype(float))):
            return cls._by_running_means(kernel, rows, places, len(sizes))
        return cls.of(sorted_runs(rows, places, sizes), shared=shared)

    @classmethod
    def _by_running_means(cls, kernel: CompiledKernel, rows: Pieces, places: np.ndarray, count: int) -> "Centred":
        """One triangle takes the keys in any order, so the rows need no sort."""
        width, height = rows.width, _rows_per_fold(rows.width)
        keys = np.zeros((count, 2 + 2 * width))

        def triangles() -> Iterator[np.ndarray]:
            for i, slab in enumerate(Pieces(rows.pieces, np.dtype(float), rows.height).slabs(height)):
                own = slice(i * height, (i + 1) * height)
                weights = None if rows.weights is None else rows.weights[own]
                kernel.link_rows(slab, weights, places[own], keys)
                yield _folded(np.zeros((1, width, width)), slab)

        triangle = merge_pairwise(triangles(), lambda first, second: _folded(first, second[0]))
        assert triangle is not None
        return cls(Means.of_totals(*map(np.ascontiguousarray, np.hsplit(keys, [2, 2 + width]))), triangle, shared=True)

    @classmethod
    def joined(cls, slabs: Iterable["Centred"]) -> "Centred":
        """Of other keys in each."""
        means, triangles, _ = zip(*slabs, strict=True)
        return cls(Means(*map(np.concatenate, zip(*means, strict=True))), np.concatenate(triangles), shared=False)

    @property
    def width(self) -> int:
        return int(self.triangles.shape[-1])

    @property
    def is_finite(self) -> bool:
        return all(np.isfinite(each).all() for each in (self.means.weights, self.means.rest, self.triangles))

    def merged(self, later: "Centred", own_places: np.ndarray, later_places: np.ndarray, count: int) -> "Centred":
        """With `count` keys, among which those of each lie at its places, in ascending order."""

        def placed(values: np.ndarray) -> np.ndarray:
            if len(values) == count:
                return values.copy()
            more = np.zeros((count, *values.shape[1:]), values.dtype)
            more[own_places] = values
            return more

        triangles = self.triangles.copy() if self.shared else placed(self.triangles)
        both = Centred(Means(*map(placed, self.means)), triangles, self.shared)
        if self.shared:
            _folded(triangles, later.triangles[0])
        step = _rows_per_fold(self.width) if self.shared else _SLAB_NUMBERS // self.width**2 + 1
        for first in range(0, len(later_places), step):
            both._add(later, slice(first, first + step), later_places[first : first + step])
        if not both.is_finite:
            raise overflow_error(triangles.dtype)
        return both

    def _add(self, later: "Centred", keys: slice, places: np.ndarray) -> None:
        """Those of the later keys, in place."""
        own = Means(*(each.take(places, axis=0) for each in self.means))
        means, links = _merged(own, Means(*(each[keys] for each in later.means)))
        for whole, values in zip(self.means, means, strict=True):
            whole[places] = values
        if self.shared:
            _folded(self.triangles, links)
        else:
            rows = np.concatenate([later.triangles[keys], links[:, None]], axis=1).reshape(-1, self.width)
            fold_runs(self.triangles, rows, np.arange(1, len(links) + 1) * (self.width + 1), places)


def _rows_per_fold(width: int) -> int:
    return max(_SLAB_NUMBERS // width, 4 * width)


def _folded(shared: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The one triangle, with the rows folded into it in place."""
    fold_runs(shared, rows, np.array([len(rows)]))
    return shared


def _merged(first: Means, second: Means) -> tuple[Means, np.ndarray]:
    """The means of both, and for each key the row that R gains because its two means differ."""
    weights = first.weights + second.weights
    of_first, of_second = (
        each.weights[:, None] / np.where(weights > 0, weights, 1)[:, None] for each in (first, second)
    )
    with np.errstate(over="ignore", invalid="ignore"):  # `is_finite` shows it
        apart = second.mean - first.mean
        mean = np.where(of_first < of_second, second.mean - of_first * apart, first.mean + of_second * apart)
        rest = of_first * (first.mean - mean + first.rest) + of_second * (second.mean - mean + second.rest)
        scale = np.sqrt(np.minimum(first.weights, second.weights)[:, None] * np.maximum(of_first, of_second))
        links = scale * (apart + (second.rest - first.rest))
    return Means(first.counts + second.counts, weights, mean, rest), links
