"""Making every rank fail when one does, so that none waits for ever in the next collective."""

import contextlib
import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numpy as np

from ..kernel.choice import kernel_name
from ..rows.request import Layout
from ..solve.engine import Summoned
from ..text import message_of
from .runtime import load_mpi, private_comm

T = TypeVar("T")

# An error is raised on the other ranks as the first of these that it is, or as RuntimeError.
_ERROR_TYPES = (ValueError, TypeError, MemoryError, ImportError, OSError)
_MOST_COUNTS = 8


class Call:
    """One collective call. `options` and `layout` must be equal on all ranks, and `counts` are added up."""

    def __init__(self, function: str, comm: Any, **options: Any) -> None:
        self.comm = private_comm(comm)
        self.rank, self.size = self.comm.Get_rank(), self.comm.Get_size()
        self.options = {"function": function, "DASKQR_MAX_R_GIB": os.environ.get("DASKQR_MAX_R_GIB", "no value")}
        for name, value in options.items():
            self.note(name, value)
        self.layout: Layout | None = None
        self.b_name = "b"
        self.counts: list[int] = []
        self.same_arithmetic, self._awaited = True, True

    def note(self, name: str, value: Any) -> None:
        self.options[name] = repr(value.item() if isinstance(value, np.generic) else value)

    @property
    def objects(self) -> Any:
        """The communicator, for Python objects of any size. Their arrays are not copied."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def agreed(self, work: Callable[[], T], *, rows: bool = False, summons: bool = False) -> T:
        """Runs `work`, which may set the facts. Collective: one small Allreduce when all is well."""
        error: BaseException | None = None
        machine, self.counts = None, []
        try:
            result = work()
            machine = (kernel_name(), _cpu_features())
        except BaseException as caught:  # even an exit must not leave the others waiting
            error = caught
        digest = _digest((*self.options.items(), self.layout, machine))
        counts = [*self.counts, *[0] * (_MOST_COUNTS - len(self.counts))]
        sums = np.array([bool(error), summons, digest, *counts], np.uint64)
        self.comm.Allreduce(load_mpi().IN_PLACE, sums)
        failed, summoned, digests, *self.counts = sums.tolist()
        awaited, self._awaited = self._awaited and (summoned or not rows), False
        if failed or digests != digest * self.size % 2**64:
            reports = self.comm.allgather((_described(error), self.options, self.layout, machine))
            failures, options, layouts, machines = zip(*reports, strict=True)
            _raise_first(failures, error)
            for name in dict.fromkeys(name for each in options for name in each):
                _common(name, [each.get(name) for each in options])
            self.layout = _common_layout(layouts, self.b_name)
            self.same_arithmetic = len(set(machines)) == 1
        self._awaited = awaited
        if summoned and not summons:
            raise Summoned
        return result

    @contextlib.contextmanager
    def until_rows_are_agreed(self) -> Iterator[None]:
        """An error before that is this rank's alone, and the others are on their way to the agreement."""
        try:
            yield
        except BaseException as error:
            if self._awaited:
                self.agreed(functools.partial(_throw, error))
            raise

    def on_first_rank(self, work: Callable[[], T]) -> T:
        """Collective: rank 0's result or error, in one broadcast."""
        result = error = None
        try:
            result = work() if self.rank == 0 else None
        except BaseException as caught:
            error = caught
        shared, failure = self.objects.bcast((result, _described(error)))
        _raise_first((failure,), error)
        return cast(T, shared)


def _throw(error: BaseException) -> None:
    raise error


@functools.lru_cache(maxsize=16)  # a loop makes the same call again and again
def _digest(value: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(value).encode(), digest_size=8).digest())


@functools.cache
def _cpu_features() -> str:
    """Tells apart CPUs on which BLAS may round differently."""
    return str(np.show_config(mode="dicts").get("SIMD Extensions"))


def _described(error: BaseException | None) -> tuple[type[Exception], str] | None:
    if error is None:
        return None
    kind = next((each for each in _ERROR_TYPES if isinstance(error, each)), RuntimeError)
    return kind, message_of(error) if type(error) is kind else f"{type(error).__name__}: {message_of(error)}"


def _raise_first(failures: tuple[tuple[type[Exception], str] | None, ...], own: BaseException | None) -> None:
    if own and not isinstance(own, Exception):
        raise own
    failed = [(rank, *failure) for rank, failure in enumerate(failures) if failure]
    if failed:
        rank, kind, message = failed[0]
        others = f" ({len(failed) - 1} more rank(s) failed too)" if len(failed) > 1 else ""
        raise kind(f"rank {rank}: {message}{others}").with_traceback(own.__traceback__ if own else None)


def _common_layout(layouts: Sequence[Layout | None], b_name: str) -> Layout | None:
    if not any(layouts):
        return None
    facts = {fact.name: fact.metadata["what"].format(b=b_name) for fact in dataclasses.fields(Layout)}
    return Layout(*(_common(what, [getattr(each, name, None) for each in layouts]) for name, what in facts.items()))


def _common(what: str, by_rank: Sequence[Any]) -> Any:
    """The one value that the ranks have. None stands for "as the others"."""
    ranks_by_value: dict[Any, list[int]] = {}
    for rank, value in enumerate(by_rank):
        if value is not None:
            ranks_by_value.setdefault(value, []).append(rank)
    usual, *odd = sorted(ranks_by_value, key=lambda value: -len(ranks_by_value[value])) or [None]
    if odd:
        raise ValueError(
            f"the ranks disagree on {what}: rank {ranks_by_value[odd[0]][0]} has {odd[0]}, but "
            f"rank {ranks_by_value[usual][0]} has {usual}. It must be the same on every rank"
        )
    return usual
