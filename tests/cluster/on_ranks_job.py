"""Many uses of `on_ranks` in one cluster, since starting one takes longer than all of them."""

import sys
import time
from functools import partial
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskqr
from daskqr import mpi, on_ranks
from tests.cluster import on_ranks_columns, on_ranks_faults
from tests.support.matrices import assert_is_qr_of, assert_is_r_of, random_matrix

A = random_matrix(300, 5)
B = A @ np.arange(5) + random_matrix(300, 1, seed=1)[:, 0]
FOLDER, WORKERS = Path(sys.argv[1]), int(sys.argv[2])


def check_every_function(client):
    a, b = da.from_array(A, chunks=(23, 2)), da.from_array(B, chunks=70)
    for rows in (a, A, a.rechunk(-1), a[a[:, 0] > -np.inf]):
        rs = on_ranks(mpi.tsqr_r, rows)
        assert len(rs) == WORKERS and len({r.tobytes() for r in rs}) == 1
        assert_is_r_of(A, rs[0])
    assert_allclose(on_ranks(mpi.lstsq, a, b)[0][0], np.linalg.lstsq(A, B)[0])
    assert_allclose(on_ranks(partial(mpi.svd, compute_uv=False), a)[0], np.linalg.svd(A)[1])
    assert on_ranks(partial(mpi.trace_tree, 3, quiet=True))[0].depth == WORKERS - 1
    kept = on_ranks(mpi.factor, a)[0]
    assert_is_r_of(A, kept.r)
    with pytest.raises(ValueError, match="apply its Q inside the function"):
        kept.solve(B)
    fit = on_ranks(mpi.regress, a[:200], b[:200])[0].update(a[200:], b[200:])
    assert_allclose(fit.coef, np.linalg.lstsq(np.c_[np.ones(300), A], B)[0])
    assert isinstance(on_ranks(mpi.pca, a)[0].transform(a), da.Array)


def check_the_rows_of_q(client):
    def numbered_q(a, numbers, comm):
        return np.concatenate([np.empty(0, int), *numbers]), *mpi.qr(a, comm=comm)

    numbers, qs, rs = zip(*on_ranks(numbered_q, da.from_array(A, chunks=(20, 5)), np.arange(300)), strict=True)
    assert_is_qr_of(A[np.concatenate(numbers)], np.vstack(qs), rs[0])
    assert sorted(np.concatenate(numbers)) == list(range(300))


def check_tables(client):
    import dask.dataframe as dd

    from tests.support.tables import FEATURES, coefficients, frame, observations

    table = frame(observations())
    table.drop(columns="id").to_csv(FOLDER / "t.csv", index=False)
    t = dd.from_pandas(table, npartitions=4).shuffle("k", shuffle_method="tasks")
    for rows in (t[t.u > -9], table, daskqr.open_matrix(FOLDER / "t.csv", drop_missing=True)):
        fit = on_ranks(
            lambda a, b, w, comm: mpi.regress(a, b, weights=w, comm=comm), rows[FEATURES], rows["y"], rows["w"]
        )
        assert_allclose(fit[0].coef, coefficients(table, weighted=True))
        assert list(fit[0].names[1:]) == FEATURES
    exact = table.assign(id=table.id + 2**60).set_axis(table.index * 3)
    operands = [da.arange(400, chunks=150), exact, dd.from_pandas(exact, npartitions=5)[["id", "u"]], exact.id]
    for lists in on_ranks(lambda *lists, comm: lists, *operands):
        for numbers, *blocks in zip(*lists, strict=True):
            assert all(
                x.equals(y.iloc[numbers]) for x, y in zip(blocks, (exact, exact[["id", "u"]], exact.id), strict=True)
            )
    with pytest.warns(UserWarning, match="index of b"):
        on_ranks(mpi.lstsq, *(dd.from_pandas(x, npartitions=2, sort=False) for x in (table[FEATURES], table.y[::-1])))


