"""Which worker gets which row blocks in a call of `on_ranks`."""

from collections.abc import Collection, Iterator, Sequence
from typing import TypeAlias
from weakref import WeakKeyDictionary

from dask.typing import Key
from distributed import Client, Future, Worker

from ..graph.resident import whereabouts
from .row_blocks import Row, wait_for

# The keys of one worker's blocks, row by row; or one key, whose value is a list of those blocks.
OwnKeys: TypeAlias = list[Key] | Key
# Blocks may also move between the scheduler's answer and the call.
_MOST_ASKINGS = 3


class BlocksMovedError(RuntimeError):
    """A worker no longer has a block that it had."""


def chunks_on(worker: Worker, keys: OwnKeys) -> list[object]:
    try:
        return [worker.data[key] for key in keys] if isinstance(keys, list) else worker.data[keys]
    except KeyError:
        raise BlocksMovedError(
            "Dask keeps moving the blocks between workers; call on_ranks when rebalancing has ended"
        ) from None


class Placement:
    """Remembers where each block was, so that a later call need not ask the scheduler.

    Its workers then find out whether it is still there. It goes by the future and not by the key, which a user may
    give to other rows once the future is gone.
    """

    def __init__(self, client: Client, addresses: Sequence[str]) -> None:
        self._client, self._addresses = client, addresses
        self._last_seen = WeakKeyDictionary[Future, str]()

    def attempts(self, rows: list[Row]) -> Iterator[list[OwnKeys]]:
        """The keys of each rank, to be tried until all ranks find their blocks."""
        if (keys := self._remembered(rows)) is not None:
            yield keys
        for _ in range(_MOST_ASKINGS):
            keys, _alive = self._asked(rows)
            yield keys

    def _remembered(self, rows: list[Row]) -> list[OwnKeys] | None:
        """None if a block is new, or was last seen apart from the rest of its row."""
        keys: dict[str, list[Key]] = {address: [] for address in self._addresses}
        for row in rows:
            address, *others = {self._last_seen.get(future) for future in row}
            if address is None or others:
                return None
            keys[address] += [future.key for future in row]
        return list(keys.values())

    def _asked(self, rows: list[Row]) -> tuple[list[OwnKeys], Collection[Future]]:
        """The futures that come with the keys must live as long as those are in use."""
        holders, threads = whereabouts(self._client, [future for row in rows for future in row])
        if threads.keys() != set(self._addresses):
            raise other_workers_error(self._client, len(self._addresses))
        given: dict[str, list[Future]] = {address: [] for address in self._addresses}
        for row in rows:
            address = min(holders[row[0].key], default=self._addresses[0])  # a lost block is fetched once it is remade
            given[address] += row
            self._last_seen.update(dict.fromkeys(row, address))
        # A task fetches what lies elsewhere, and holds on to copies, which Dask is otherwise free to drop.
        fetching = {
            address: self._client.submit(list, futures, workers=[address], pure=False)
            for address, futures in given.items()
            if any(list(holders[future.key]) != [address] for future in futures)
        }
        wait_for(list(fetching.values()))
        keys = [
            fetching[address].key if address in fetching else [future.key for future in futures]
            for address, futures in given.items()
        ]
        return keys, fetching.values()


def other_workers_error(client: Client, n_ranks: int) -> RuntimeError:
    return RuntimeError(
        f"on_ranks needs all {n_ranks} worker ranks and no other worker, but there are {len(client.nthreads())}"
    )
