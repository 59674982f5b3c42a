"""The verbs that methods are written in, and that each engine implements. `linalg/qr.py` shows them in use.

An engine may hold a `Small` value as a promise, so a method only passes it on to verbs, until it asks for it `now`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..hints import Array, Input, Small, T
from ..kernel import Block, Prepare, Sketcher
from ..rows import Beside, Layout, Operand, Request
from ..text import warn
from .affine import Affine
from .reduction import Reduction, identity, warn_of_dropped
from .team import Team

OfShard = Callable[[Iterable[Block], int | None], T | None]


class ArraySpec(NamedTuple):
    """What a lazy engine must know of an array before it is computed. `name` labels its task."""

    name: str
    shape: tuple[float, ...]
    dtype: np.dtype
    column_chunks: tuple[float, ...] | None = None


class Hooks(NamedTuple):
    """How the command follows an engine.

    `progress` wraps the work, and `on_reduction` sees each reduction. `sink(first_row, blocks)` takes
    the rows of Q @ z in the process that makes them, and `form` then gives a small nothing.
    """

    progress: Callable[[Any], Any] = lambda work: work
    on_reduction: Callable[[Reduction], None] = lambda reduction: warn_of_dropped(reduction.summary)
    sink: Callable[[int, Iterator[np.ndarray]], None] | None = None


class Engine(ABC):
    """The defaults suit an engine that computes at once, in this process."""

    team = Team()
    hooks = Hooks()
    warn = staticmethod(warn)  # for a small function to call
    reads_streams = True
    home: str  # where a result that is pickled goes on working; see `models.fitted`

    @property
    def runs_in_process(self) -> bool:
        """Whether this process's own rows are worked on by its own threads, which can use the files it has open."""
        return True

    def run(self, method: Callable[..., T], *arguments: object, **options: object) -> T:
        """One call of a method, whose first argument is the engine."""
        return method(self, *arguments, **options)

    @abstractmethod
    def reduce(self, request: Request, *, now: bool = False, either_way: bool = False) -> Reduction:
        """R of the rows, in one pass. With `now` it is no promise. With `either_way` it may be of the transpose."""

    @abstractmethod
    def factor(self, request: Request, *, reread: bool, either_way: bool = False) -> "KeptQ":
        """The same, keeping Q: as reflectors, or with `reread` as what it takes to make them again."""

    @abstractmethod
    def passes(self, request: Request, *, reread: bool, either_way: bool = False) -> "Passes":
        """The rows, to go over several times. Without `reread` they are read once, and held."""

    def one_pass(self, request: Request) -> "Passes":
        """The rows, to go over once. They are not held, and may come from an iterator."""
        return self.passes(request, reread=True)

    def transpose(self, request: Request) -> "Transpose | None":
        """The columns of a wide matrix, where this engine can get at them."""
        return None

    @abstractmethod
    def map(self, affine: Affine, a: Input, *, lazy: bool, beside: Beside | None = None) -> Array:
        """The map of a's rows. Without `lazy`, rows in memory give a NumPy array. `beside` has their keys."""

    def small(self, function: Callable[..., T], *arguments: object, once: bool = False) -> Small[T]:
        """A function of small values. With `once` one process computes it for all, so that all have the same bits."""
        return self.team.once(partial(function, *arguments)) if once else function(*arguments)

    def array(self, spec: ArraySpec, function: Callable[..., np.ndarray], *arguments: object) -> Array:
        """The same for an array that users get."""
        return function(*arguments)

    def now(self, *small: object) -> tuple[Any, ...]:
        return small

    def persisted(self, *arrays: Array) -> tuple[Array, ...]:
        return arrays


class KeptQ(ABC):
    """Q of some rows, not multiplied out.

    `form` serves the call that made it. The other products are later calls by a user, so each gets that call's engine.
    Where the transpose was factored, `turned_back(z, s, vh)` gives the SVD of the matrix from that of R.
    """

    reduction: Reduction
    turned_back: Callable[[Small[np.ndarray], Array, Array], tuple[Array, Array, Array]] | None = None

    @abstractmethod
    def form(self, z: Small[np.ndarray], columns: float, *, slow_z: bool = False) -> Array:
        """The rows of Q @ z, for a z of that many columns. It may use Q up.

        `slow_z` says that z is full, and takes long enough for idle cores to do some of this work meanwhile.
        """

    def formed(self, engine: Engine) -> Array:
        """The same for the identity."""
        reduction = self.reduction
        return self.form(engine.small(identity, reduction.summary, reduction.padded), reduction.k)

    @abstractmethod
    def times(self, engine: Engine, z: Operand) -> Array:
        """The same for a user's z, which `fitting_z` checks."""

    @abstractmethod
    def project(self, engine: Engine, b: Input, finish: Callable[..., np.ndarray], rows: float) -> Array:
        """`finish(summary, Q^H b)`, which has that many rows, and may be given some columns at a time.

        Where R is in tiles there is none to finish with, and it gives Q^H b.
        """

    @abstractmethod
    def residual(self, engine: Engine, b: Input) -> Array: ...

    def persisted(self) -> "KeptQ":
        return self


class Passes(ABC):
    """The rows of a request. `m` is their count if that is known before they are read, or else NaN.

    Where they are those of the transpose, `turned_back(u, s, vh)` gives the SVD of the matrix from theirs.
    """

    m: float = np.nan
    turned_back: Callable[[Array, Array, Array], tuple[Array, Array, Array]] | None = None

    @property
    @abstractmethod
    def layout(self) -> Layout: ...

    @abstractmethod
    def reduce(self, prepare: Prepare | None = None, *, now: bool = False) -> Reduction:
        """R of the rows, or of what `prepare` makes of each block. It comes first, and calls the hook."""

    @abstractmethod
    def product(self, x: Small[np.ndarray] | None, columns: int) -> KeptQ:
        """Q and R of the weighted rows times x, which has that many columns, or is None for the identity."""

    @abstractmethod
    def unweighted(self, q: KeptQ, inverse: Small[np.ndarray]) -> KeptQ:
        """From a `product`, what forms columns that are orthonormal in the weights. See `kernel.weighted_q`."""

    @abstractmethod
    def sketch(self, sketcher: Sketcher, x: Small[np.ndarray], columns: int) -> tuple[KeptQ, Small[np.ndarray]]:
        """The same as `product`, and the projection of the rows on that Q."""

    @abstractmethod
    def collect(self, function: Callable[[Block], T]) -> list[T]:
        """Now, `function` of each block that is this process's to hear of, in order."""

    @abstractmethod
    def total(self, function: OfShard[T], merge: Callable[[T, T], T]) -> T:
        """Now, `function` of the blocks of every shard, merged in order. After `count` it also gets their first row."""

    @abstractmethod
    def count(self) -> int:
        """All the rows, whatever their weights. Where their number is unknown, this takes a pass."""


class Transpose(NamedTuple):
    """A wide matrix by its columns. `layout` and `weights` are the matrix's own."""

    passes: Passes
    layout: Layout
    weights: np.ndarray | None


def changed_error() -> ValueError:
    return ValueError(
        "the rows differ from one read to the next, so no result fits them all. "
        "Make the source repeatable, or persist it"
    )
