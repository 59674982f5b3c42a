"""The verbs that the methods are written against, and that each engine implements.

A *small* value is n by n at most. An engine may hold it as a promise, so a method only passes it to verbs.
"""

import importlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..kernel.block import Block
from ..kernel.local_r import Summary, merge_summaries
from ..kernel.uppers import merge_pairwise
from ..rows.notices import warn
from ..rows.operand import Operand
from ..rows.request import Layout, Request
from ..rows.sharded import Share
from .affine import Affine
from .passes import Passes, Transpose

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
    levels: dict[int, tuple[str, ...]] | None = None  # of the columns of a that R has indicators for

    def with_rows(self, new: "Reduced", *, other_columns: int) -> Summary:
        """The summary of both. `other_columns` of R are not a's."""
        widths = [each.summary.r.shape[1] - other_columns for each in (new, self)]
        if widths[0] != widths[1]:
            raise ValueError("a has {} columns, but the fit was made with {}".format(*widths))
        dtype = np.promote_types(self.summary.r.dtype, new.summary.r.dtype)
        return merge_summaries(*(each.summary._replace(r=each.summary.r.astype(dtype)) for each in (self, new)))


@dataclass(frozen=True)
class Reduction:
    """Some rows, reduced. `summary` is small, and holds their R.

    They are m by n, and R is k by n; NaN is a size that is not known yet. If `padded`, results are
    promised as if there were n rows or more. `b_chunks` is how a lazy b is cut along its columns.
    """

    summary: Any
    layout: Layout
    dtype: np.dtype
    m: float
    n: float
    k: float
    padded: bool = False
    b_chunks: tuple[float, ...] | None = None

    @classmethod
    def of(cls, summary: Summary, layout: Layout) -> "Reduction":
        return cls(summary, layout, summary.r.dtype, summary.n_rows, summary.r.shape[1], len(summary.r))

    def as_reduced(self) -> Reduced:
        layout = self.layout
        return Reduced(self.summary, layout.names, layout.dtype, layout.column_dtypes, layout.dim)


class KeptQ(ABC):
    """Q of some rows, not multiplied out. What takes an `engine` is a call of its own, on users' arguments.

    Where the transpose was factored, `turned_back(z, s, vh)` gives the SVD of the matrix from that of R.
    """

    reduction: Reduction
    turned_back: Callable[[Any, Any, Any], tuple[Any, Any, Any]] | None = None

    @abstractmethod
    def form(self, z: Any, columns: float, *, slow_z: bool = False) -> Any:
        """The rows of Q @ z, for a small z of that many columns. It may use Q up.

        `slow_z` says that z is full, and takes long enough for idle cores to do some of this work meanwhile.
        """

    @abstractmethod
    def times(self, engine: Any, z: Operand) -> Any:
        """The same for a user's z, which `fitting_z` checks."""

    @abstractmethod
    def project(self, engine: Any, b: Any, finish: Callable[[Summary, np.ndarray], np.ndarray], rows: float) -> Any:
        """`finish(summary, Q^H b)`, which has that many rows, and may be given some columns at a time."""

    @abstractmethod
    def residual(self, engine: Any, b: Any) -> Any: ...

    def persisted(self) -> "KeptQ":
        return self


class Like(NamedTuple):
    """What a lazy engine must know of an array before it is computed."""

    name: str
    shape: tuple[float, ...]
    dtype: Any
    column_chunks: tuple[float, ...] | None = None


def warn_of_dropped(summary: Any) -> None:
    if isinstance(summary, Summary) and summary.n_skipped:
        warn(f"dropped {summary.n_skipped:,} row(s) with a missing value")


class Hooks(NamedTuple):
    """How the command follows an engine.

    `progress` wraps the work, and `reduced` sees each reduction. `sink(first_row, blocks)` takes
    the rows of Q @ z in the process that makes them, and `form` then gives a small nothing.
    """

    progress: Callable[[Any], Any] = lambda work: work
    reduced: Callable[[Reduction], None] = lambda reduction: warn_of_dropped(reduction.summary)
    sink: Callable[[int, Iterator[np.ndarray]], None] | None = None


class Summoned(Exception):
    """Another process has called `Engine.summon`."""


