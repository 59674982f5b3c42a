"""An intercept for each level of a key, without a column for it: the fit is that of the rows less their level's mean.

A singleton, which is a level of one row, is fitted exactly whatever the slopes. Its row is not counted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...categories.coding import LevelsByColumn
from ...categories.keys import ids_of, texts_of, warn_of_labels
from ...categories.spelling import text_of
from ...engine import Affine, Engine, Passes, Reduction, changed_error
from ...kernel import Block, Centred, KeyList, Means, RowKeys, Summary, column_norms, dense_r, norm, square
from ...text import warn
from ..fitted import FitState
from .design import Term, recoded_positions
from .keyed import KeyedSummary, reduce_by_key

_SLAB_BYTES = 8 << 20


class Absorbed(NamedTuple):
    """The levels, their means, and their shared triangle."""

    found: KeyedSummary

    @classmethod
    def of(cls, engine: Engine, passes: Passes, levels: LevelsByColumn) -> tuple[FitState, "Absorbed"]:
        absorbed = cls(reduce_by_key(engine, passes, "absorb", shared=True))
        return FitState.of(Reduction.of(absorbed.summary(), passes.layout), levels), absorbed

    @property
    def means(self) -> Means:
        return self.found.centred.means

    @property
    def n_levels(self) -> int:
        return int(np.count_nonzero(self.means.counts > 1))

    @property
    def n_singletons(self) -> int:
        return int(np.count_nonzero(self.means.counts == 1))

    def warn_of_levels(self) -> None:
        warn_of_labels(self.found.keys, "absorbed levels")
        if self.n_singletons and self.n_levels:
            warn(f"left out {self.n_singletons:,} singleton(s): rows that are alone in their absorbed level")

    def summary(self) -> Summary:
        """With R of [1 a b], in which one row stands for the means of all levels.

        The columns then have their own lengths, by which one that is constant within every level is told from rounding.
        """
        counts, weights, mean, _ = (each[self.means.counts > 1] for each in self.means)
        r = np.pad(self.found.centred.triangles[0], (1, 0))
        r[0] = column_norms(np.sqrt(weights)[:, None] * np.column_stack([np.ones(len(mean)), mean]))
        return Summary(r, int(counts.sum()), self.found.n_skipped, n_targets=1)

    def variation_between(self) -> float:
        """The root of the response's sum of squares between the levels."""
        _, weights, mean, rest = (each[self.means.counts > 1] for each in self.means)
        apart = mean[:, -1] - mean[weights.argmax(), -1] + rest[:, -1]
        return norm(np.sqrt(weights) * (apart - weights / weights.sum() @ apart))

    def recoded(self, old: list[Term], levels: LevelsByColumn) -> "Absorbed":
        """With a column of zeros for each new level of a category. `old` has the terms that it has now."""
        positions, width = recoded_positions(old, levels)

        def moved(values: np.ndarray) -> np.ndarray:
            wider = np.zeros((len(values), width))
            wider[:, positions] = values
            return wider

        means = self.means._replace(mean=moved(self.means.mean), rest=moved(self.means.rest))
        triangle = np.ascontiguousarray(square(dense_r(moved(self.found.centred.triangles[0]))))
        return Absorbed(self.found._replace(centred=Centred(means, triangle[None], shared=True)))

    def within_levels(self) -> "WithinLevels":
        return WithinLevels(self.found.keys.ids, self.means)

    def with_intercepts(self, affine: Affine, slopes: np.ndarray) -> Affine:
        """`slopes` has one for each column of the means but the response."""
        has_rows, minus_slopes = self.means.counts > 0, np.append(-slopes, 1)
        intercepts = self.means.mean @ minus_slopes + self.means.rest @ minus_slopes
        return LevelAffine(**vars(affine), ids=self.found.keys.ids[has_rows], intercepts=intercepts[has_rows])

    def as_plain_data(self) -> dict[str, object]:
        """Ids are not stored, so that a later release may find them another way."""
        labels = self.found.keys.labels
        plain = labels if labels.dtype.kind in "iu" else list(map(str, texts_of(labels)))
        arrays = self.means._asdict() | {"r": self.found.centred.triangles[0]}
        return {"labels": plain, "n_skipped": self.found.n_skipped, "arrays": arrays}

    @classmethod
    def from_plain_data(
        cls, labels: np.ndarray | list[str], n_skipped: int, arrays: Mapping[str, np.ndarray]
    ) -> "Absorbed":
        values = np.array(labels, object) if isinstance(labels, list) else labels
        order = np.argsort(ids := ids_of(values))
        centred = Centred(Means(*(arrays[name][order] for name in Means._fields)), arrays["r"][None], shared=True)
        return cls(KeyedSummary(KeyList(ids[order], values[order]), centred, n_skipped))


@dataclass(frozen=True)
class WithinLevels:
    """For a second pass: puts a block's rows less their levels' means in its place. Singletons get no weight."""

    ids: np.ndarray
    means: Means

    def __call__(self, block: Block) -> Iterator[Block]:
        levels = _places_among(self.ids, block.keys["absorb"])
        if levels.min(initial=0) < 0:
            raise changed_error()
        height = max(_SLAB_BYTES // (8 * block.width), 4 * block.width, len(self.ids))
        for first in range(0, max(block.height, 1), height):
            slab, own = block.take(slice(first, first + height)), levels[first : first + height]
            rows = slab.unweighted() - self.means.mean.take(own, axis=0)
            rows -= self.means.rest.take(own, axis=0)
            weights = np.where(self.means.counts[own] > 1, 1.0 if slab.weights is None else slab.weights[:, 0], 0)
            keys = slab.keys | {"absorb": RowKeys(own, KeyList(self.ids))}
            yield Block([rows[:, :-1]], block.dtype, block.place, b=[rows[:, -1]], weights=weights, keys=keys)


@dataclass(frozen=True, kw_only=True)
class LevelAffine(Affine):
    """The map, and then each row's own level's intercept."""

    ids: np.ndarray
    intercepts: np.ndarray

    def of_block(self, block: Block) -> np.ndarray:
        levels = _places_among(self.ids, keys := block.keys["absorb"])
        if levels.min(initial=0) < 0:
            label = keys.keys.labels[keys.places[levels.argmin()]]
            raise ValueError(
                f"absorb has the level {text_of(label)!r}, which the fit has not seen with any weight; drop those "
                "rows, or update the fit with some"
            )
        return np.asarray(super().of_block(block) + self.intercepts[levels])


def _places_among(ids: np.ndarray, keys: RowKeys) -> np.ndarray:
    """For each row, or -1."""
    places = np.searchsorted(ids, keys.keys.ids)
    return np.where(np.append(ids, np.nan)[places] == keys.keys.ids, places, -1).take(keys.places)
