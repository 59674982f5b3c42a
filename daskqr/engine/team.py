"""Sharing work and agreeing between processes. A method that only uses an engine's verbs needs none of this."""

from collections.abc import Callable, Iterable, Mapping

from ..hints import DaskArray, T
from ..kernel import merge_pairwise
from ..rows import Share


class Team:
    """The processes that make one call, each with rows of its own. This class is the team of one."""

    is_shared = False  # whether there may be others

    @property
    def share(self) -> Share:
        return Share()

    def require_same(self, what: str, value: str) -> None:
        """Before the rows are read: a value that all processes must have in common."""

    def agreed(self, work: Callable[[], T], *, ends_checks: bool = False) -> T:
        """Runs `work` in each process, and fails in all if it fails in one.

        Until the rows are read, or an agreement `ends_checks`, any other error of one process reaches all too.
        """
        return work()

    def anyone(self, claims: bool) -> bool:
        return claims

    def gather(self, own: T) -> list[T]:
        return [own]

    def total(self, own: T, merge: Callable[[T, T], T]) -> T:
        """Those of all processes, merged in their order."""
        return own

    def exchange(self, outgoing: Mapping[int, T], senders: Iterable[int]) -> dict[int, T]:
        """Sends some other processes a value each, and gives those of the `senders`."""
        return {}

    def once(self, work: Callable[[], T]) -> T:
        """Runs `work` in one process, so that all have the same result or error."""
        return work()

    def fold(self, tasks: list[Callable[[], T]] | DaskArray, merge: Callable[[T, T], T]) -> T | None:
        """Now, the results of this process's share of a list of tasks, merged in order. None counts for nothing.

        A Dask array of objects is this process's own, so none of it is shared.
        """
        if isinstance(tasks, list):
            results = (task() for task in self.share.of(tasks))
        else:
            from ..rows.lazy.in_order import row_chunks

            results = (result for (result,) in row_chunks([tasks])[0])
        return merge_pairwise((result for result in results if result is not None), merge)
