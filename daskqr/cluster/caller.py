"""The client's side of `on_ranks`: one call of a function on all the workers, on the blocks that each holds."""

import threading
from functools import cached_property, partial
from typing import Self

from distributed import Client

from ..hints import Names
from .placement import OwnKeys, Placement, other_workers_error
from .relay import RelayedCall, prepare_scheduler, relayed
from .row_blocks import Row
from .worker_ranks import Outcome, answer, introduce


class Caller:
    """It is `current` within its `with`. `in_a_call` stays true after an interrupted call, which may still run."""

    current: "Caller | None" = None

    def __init__(self, client: Client, n_ranks: int, *, has_nannies: bool = False) -> None:
        self.client, self._n_ranks, self.has_nannies = client, n_ranks, has_nannies
        self.in_a_call = False
        self.one_call_at_a_time = threading.Lock()

    def __enter__(self) -> Self:
        self._earlier, Caller.current = Caller.current, self
        return self

    def __exit__(self, *raised: object) -> None:
        Caller.current = self._earlier

    @cached_property
    def addresses(self) -> list[str]:
        """In the order of the ranks. Finding them takes the only message that goes from here to every worker."""
        if len(self.client.nthreads()) != self._n_ranks:
            raise other_workers_error(self.client, self._n_ranks)
        self.client.run_on_scheduler(prepare_scheduler)
        ranks = self.client.run(introduce)
        return sorted(ranks, key=ranks.get)

    @cached_property
    def _placement(self) -> Placement:
        return Placement(self.client, self.addresses)

    def outcomes(self, function: bytes, rows: list[Row], names: list[Names]) -> list[Outcome]:
        """In the order of the ranks. The function starts only once every rank has found its blocks."""
        for keys in self._placement.attempts(rows):
            outcomes = self._call(function, names, keys)
            if not any(outcome.blocks_moved for outcome in outcomes):
                break
        return outcomes

    def _call(self, function: bytes, names: list[Names], keys: list[OwnKeys]) -> list[Outcome]:
        call = RelayedCall(partial(answer, function, names), list(zip(self.addresses, keys, strict=True)))
        self.in_a_call = True
        outcomes = relayed(self.client, call, self.addresses)
        self.in_a_call = False
        if outcomes is None:
            raise other_workers_error(self.client, self._n_ranks)
        return outcomes
