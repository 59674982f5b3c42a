"""How many tasks a cluster runs, and what it moves."""

import contextlib

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, Event, get_task_stream, get_worker, wait
from hypothesis import given, settings, strategies as st

import daskqr
from daskqr.graph import resident
from tests.support.matrices import assert_is_qr_of, assert_is_r_of, random_matrix
from tests.support.processes import wait_until

ROWS = random_matrix(1200, 4)
LAZY = da.from_array(ROWS, chunks=(10, 4))


def cluster():
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(n_workers=3, threads_per_worker=2, worker_dashboard_address="127.0.0.1:0", **options)


@pytest.fixture(scope="module")
def client():
    with cluster() as client:
        yield client


@pytest.fixture(scope="module")
def persisted(client):
    wait(both := dask.persist(LAZY + 0, LAZY[:, 0] ** 2))
    return both


def placed(client, values, owners):
    """Scattered, so that each chunk lies where the test says."""
    workers, chunks = sorted(client.nthreads()), np.array_split(values, len(owners))
    futures = [client.scatter(x, workers=[workers[i]], hash=False) for x, i in zip(chunks, owners, strict=True)]
    return da.concatenate([da.from_delayed(f, x.shape, x.dtype) for f, x in zip(futures, chunks, strict=True)])


@contextlib.contextmanager
def tasks_run():
    found = []
    with get_task_stream() as stream:
        yield found
    found += stream.data


def fetched(client):
    logs = client.run(lambda dask_worker: list(dask_worker.transfer_incoming_log))
    return {key for log in logs.values() for entry in log for key in entry["keys"]}


@settings(max_examples=8)
@given(
    st.lists(st.integers(0, 2), min_size=1, max_size=40),
    st.sampled_from([2, 3, 5, 16, 100]),
    st.sampled_from([3, 8, 4096]),
)
def test_same_bits_wherever_the_chunks_lie(client, monkeypatch, owners, split_every, span):
    def results(a):
        q, r = daskqr.qr(a)
        return dask.compute(daskqr.tsqr_r(a), q, r, daskqr.lstsq(a, ROWS[:, 0] ** 2)[0])

    monkeypatch.setattr(resident, "_MOST_SUBTREE_CHUNKS", span)
    with dask.config.set(split_every=split_every):
        found = results(a := placed(client, ROWS, owners))
        with dask.config.set(scheduler="sync"):
            expected = results(da.from_array(ROWS, chunks=a.chunks))
    assert [x.tobytes() for x in found] == [x.tobytes() for x in expected]
    assert_is_r_of(ROWS, found[0])


@pytest.mark.parametrize("owners", [[0, 1, 2] * 20, [1] * 60], ids=["dealt out", "on one worker"])
@pytest.mark.parametrize("batch_bytes", [1 << 26, 2000])
def test_a_task_for_each_thread_and_no_chunk_moves(client, monkeypatch, owners, batch_bytes):
    monkeypatch.setattr(resident, "_MOST_BATCH_BYTES", batch_bytes)
    a = placed(client, ROWS, owners)
    with tasks_run() as tasks:
        assert_is_r_of(ROWS, daskqr.tsqr_r(a).compute())
    leaves, threads = [task for task in tasks if "local_qr" in str(task["key"])], 2 * len(set(owners))
    assert len(leaves) == threads if batch_bytes > ROWS.nbytes else len(leaves) >= ROWS.nbytes / batch_bytes
    assert len(tasks) <= len(leaves) + 2
    assert fetched(client).isdisjoint(future.key for future in client.futures_of(a))


@pytest.mark.parametrize(
    "call",
    [
        lambda a, b: daskqr.regress(a, b),
        lambda a, b: daskqr.regress(a, ROWS[:, 0], weights=ROWS[:, 1] ** 2),
        lambda a, b: dask.compute(*daskqr.lstsq(a, b)),
        lambda a, b: daskqr.pca(a),
        lambda a, b: daskqr.svd(a)[1].compute(),
        lambda a, b: daskqr.qr(a)[1].compute(),
        lambda a, b: daskqr.factor(a).r.compute(),
    ],
)
def test_every_method_shares_tasks(persisted, call):
    with tasks_run() as tasks:
        call(*persisted)
    assert 0 < len(tasks) < LAZY.npartitions / 3


