"""What the cluster tests run in the client container. Each prints its findings as JSON."""

import hashlib
import json
import os
import socket
import sys
import time
import uuid
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, get_task_stream

import daskqr


def matrix(rows, chunks, n=20, seed=0):
    return da.random.default_rng(seed).standard_normal((rows * chunks, n), chunks=(rows, n))


def agreement(client):
    a = matrix(2000, 48)
    b = a.sum(axis=1) + matrix(2000, 48, 1, seed=1)[:, 0]
    values, targets = dask.compute(a, b)
    q, r = np.linalg.qr(values)
    q, r = q * np.sign(r.diagonal()), r * np.sign(r.diagonal())[:, None]
    checks = {
        "r": (lambda: daskqr.tsqr_r(a).compute(), r),
        "q": (lambda: daskqr.qr(a)[0].compute(), q),
        "lstsq": (lambda: daskqr.lstsq(a, b)[0].compute(), np.linalg.lstsq(values, targets)[0]),
        "regress": (lambda: daskqr.regress(a, b).coef, np.linalg.lstsq(np.c_[b * 0 + 1, values], targets)[0]),
    }
    findings = {}
    for name, (compute, expected) in checks.items():
        with get_task_stream() as stream:
            error = abs(compute() - expected).max() / abs(expected).max()
        findings[name] = {"error": error, "workers": len({task["worker"] for task in stream.data})}
    return findings


def traffic(client):
    def counters(dask_worker):
        card = int(Path("/sys/class/net/eth0/statistics/rx_bytes").read_text())
        return dask_worker.transfer_outgoing_bytes_total, card

    moved = []
    for rows in (2000, 20_000):
        before = np.sum(list(client.run(counters).values()), axis=0)
        daskqr.tsqr_r(matrix(rows, 48, 50, seed=rows)).compute()
        moved.append((np.sum(list(client.run(counters).values()), axis=0) - before).tolist())
    return moved


def logged_chunk(block, folder, block_id=None):
    """Halts every worker while a merge has some of its 16 chunks, until the test has done its damage."""
    while len(list(Path(folder).glob("read-*"))) >= 40 and not Path(folder, "gate").exists():
        Path(folder, f"halted-{socket.gethostname()}").touch()
        time.sleep(0.05)
    Path(folder, f"read-{block_id[0]}-{socket.gethostname()}-{uuid.uuid4().hex}").touch()
    return block


def sole_holder(dask_scheduler):
    """A worker with a chunk's result that no other has, or will fetch before the gate opens."""

    def is_blocked(task):  # by one that no worker has been given, so that no news on its way can free it
        return any(each.state != "processing" for each in task.waiting_on or ())

    for task in dask_scheduler.tasks.values():
        is_read = task.prefix.name.startswith(logged_chunk.__name__) and task.state == "memory"
        if is_read and len(task.who_has) == 1 and task.waiters and all(map(is_blocked, task.waiters)):
            return next(iter(task.who_has)).address
    raise RuntimeError("no worker has a result to lose")


def disturbed(client, function, folder):
    def digest(a):
        # One array, since Q and R would each be optimized into their own reads.
        lazy = daskqr.tsqr_r(a) if function == "tsqr_r" else da.concatenate(daskqr.qr(a))
        return client.compute(dask.delayed(lambda result: hashlib.sha256(result.tobytes()).hexdigest())(lazy))

    def reads():
        return [path.name.split("-")[1:3] for path in Path(folder).glob("read-*")]

    a, workers = matrix(1000, 64), client.run(socket.gethostname)
    Path(folder).mkdir()
    future = digest(a.map_blocks(logged_chunk, folder, meta=a._meta))
    while len(list(Path(folder).glob("halted-*"))) < len(workers):
        time.sleep(0.05)
    victim, read_before = workers[client.run_on_scheduler(sole_holder)], {chunk for chunk, _ in reads()}
    print(json.dumps(victim))

    result = future.result()
    return {
        "same bits": result == digest(a).result(),
        "redone": sum(chunk in read_before for chunk, _ in reads()) - len(read_before),
        "newcomers": len({host for _, host in reads()} - set(workers.values())),
    }


def ten_gigabytes(client):
    def state(dask_worker):
        spilled = sum(count for key, count in dask_worker.data.cumulative_metrics.items() if "disk-write" in key)
        return dask_worker.id, os.getpid(), dask_worker.memory_manager.memory_limit, spilled

    before = client.run(state)
    a = da.random.default_rng(0).random((25_000_000, 50), chunks=(50_000, 50))
    r = daskqr.tsqr_r(a).compute()
    after = client.run(state)
    gram = a.map_blocks(lambda x: (x.T @ x)[None], new_axis=2, chunks=(1, 50, 50), dtype=float).sum(axis=0).compute()
    error = abs(r.T @ r - gram).max() / gram.max()
    return {"bytes": a.nbytes, "before": list(before.values()), "after": list(after.values()), "error": error}


def own_answer(client, seed, folder):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, seed).touch()
    while len(os.listdir(folder)) < 8:
        time.sleep(0.02)
    values = np.random.default_rng(int(seed)).standard_normal((6000, 10))
    generated = matrix(500, 12, 10, seed=int(seed))
    results = dask.compute(*map(daskqr.tsqr_r, (values, da.from_array(values, chunks=500), generated)))
    grams = [x.T @ x for x in (values, values, generated.compute(scheduler="sync"))]
    return max(abs(r.T @ r - gram).max() / gram.max() for r, gram in zip(results, grams, strict=True))


def wait_for_the_odd_worker(client):
    while "odd" not in client.run(lambda dask_worker: dask_worker.name).values():
        time.sleep(0.1)


def r_or_error(client):
    try:
        daskqr.tsqr_r(matrix(100, 40)).compute()
    except RuntimeError as error:
        return str(error)
    return "computed"


if __name__ == "__main__":
    with Client() as connection:
        print(json.dumps(globals()[sys.argv[1]](connection, *sys.argv[2:])))
