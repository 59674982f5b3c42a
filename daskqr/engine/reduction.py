"""What an engine knows of R, which may not be computed yet, and the small functions of R that all engines share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..hints import Array, Small
from ..kernel import Summary, square
from ..rows import Layout
from ..text import warn


class TiledR(ABC):
    """An R that is too large to be a small value. Only a lazy engine has one."""

    array: Array

    @abstractmethod
    def column_norms(self, rows: slice, columns: slice) -> Small[np.ndarray]:
        """Of those entries."""

    @abstractmethod
    def solve(self, top: Array, after: Small[object] = None) -> Array:
        """The x that R's leading triangle takes to `top`, in one row chunk. It waits for `after`, which may raise."""


@dataclass(frozen=True)
class Reduction:
    """Some rows, reduced. `summary` holds their R.

    They are m by n, and R is k by n; NaN is a size that is not known yet. If `padded`, results are
    promised as if there were n rows or more. `b_chunks` is how a lazy b is cut along its columns.
    If the request allowed it, an R over the limit is `tiled_r`, and the summary's R then has no rows.
    """

    summary: Small[Summary]
    layout: Layout
    dtype: np.dtype
    m: float
    n: float
    k: float
    padded: bool = False
    b_chunks: tuple[float, ...] | None = None
    tiled_r: TiledR | None = None

    @classmethod
    def of(cls, summary: Summary, layout: Layout) -> "Reduction":
        return cls(summary, layout, summary.r.dtype, summary.n_rows, summary.r.shape[1], len(summary.r))

    @property
    def computed(self) -> Summary:
        """The summary of a reduction that was asked for `now`."""
        assert isinstance(self.summary, Summary)
        return self.summary


def r_of(summary: Summary, padded: bool) -> np.ndarray:
    return square(summary.r) if padded else summary.r


def identity(summary: Summary, padded: bool) -> np.ndarray:
    return np.eye(len(summary.r), promised_rows(summary, padded), dtype=summary.r.dtype)


def promised_rows(summary: Summary, padded: bool) -> int:
    return int(summary.r.shape[1] if padded else len(summary.r))


def warn_of_dropped(summary: Small[Summary]) -> None:
    if isinstance(summary, Summary) and summary.n_skipped:
        warn(f"dropped {summary.n_skipped:,} row(s) with a missing value")


def after_dropping(summary: Summary) -> str:
    return f", after dropping {summary.n_skipped:,} with a missing value" if summary.n_skipped else ""