def check_blocks_are_dasks_own(client):
    first, last = min(client.nthreads()), max(client.nthreads())
    futures = client.scatter(np.split(A, 3), workers=[first])
    a = da.concatenate([da.from_delayed(future, (100, 5), float) for future in futures])
    b = da.from_delayed(client.scatter(B, workers=[last]), (300,), float)
    addresses = client.gather(client.map(lambda x: x.ctypes.data, futures, workers=[first]))
    found = on_ranks(lambda a, b, comm: (comm.rank, [x.ctypes.data for x in a], sum(map(np.sum, b))), a, b)
    assert [rank for rank, *_ in found] == list(range(WORKERS))
    assert sorted(each[1] for each in found) == [[]] * (WORKERS - 1) + [addresses]
    assert_allclose(sum(each[2] for each in found), B.sum())
    with pytest.raises(ValueError, match="read-only"):
        on_ranks(lambda a, comm: [x.fill(0) for x in a], a)


def check_errors_leave_the_cluster_usable(client):
    def stray_message(comm):
        comm.isend("stale", (comm.rank + 1) % comm.size)
        raise KeyError("mine")

    a, bad = da.from_array(A, chunks=50), A.copy()
    bad[123, 4] = np.nan
    for arguments, kind, message in [
        ((mpi.tsqr_r, da.from_array(bad, chunks=50)), ValueError, "NaN in a"),
        ((mpi.lstsq, a, B[1:]), ValueError, "row counts differ"),
        ((print, a[da.arange(300, chunks=50) != 0], a[da.arange(300, chunks=50) != 99]), ValueError, "counts differ"),
        ((mpi.tsqr_r, a.map_blocks(lambda x: 1 // 0, meta=a._meta)), ZeroDivisionError, "by zero"),
        ((lambda a, comm: mpi.tsqr_r(a), a), ValueError, "pass comm=comm"),
        ((lambda comm: comm,), TypeError, "cannot be sent to the client"),
        ((a, mpi.tsqr_r), TypeError, "takes a function first"),
        ((mpi.tsqr_r, da.arange(12, chunks=3)), ValueError, "a must be 2-D"),
        ((mpi.pca, a, 2), TypeError, "functools.partial"),
        ((mpi.tsqr_r, daskqr.regress(A, B)), TypeError, "a is a Fit, which has no rows"),
        ((mpi.regress, a, B, B), TypeError, "by name only: intercept, weights"),
        ((stray_message,), KeyError, "mine"),
    ]:
        with pytest.raises(kind, match=message):
            on_ranks(*arguments)
    ring = on_ranks(lambda comm: comm.sendrecv("fresh", (comm.rank + 1) % comm.size))
    assert ring == ["fresh"] * WORKERS
    assert_is_r_of(A, daskqr.tsqr_r(a).compute())


def check_a_warning_comes_once(client):
    with pytest.warns(UserWarning, match="dependent") as caught:
        on_ranks(lambda a, b, comm: mpi.factor(a, comm=comm).solve(b), A[:, [0, 0]], B)
    assert len(caught) == 1


def check_heartbeats_go_on(client):
    def long_call(comm):
        time.sleep(2.5 * (comm.rank == 0))
        comm.Barrier()
        return time.time()

    def record(dask_scheduler):
        dask_scheduler.beats, heartbeat = [], dask_scheduler.handlers["heartbeat_worker"]

        def recorded(**message):
            dask_scheduler.beats.append((message["address"], time.time()))
            return heartbeat(**message)

        dask_scheduler.handlers["heartbeat_worker"] = recorded

    client.run_on_scheduler(record)
    end = min(on_ranks(long_call))
    beats = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.beats)
    assert len({worker for worker, when in beats if end - 2.4 < when < end}) == WORKERS


with daskqr.mpi_cluster(exclusive_workers=False) as connection:
    for name, check in list(globals().items()):
        if name.startswith("check_"):
            check(connection)
    for name, check in (vars(on_ranks_columns) | vars(on_ranks_faults)).items():
        if name.startswith("check_"):
            check(FOLDER, WORKERS)
print("all checks ran")
