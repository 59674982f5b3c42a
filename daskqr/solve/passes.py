"""The verbs for methods that read their rows more than once. An `x` is small, with a row for each column of a."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ..kernel.block import Block
from ..kernel.local_r import Summary, summarize
from ..kernel.sketch import Sketcher
from ..rows.request import Layout

if TYPE_CHECKING:
    from .engine import KeptQ, Reduction

T = TypeVar("T")
Prepare = Callable[[Block], Iterable[Block]]


class Passes(ABC):
    """The rows of a request. `m` is their count if that is known before they are read, or else NaN.

    Where they are those of the transpose, `turned_back(u, s, vh)` gives the SVD of the matrix from theirs.
    """

    m: float = np.nan
    turned_back: Callable[[Any, Any, Any], tuple[Any, Any, Any]] | None = None

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def reduce(self, prepare: Prepare | None = None, *, now: bool = False) -> "Reduction":
        """R of the rows, or of what `prepare` makes of each block. It comes first, and calls the hook."""

    @abstractmethod
    def product(self, x: Any, columns: int) -> "KeptQ":
        """Q and R of the weighted rows times x, which has that many columns, or is None for the identity."""

    @abstractmethod
    def unweighted(self, q: "KeptQ", inverse: Any) -> "KeptQ":
        """From a `product`, what forms columns that are orthonormal in the weights. See `kernel.weighted_q`."""

    @abstractmethod
    def sketch(self, sketcher: Sketcher, x: Any, columns: int) -> tuple["KeptQ", Any]:
        """The same as `product`, and the small projection of the rows on that Q."""

    @abstractmethod
    def collect(self, function: Callable[[Block], T]) -> list[T]:
        """Now, `function` of each block that is this process's to hear of, in order."""

    @abstractmethod
    def total(self, function: Callable[[Iterable[Block], int | None], T | None], merge: Callable[[T, T], T]) -> T:
        """Now, `function` of the blocks of every shard, merged in order. After `count` it also gets their first row."""

    @abstractmethod
    def count(self) -> int:
        """All the rows, whatever their weights. Where their number is unknown, this takes a pass."""


class Transpose(NamedTuple):
    """A wide matrix by its columns. `layout` and `weights` are the matrix's own."""

    passes: Passes
    layout: Layout
    weights: np.ndarray | None


def summarize_prepared(prepare: Prepare | None, blocks: Iterable[Block]) -> Summary | None:
    return summarize(blocks if prepare is None else (part for block in blocks for part in prepare(block)))


def changed_error() -> ValueError:
    return ValueError(
        "the rows differ from one read to the next, so no result fits them all. "
        "Make the source repeatable, or persist it"
    )