class Engine(ABC):
    """The defaults suit an engine that computes at once, in this process."""

    hooks = Hooks()
    warn = staticmethod(warn)  # for a small function to call
    is_shared = False  # whether other processes make the same call, with rows of their own
    reads_streams = True
    home: str  # where a result that is pickled goes on working; see `saving`

    def run(self, method: Callable[..., T], *arguments: Any, **options: Any) -> T:
        """One call of a method, whose first argument is the engine."""
        return method(self, *arguments, **options)

    @abstractmethod
    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        """R of the rows, in one pass. With `now` it is no promise. With `either_way` it may be of the transpose."""

    @abstractmethod
    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> KeptQ:
        """The same, keeping Q: as reflectors, or with `reread` as what it takes to make them again."""

    @abstractmethod
    def passes(self, request: Request, *, reread: bool, either_way: bool = False) -> Passes:
        """The rows, to go over several times. Without `reread` they are read once, and held."""

    def transpose(self, request: Request) -> Transpose | None:
        """The columns of a wide matrix, where this engine can get at them."""
        return None

    def in_memory(self) -> "Engine":
        """The engine for rows that `Passes.collect` gave."""
        return self

    @abstractmethod
    def map(self, affine: Affine, a: Any, *, lazy: bool) -> Any:
        """The map of a's rows. Without `lazy`, rows in memory give a NumPy array."""

    def small(self, function: Callable[..., Any], *arguments: Any, like: Like | None = None) -> Any:
        """A function of small values. With `like` it is an array that users get."""
        return function(*arguments)

    def now(self, *small: Any) -> tuple[Any, ...]:
        return small

    def persisted(self, *arrays: Any) -> tuple[Any, ...]:
        return arrays

    def compare(self, what: str, value: str) -> None:  # noqa: B027
        """Before the rows are read: a value that all processes must have in common."""

    def agreed(self, work: Callable[[], T], *, rows: bool = False) -> T:
        """Runs `work` in each process, and fails in all if it fails in one.

        `rows` is for a call's first agreement, where it reads none.
        """
        return work()

    def summon(self) -> None:  # noqa: B027
        """Before the rows are read, for a step that only some processes know they need.

        The others get `Summoned` from their first agreement. Where none calls this, it has cost no message.
        """

    def share(self) -> Share:
        return Share()

    def gathered(self, value: T) -> list[T]:
        """That of each process."""
        return [value]

    def total(self, own: T, merge: Callable[[T, T], T]) -> T:
        """Those of all processes, merged in their order."""
        return own

    def folded(self, items: Any, function: Callable[[Any], T] | None, merge: Callable[[T, T], T]) -> T | None:
        """Now, `function` of this process's share of a list, merged in order.

        Without a function, the items are a Dask array of objects, of which None counts for nothing.
        """
        if function is not None:
            return merge_pairwise(map(function, self.share().of(items)), merge)
        (chunks,) = importlib.import_module("..rows.lazy.in_order", __package__).row_chunks([items])
        return merge_pairwise((item for (item,) in chunks if item is not None), merge)

    def once(self, work: Callable[[], T]) -> T:
        """Runs `work` in one process, so that all have the same result or error."""
        return work()

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        """Shares the items out."""
        for item in items:
            work(item)


def promised_rows(summary: Summary, padded: bool) -> int:
    return int(summary.r.shape[1] if padded else len(summary.r))


def fitting_z(summary: Summary, z: Any, padded: bool, dtype: np.dtype, first_column: int = 0) -> np.ndarray:
    """Some columns of a user's z, as the small matrix that Q is multiplied by."""
    check_height_of_z(z.shape[0], promised_rows(summary, padded))
    block = Block([z], dtype, lambda _, row, column: f"z at row {row}, column {first_column + column}")
    block.check_finite()
    return block.dense()[: len(summary.r)]


def check_height_of_z(rows: float, wanted: float) -> None:
    if rows != wanted and not math.isnan(rows + wanted):
        raise ValueError(f"z must have a row for each of Q's {wanted} columns, but it has {rows}")


def check_response(b: Any) -> None:
    if b is None:
        raise TypeError("b is None, not an array; pass the right-hand side")


def after_dropping(summary: Summary) -> str:
    return f", after dropping {summary.n_skipped:,} with a missing value" if summary.n_skipped else ""
