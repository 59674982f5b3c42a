"""The ranks of one call. All fail when one does, so that none waits for ever in the next collective."""

import contextlib
import dataclasses
import functools
import hashlib
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, cast

import numpy as np

from ..engine import Team
from ..hints import Comm, T
from ..kernel import kernel_name
from ..rows import Layout, Share
from ..text import message_of
from . import absent_ranks
from .runtime import load_mpi, needs_comm, private_comm, unless_lost

# An error is raised on the other ranks as the first of these that it is, or as RuntimeError.
_ERROR_TYPES = (ValueError, TypeError, MemoryError, ImportError, OSError)
_MOST_COUNTS = 10


class Ranks(Team):
    """`options` and `layout` must be equal on all ranks, and `counts` are added up. Making one sends no message."""

    is_shared = True

    def __init__(self, function: str, comm: Comm | None, **options: object) -> None:
        self._users_comm = comm
        self.options = {"function": function, "DASKQR_MAX_R_GIB": os.environ.get("DASKQR_MAX_R_GIB", "no value")}
        self.note(options)
        self.layout: Layout | None = None
        self.b_name = "b"
        self.counts: list[int] = []
        self.same_arithmetic, self._awaited = True, True

    def note(self, options: Mapping[str, object]) -> None:
        self.options |= {name: repr(x.item() if isinstance(x, np.generic) else x) for name, x in options.items()}

    @functools.cached_property
    def comm(self) -> Comm:
        return private_comm(unless_lost(self._users_comm))

    @property
    def objects(self) -> Comm:
        """The communicator, for Python objects of any size. Their arrays are not copied."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    @property
    def rank(self) -> int:
        return self.comm.Get_rank()

    @property
    def size(self) -> int:
        return self.comm.Get_size()

    @property
    def _unduplicated_comm(self) -> Comm:
        """The user's own. Duplicating it is collective, and `predict` is not."""
        return unless_lost(self._users_comm) or load_mpi().COMM_WORLD

    @property
    def share(self) -> Share:
        comm = self._unduplicated_comm
        return Share(comm.Get_rank(), comm.Get_size(), lambda work: list(chain(*self.gather(self.agreed(work)))))

    @property
    def is_left_alone(self) -> bool:
        """Whether this is a cluster's client, outside `on_ranks`, and others of these ranks are the cluster's."""
        comm = self._unduplicated_comm
        return not needs_comm.get() and absent_ranks.has_one_of(comm, absent_ranks.serving + absent_ranks.exited)

    def require_same(self, what: str, value: str) -> None:
        self.options[what] = value

    def agreed(self, work: Callable[[], T], *, ends_checks: bool = False) -> T:
        """`work` may set the layout and the counts. It takes one small Allreduce when all is well."""
        comm, machine, self.counts = self.comm, None, []
        error: BaseException | None = None
        try:
            result = work()
            machine = (kernel_name(), _cpu_features())
        except BaseException as caught:  # even an exit must not leave the others waiting
            error = caught
        digest = _digest((*self.options.items(), self.layout, machine))
        sums = np.array([bool(error), digest, *self.counts, *[0] * (_MOST_COUNTS - len(self.counts))], np.uint64)
        comm.Allreduce(load_mpi().IN_PLACE, sums)
        failed, digests, *self.counts = sums.tolist()
        awaited, self._awaited = self._awaited and not ends_checks, False
        if failed or digests != digest * self.size % 2**64:
            reports = comm.allgather((_described(error), self.options, self.layout, machine))
            failures, options, layouts, machines = zip(*reports, strict=True)
            _raise_first(failures, error)
            for name in dict.fromkeys(name for each in options for name in each):
                _common(name, [each.get(name) for each in options])
            self.layout = _common_layout(layouts, self.b_name)
            self.same_arithmetic = len(set(machines)) == 1
        self._awaited = awaited
        return result

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """Around a call. An error in its checks is this rank's alone, and the others are on their way to agree."""
        self.comm  # noqa: B018  (it is duplicated while all ranks are in step)
        try:
            yield
        except BaseException as error:
            if self._awaited:
                self.agreed(functools.partial(_throw, error))
            raise

    def anyone(self, claims: bool) -> bool:
        self.agreed(lambda: self.counts.append(claims))
        return bool(self.counts[0])

    def gather(self, own: T) -> list[T]:
        return list(self.objects.allgather(own))

    def total(self, own: T, merge: Callable[[T, T], T]) -> T:
        """Up a binary tree, and then one broadcast. A merge that fails sends its error on in place of a value."""
        objects, rank, failure, error = self.objects, self.rank, None, None
        for distance in (1 << level for level in range((self.size - 1).bit_length())):
            if rank & distance:
                objects.send((own, failure), rank - distance)
                break
            if rank + distance < self.size:
                later, later_failure = objects.recv(source=rank + distance)
                try:
                    own = own if (failure := failure or later_failure) else merge(own, later)
                except Exception as caught:
                    error, failure = caught, _described(caught)
        total, failure = objects.bcast((own, failure))
        if failure:
            raise failure[0](failure[1]) from error
        return cast(T, total)

    def exchange(self, outgoing: Mapping[int, T], senders: Iterable[int]) -> dict[int, T]:
        objects = self.objects
        sends = [objects.isend(value, rank) for rank, value in outgoing.items()]
        received = {rank: objects.recv(source=rank) for rank in senders}
        for send in sends:
            send.wait()
        return received

    def once(self, work: Callable[[], T]) -> T:
        """On rank 0, and then one broadcast."""
        objects, result, error = self.objects, None, None
        try:
            result = work() if self.rank == 0 else None
        except BaseException as caught:
            error = caught
        shared, failure = objects.bcast((result, _described(error)))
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


def _common(what: str, by_rank: Sequence[Hashable]) -> Any:
    """The one value that the ranks have. None stands for "as the others"."""
    ranks_by_value: dict[Hashable, list[int]] = {}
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
