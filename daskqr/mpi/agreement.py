"""Making every rank fail when one does, so that none waits for ever in the next collective."""

import functools
import hashlib
import os
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..kernel.choice import kernel_name
from .runtime import load_mpi, private_comm

T = TypeVar("T")

# An error is raised on the other ranks as the first of these that it is, or as RuntimeError.
_ERROR_TYPES = (ValueError, TypeError, MemoryError, ImportError, OSError)
_FAILED = 2**62


class Call:
    """One collective call. `facts` must be equal on all ranks; None stands for "as the others"."""

    def __init__(self, function: str, comm: Any, **options: Any) -> None:
        self.comm = private_comm(comm)
        self.rank, self.size = self.comm.Get_rank(), self.comm.Get_size()
        self.facts: dict[str, Any] = {
            "function": function,
            "DASKQR_MAX_R_GIB": os.environ.get("DASKQR_MAX_R_GIB", "no value"),
        }
        for name, value in options.items():
            self.facts[name] = repr(value.item() if isinstance(value, np.generic) else value)
        self.same_arithmetic = True

    def agreed(self, work: Callable[[], T]) -> T:
        """Runs `work`, which may add facts. Collective: one small Allreduce when all is well."""
        error: BaseException | None = None
        machine = None
        try:
            result = work()
            machine = (kernel_name(), _cpu_features())
        except BaseException as caught:  # even an exit must not leave the others waiting
            error = caught
        digest = _FAILED if error else _digest((self.facts, machine))
        extremes, MPI = np.array([digest, -digest], np.int64), load_mpi()
        self.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        if extremes[0] != -extremes[1] or error:
            failures, facts, machines = zip(*self.comm.allgather((_described(error), self.facts, machine)), strict=True)
            if error and not isinstance(error, Exception):
                raise error
            _raise_first(failures, error)
            self.facts = _common(facts)
            self.same_arithmetic = len(set(machines)) == 1
        return result


def _digest(value: object) -> int:
    return int.from_bytes(hashlib.blake2b(repr(value).encode(), digest_size=7).digest())


@functools.cache
def _cpu_features() -> str:
    """Tells apart CPUs on which BLAS may round differently."""
    return str(np.show_config(mode="dicts").get("SIMD Extensions"))


def _described(error: BaseException | None) -> tuple[type[Exception], str] | None:
    if error is None:
        return None
    kind = next((each for each in _ERROR_TYPES if isinstance(error, each)), RuntimeError)
    return kind, str(error) if type(error) is kind else f"{type(error).__name__}: {error}"


def _raise_first(failures: tuple[tuple[type[Exception], str] | None, ...], own: BaseException | None) -> None:
    failed = [(rank, *failure) for rank, failure in enumerate(failures) if failure]
    if failed:
        rank, kind, message = failed[0]
        others = f" ({len(failed) - 1} more rank(s) failed too)" if len(failed) > 1 else ""
        raise kind(f"rank {rank}: {message}{others}").with_traceback(own.__traceback__ if own else None)


def _common(facts_by_rank: tuple[dict[str, Any], ...]) -> dict[str, Any]:
    common = {}
    for name in dict.fromkeys(name for facts in facts_by_rank for name in facts):
        ranks_by_value: dict[Any, list[int]] = {}
        for rank, facts in enumerate(facts_by_rank):
            if facts.get(name) is not None:
                ranks_by_value.setdefault(facts[name], []).append(rank)
        usual, *odd = sorted(ranks_by_value, key=lambda value: -len(ranks_by_value[value])) or [None]
        if odd:
            raise ValueError(
                f"the ranks disagree on {name}: rank {ranks_by_value[odd[0]][0]} has {odd[0]}, but "
                f"rank {ranks_by_value[usual][0]} has {usual}. It must be the same on every rank"
            )
        common[name] = usual
    return common
