"""What `eof` takes off each cell beside its mean: an annual cycle and a straight line, fitted together."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from ..text import warn
from .steps import Clock, Seasons

_LEAP_DAY = 366


@dataclass(frozen=True)
class Baseline:
    """A mean for each season, and perhaps one slope. `codes` are the steps' places in `seasons`.

    Without an annual cycle all steps are in one season. `times` count from their mean.
    `attributes` say what it takes to place other steps on it.
    """

    seasons: np.ndarray
    codes: np.ndarray
    times: np.ndarray | None
    attributes: dict[str, object]

    @classmethod
    def of(cls, seasons: Seasons | None, clock: Clock | None, kept: np.ndarray) -> "Baseline":
        """For the steps that are `kept`."""
        numbers = np.zeros(len(kept), int) if seasons is None else seasons.numbers
        known, codes = np.unique(numbers[kept], return_inverse=True)
        times, attributes = None, dict[str, object]({} if seasons is None else {"season": seasons.kind})
        if clock is not None:
            times = clock.since(origin := float(clock.ticks[kept].mean()))[kept]
            attributes |= {"time_scale": clock.scale, "time_origin": origin}
        baseline = cls(known, codes, times, attributes)
        baseline._check()
        return baseline

    def _check(self) -> None:
        steps, counts = len(self.codes), np.bincount(self.codes)
        if steps <= len(self.seasons) + (self.times is not None):
            raise ValueError(
                f"{steps} steps leave nothing once {len(self.seasons)} mean(s) and any trend are removed; "
                "pass a longer series, or remove less"
            )
        if self.times is not None and np.ptp(self._less_seasons(self.times)[0]) <= 1e-12 * np.ptp(self.times):
            raise ValueError("a trend needs different times, within each season if those are removed; check the times")
        if alone := np.count_nonzero((counts == 1) & (self.seasons != _LEAP_DAY)):
            warn(
                f"{alone} of the {steps} steps are the only ones of their month or day of the year, so their "
                "anomalies are 0; pass more years, or remove months in place of days"
            )

    def remove_from(self, series: np.ndarray) -> np.ndarray:
        """From each column, in place. It gives the seasons' means as rows, and then the slopes if there are any.

        The slope on what the seasons leave of the times is that of the joint least-squares fit.
        """
        means = self._means(series)
        series -= means[self.codes]
        if self.times is None:
            return means
        times, centres = self._less_seasons(self.times)
        slopes = (times / (times @ times)) @ series
        series -= np.outer(times, slopes)
        return np.vstack([means - np.outer(centres, slopes), slopes])

    def _less_seasons(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        centres = self._means(times)
        return times - centres[self.codes], centres

    def _means(self, series: np.ndarray) -> np.ndarray:
        shares, steps = 1 / np.bincount(self.codes)[self.codes], np.arange(len(self.codes))
        return np.asarray(scipy.sparse.csr_array((shares, (self.codes, steps))) @ series)