@pytest.mark.parametrize("reread", [False, True])
def test_q_and_its_products_from_shared_tasks(client, reread):
    wait(a := LAZY[:180].persist())
    assert_is_qr_of(ROWS[:180], *dask.compute(*daskqr.qr(a, reread=reread)))
    b = random_matrix(180, 2, seed=1)
    x = np.linalg.lstsq(ROWS[:180], b)[0]
    kept = daskqr.factor(a, reread=reread).persist()
    np.testing.assert_allclose(kept.solve(b).compute(), x)
    np.testing.assert_allclose(kept.residual(da.from_array(b, chunks=(90, 1))).compute(), b - ROWS[:180] @ x)


def test_chunks_of_unknown_height_and_a_bad_entry(client):
    wait(a := LAZY[LAZY[:, 0] > 0].persist())
    with tasks_run() as tasks:
        assert_is_r_of(ROWS[ROWS[:, 0] > 0], daskqr.tsqr_r(a).compute())
    assert len(tasks) < 10
    bad = ROWS.copy()
    bad[457, 2] = np.nan
    with pytest.raises(ValueError, match=r"chunk 11, row 17, column 2 \(row 457 overall\)"):
        daskqr.tsqr_r(placed(client, bad, [0, 1] * 15)).compute()


@pytest.mark.parametrize(
    "make",
    [
        lambda: LAZY,
        lambda: da.random.default_rng(1).random((1200, 4), chunks=(10, 4)),
        lambda: da.ones((1200, 4), chunks=(10, 4)),
        lambda: dd.from_pandas(pd.DataFrame(ROWS), npartitions=120),
    ],
)
def test_one_task_makes_a_chunk_and_factors_it(client, make):
    with tasks_run() as tasks:
        daskqr.tsqr_r(make(), split_every=120).compute()
    assert 120 < len(tasks) <= 123


def test_large_chunks_have_a_task_each(client):
    wait(a := da.ones((9 * 300_000, 4), chunks=(300_000, 4)).persist())
    with tasks_run() as tasks:
        daskqr.tsqr_r(a).compute()
    assert 9 < len(tasks) <= 11


def test_chunks_that_are_not_finished_yet(client):
    gate = Event()
    a = LAZY.map_blocks(lambda x, block_id: (block_id[0] == 7 and gate.wait(60), x)[1], meta=LAZY._meta).persist()
    wait_until(lambda: sum(future.done() for future in client.futures_of(a)) > 20)
    lazy = daskqr.tsqr_r(a)
    gate.set()
    assert lazy.compute().tobytes() == daskqr.tsqr_r(LAZY).compute(scheduler="sync").tobytes()


def test_the_second_read_runs_where_the_first_was_pinned(client):
    workers, reads = sorted(client.nthreads()), client.submit(list, actor=True, pure=False).result()

    def read(x, block_id):
        reads.append((block_id[0], get_worker().address)).result()
        return x

    with dask.annotate(workers=lambda key: workers[key[1] % 2]):
        a = LAZY[:120].map_blocks(read, meta=LAZY._meta)
    with dask.config.set({"optimization.fuse.active": False, "optimization.annotations.fuse": False}):
        assert_is_qr_of(ROWS[:120], *dask.compute(*daskqr.qr(a, reread=True)))
    assert sorted(reads.copy().result()) == sorted([(i, workers[i % 2]) for i in range(12)] * 2)


def test_the_work_of_a_lost_worker_is_redone():
    with cluster() as client:
        wait(a := LAZY.persist())
        lazy = [daskqr.tsqr_r(a), *daskqr.qr(a)]
        victim = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        client.sync(client.cluster.scheduler.remove_worker, victim, stimulus_id="test")
        found = dask.compute(*lazy)
    expected = dask.compute(daskqr.tsqr_r(LAZY), *daskqr.qr(LAZY), scheduler="sync")
    assert [x.tobytes() for x in found] == [x.tobytes() for x in expected]
