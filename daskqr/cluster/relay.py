"""A call to every worker, passed down a tree of Dask's own connections, and the replies, passed back up it.

The scheduler talks to the first worker alone. Between calls a worker waits on its sockets, and not in MPI, which spins.
"""

import asyncio
import math
from collections.abc import Awaitable, Callable, Sequence
from itertools import chain
from typing import Generic, NamedTuple, TypeVar, cast

from distributed import Client, Scheduler, Worker
from distributed.protocol import to_serialize

# A worker writes to its children one after another, so more of them would cost more than the levels they save.
MOST_CHILDREN = 4
Argument = TypeVar("Argument")
Reply = TypeVar("Reply")  # it must be hashable


class RelayedCall(NamedTuple, Generic[Argument, Reply]):
    """The worker at each address awaits `work` of itself and its own argument. The first passes the call on."""

    work: Callable[[Worker, Argument], Awaitable[Reply]]
    addressed: Sequence[tuple[str, Argument]]

    @property
    def first(self) -> str:
        return self.addressed[0][0]


class _Replies(NamedTuple, Generic[Reply]):
    """Dask pickles this whole, where it would pickle each item of a plain list."""

    in_order: list[Reply]


def prepare_scheduler(dask_scheduler: Scheduler) -> None:
    """It passes the call and the replies through, and unpickles neither."""

    async def daskqr_call(call: object, first: str, workers: Sequence[str]) -> object:
        return await _pass_on(dask_scheduler, first, call) if dask_scheduler.workers.keys() == set(workers) else None

    dask_scheduler.handlers["daskqr_call"] = daskqr_call


def prepare_worker(worker: Worker) -> None:
    async def daskqr_call(call: RelayedCall[Argument, Reply]) -> object:
        return await _answer(worker, call)

    worker.handlers["daskqr_call"] = daskqr_call


def relayed(client: Client, call: RelayedCall[Argument, Reply], workers: Sequence[str]) -> list[Reply] | None:
    """The replies in the order of the call. None, and no call, unless the cluster has just these workers."""
    replies = client.sync(client.scheduler.daskqr_call, call=to_serialize(call), first=call.first, workers=workers)
    return None if replies is None else cast(_Replies[Reply], replies).in_order


async def _pass_on(sender: Scheduler | Worker, address: str, call: object) -> object:
    return await sender.rpc(address).daskqr_call(call=call)


async def _answer(worker: Worker, call: RelayedCall[Argument, Reply]) -> object:
    (_, argument), *others = call.addressed
    size = math.ceil(len(others) / MOST_CHILDREN) or 1
    subtrees = [RelayedCall(call.work, others[start : start + size]) for start in range(0, len(others), size)]
    passed_on = asyncio.gather(*(_pass_on(worker, each.first, to_serialize(each)) for each in subtrees))
    theirs, own = await asyncio.gather(passed_on, call.work(worker, argument))
    # Equal replies become one object, which a pickle holds once. So R, which all ranks have, travels once.
    distinct: dict[Reply, Reply] = {}
    replies = chain([own], *(cast(_Replies[Reply], each).in_order for each in theirs))
    return to_serialize(_Replies([distinct.setdefault(reply, reply) for reply in replies]))
