"""The verbs that the methods are written against, and that each engine implements.

A *small* value is n by n at most. An engine may hold it as a promise, so a method only passes it to verbs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..kernel.local_r import Summary
from ..rows.notices import warn
from ..rows.request import Layout, Request
from .affine import Affine

T = TypeVar("T")


class Reduced(NamedTuple):
    """R of [1 a b] in double precision or more, with the column names and dtype of a.

    The pickles of 0.1.0 name this class and `Affine` in this module.
    """

    summary: Summary
    columns: tuple[str, ...] | None
    dtype: np.dtype
    column_dtypes: str | None = None  # where they may differ from `dtype`
    column_dim: Any = None


@dataclass(frozen=True)
class Reduction:
    """Some rows, reduced. `summary` is small, and holds their R.

    They are m by n, and R is k by n; NaN is a size that is not known yet. If `padded`, results are
    promised as if there were n rows or more.
    """

    summary: Any
    layout: Layout
    dtype: np.dtype
    m: float
    n: float
    k: float
    padded: bool = False

    def as_reduced(self) -> Reduced:
        layout = self.layout
        return Reduced(self.summary, layout.names, layout.dtype, layout.column_dtypes, layout.dim)


class Factors(NamedTuple):
    """`times(z)` gives the rows of Q @ z, for a small z.

    Where the transpose was factored, `turned_back(z, s, vh)` gives the SVD of the matrix from that of R.
    """

    reduction: Reduction
    times: Callable[[Any], Any]
    turned_back: Callable[[Any, Any, Any], tuple[Any, Any, Any]] | None = None


class Like(NamedTuple):
    """What a lazy engine must know of an array before it is computed."""

    name: str
    shape: tuple[float, ...]
    dtype: Any


def warn_of_dropped(summary: Any) -> None:
    if isinstance(summary, Summary) and summary.n_skipped:
        warn(f"dropped {summary.n_skipped:,} row(s) with a missing value")


class Hooks(NamedTuple):
    """How the command follows an engine.

    `progress` wraps the work, and `reduced` sees each reduction. `sink(first_row, blocks)` takes
    the rows of Q @ z in the process that makes them, and `times` then gives a small nothing.
    """

    progress: Callable[[Any], Any] = lambda work: work
    reduced: Callable[[Reduction], None] = lambda reduction: warn_of_dropped(reduction.summary)
    sink: Callable[[int, Iterator[np.ndarray]], None] | None = None


class Engine(ABC):
    """The defaults suit an engine that computes at once, in this process."""

    hooks = Hooks()
    home: str  # where a result that is pickled goes on working; see `saving`

    def run(self, method: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """One call of a method, whose first argument is the engine."""
        return method(self, *arguments, **options)

    @abstractmethod
    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        """R of the rows, in one pass. With `now` it is no promise. With `either_way` it may be of the transpose."""

    @abstractmethod
    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> Factors:
        """The same, keeping Q: as reflectors, or with `reread` as what it takes to make them again."""

    @abstractmethod
    def map(self, affine: Affine, a: Any, *, lazy: bool) -> Any:
        """The map of a's rows. Without `lazy`, rows in memory give a NumPy array."""

    def small(self, function: Callable[..., Any], *arguments: Any, like: Like | None = None) -> Any:
        """A function of small values. With `like` it is an array that users get."""
        return function(*arguments)

    def now(self, *small: Any) -> tuple[Any, ...]:
        return small

    def once(self, work: Callable[[], T]) -> T:
        """Runs `work` in one process, so that all have the same result or error."""
        return work()

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        """Shares the items out."""
        for item in items:
            work(item)


def check_response(b: Any) -> None:
    if b is None:
        raise TypeError("b is None, not an array; pass the right-hand side")


def after_dropping(summary: Summary) -> str:
    return f", after dropping {summary.n_skipped:,} with a missing value" if summary.n_skipped else ""
