"""How a call of `on_ranks` travels, and what it asks, on four workers. With two children each, they make two levels."""

import threading
from functools import partial
from unittest import mock

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Event, wait
from distributed.worker_state_machine import RemoveReplicasEvent
from numpy.testing import assert_allclose

import daskqr
from daskqr import mpi, on_ranks
from daskqr.cluster import loan, placement, relay
from daskqr.cluster.caller import Caller
from daskqr.graph.resident import whereabouts
from tests.support.matrices import assert_is_r_of, random_matrix
from tests.support.processes import wait_until

A, B = random_matrix(400, 5), random_matrix(400, 1, seed=1)[:, 0]
relay.MOST_CHILDREN = 2
# So that a block moves only when a check moves it.
dask.config.set({f"distributed.scheduler.{name}": False for name in ("work-stealing", "active-memory-manager.start")})
for module, name in [(relay, "_pass_on"), (placement, "whereabouts"), (loan, "_drop_messages")]:
    setattr(module, name, mock.Mock(side_effect=getattr(module, name)))


def spread(client, values, workers):
    futures = [client.scatter(x, workers=[w], hash=False) for x, w in zip(np.split(values, 4), workers, strict=True)]
    wait(x := da.concatenate([da.from_delayed(f, (100, *values.shape[1:]), float) for f in futures]).persist())
    return x


def move(client, keys, source, target):
    async def on_scheduler(dask_scheduler):
        await dask_scheduler.gather_on_worker(target, {key: [source] for key in keys})
        await dask_scheduler.delete_worker_data(source, keys, stimulus_id="move")

    client.run_on_scheduler(on_scheduler)
    wait_until(lambda: not client.run(lambda dask_worker: dask_worker.data.keys() & set(keys))[source])


def check_the_tree(client, workers):
    def messages(dask_worker):
        from daskqr.cluster import relay

        calls = [each.args for each in relay._pass_on.call_args_list]
        return [("worker" if sender is dask_worker else "scheduler", to) for sender, to, _ in calls]

    found = on_ranks(lambda comm: [comm.rank % 2, comm.rank // 3])
    assert found == [[0, 0], [1, 0], [0, 0], [1, 1]] and found[0] is not found[2]
    sent = client.run(messages)
    assert [[(sender, workers.index(to)) for sender, to in sent[each]] for each in workers] == [
        [("scheduler", 0), ("worker", 1), ("worker", 3)],
        [("worker", 2)],
        [],
        [],
    ]
    with pytest.raises(ZeroDivisionError) as raised:
        on_ranks(lambda comm: 1 / (comm.rank - 2))
    assert "on rank 2 of" in raised.value.__notes__[0]


def check_equal_replies_travel_once(client, workers):
    async def parity(worker, rank):
        return bytes([rank % 2]) * 9

    replies = relay.relayed(client, relay.RelayedCall(parity, list(zip(workers, range(4), strict=True))), workers)
    assert [reply[0] for reply in replies] == [0, 1, 0, 1] and len(set(map(id, replies))) == 2


def check_more_than_dask_sends_in_one_frame(client, workers):
    """It cuts what is over 64 MiB. Ranks 1 and 2 pass that much up together, and the function is as large."""
    large = np.arange(9_000_000)
    found = on_ranks(lambda comm: large[comm.rank :: 2 if comm.rank in (1, 2) else 1000])
    assert all(map(np.array_equal, found, [large[::1000], large[1::2], large[2::2], large[3::1000]]))


def check_the_scheduler_is_asked_only_after_a_move(client, workers):
    def counted(a, comm):
        comm.calls = getattr(comm, "calls", 0) + 1
        return comm.calls, len(a), mpi.tsqr_r(a, comm)

    a = spread(client, A, workers)
    placement.whereabouts.reset_mock()
    for call, (askings, shares) in enumerate([(1, (1, 1, 1, 1))] * 2 + [(2, (1, 1, 0, 2))] * 2, start=1):
        if call == 3:
            move(client, [key for key in client.has_what()[workers[2]] if key[0] == a.name], workers[2], workers[3])
        calls, counts, rs = zip(*on_ranks(counted, a), strict=True)
        assert (placement.whereabouts.call_count, counts, calls) == (askings, shares, (call,) * 4)
        assert_is_r_of(A, rs[0])


def check_a_block_that_is_being_computed_again(client, workers):
    def lose(key, dask_worker):
        dask_worker.handle_stimulus(RemoveReplicasEvent(keys=[key], stimulus_id="lose"))

    def asked_after_a_loss(client, futures):
        may_compute.clear()
        client.run(lose, futures[-1].key)
        wait_until(lambda: not client.who_has(futures)[futures[-1].key])
        found = whereabouts(client, futures)
        may_compute.set()
        return found

    (may_compute := Event()).set()
    wait(a := da.from_array(A, (100, -1)).map_blocks(lambda x: may_compute.wait() * x, meta=A[:0]).persist())
    with mock.patch.object(placement, "whereabouts", asked_after_a_loss):
        assert_is_r_of(A, on_ranks(mpi.tsqr_r, a)[0])


def check_rows_that_lie_apart_stay_paired(client, workers):
    a, b, other = spread(client, A, workers), spread(client, B, workers[::-1]), spread(client, -A, workers[::-1])
    for rows, sign in [(a, 1), (a, 1), (other, -1), (a, 1)]:
        assert_allclose(on_ranks(mpi.lstsq, rows, b)[0][0], sign * np.linalg.lstsq(A, B)[0])


def check_only_users_code_is_swept_up_after(client, workers):
    a = spread(client, A, workers)
    for function, sweeps in [(mpi.tsqr_r, 0), (partial(mpi.pca, n_components=1), 0), (lambda a, comm: 0, 1)]:
        loan._drop_messages.reset_mock()
        on_ranks(function, a)
        assert loan._drop_messages.call_count == sweeps


def check_nothing_waits_between_calls(client, workers):
    def is_gone(thread):
        return thread not in [each.native_id for each in threading.enumerate()]

    for worker, thread in zip(workers, on_ranks(lambda comm: threading.get_native_id()), strict=True):
        wait_until(lambda worker=worker, thread=thread: client.run(is_gone, thread)[worker])


def check_a_worker_that_has_left(client, workers):
    on_ranks(mpi.tsqr_r, a := spread(client, A, workers))
    client.retire_workers([workers[3]])
    for rows in (a, A):
        with pytest.raises(RuntimeError, match="needs all 4 worker ranks and no other worker, but there are 3"):
            on_ranks(mpi.tsqr_r, rows)
    assert_is_r_of(A, daskqr.tsqr_r(a).compute())


with daskqr.mpi_cluster(exclusive_workers=False) as connection:
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            check(connection, Caller.current.addresses)
print("all checks ran")
