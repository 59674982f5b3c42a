"""One run of the experiment, inside an MPI job."""

import collections
import contextlib
import os
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
import psutil

from ..config import configuration
from ..hints import Comm
from ..mpi.runtime import load_mpi
from ..mpi.team import Ranks
from .rank import Rank, Timing
from .saved import ALLREDUCE, DASK_TREE, ON_RANKS, TREE, Run
from .scalapack import PANELS

Timer = Callable[[], Timing]
EachRank = Callable[..., list[Any]]

_CHUNKS_PER_RANK = (1, 8, 32, 128)
_MOST_ERROR = 1e-12
_MOST_MODEL_COLS = 50  # of the many small chunks on which the scheduler is timed


class Method(NamedTuple):
    name: str
    setting: str
    total: Timer
    local: Timer | None = None
    reduction: Timer | None = None


def measure(rows: int, cols: int, repeats: int, interface: str | None) -> Run:
    """Collective. With three ranks or more, only the client rank returns."""
    MPI, team = load_mpi(), Ranks("bench", None)
    team.comm.Barrier()
    startup = {"mpi": time.time() - psutil.Process().create_time()}
    reserved = 2 if team.size >= 3 else 0
    ranks = team.size - reserved
    if rows < ranks * (cols + ranks):
        raise ValueError(f"{ranks} computing ranks need at least {ranks * (cols + ranks)} rows; raise --rows")
    crowding = _crowding(team, computing=team.rank >= reserved)
    comm = cast(Comm, team.comm.Split(team.rank >= reserved))
    team.agreed(lambda: setattr(Rank, "current", Rank(comm, rows, cols)) if team.rank >= reserved else None)

    with _dask_side(bool(reserved), interface, startup) as dask:
        each_rank = dask.each_rank if dask else lambda name, *args: comm.allgather(getattr(Rank.current, name)(*args))
        facts = each_rank("describe")[0]
        methods = _methods(each_rank, dask, rows // ranks // cols, cols, facts["scalapack"])
        timings = _take_turns(methods, repeats, facts["gram"])
        costs = _model_costs(each_rank, dask, ranks, min(cols, _MOST_MODEL_COLS), repeats)
    vendor, version = MPI.get_vendor()
    return {
        "rows": rows,
        "cols": cols,
        "ranks": ranks,
        "reserved_ranks": reserved,
        "mpi": f"{vendor} {'.'.join(map(str, version))}",
        "config": configuration(),
        "warnings": crowding,
        "startup_seconds": startup,
        "methods": timings,
        "parts": costs,
    }


@contextlib.contextmanager
def _dask_side(wanted: bool, interface: str | None, startup: dict[str, float]) -> Iterator[Any]:
    if not wanted:
        yield None
        return
    start = time.perf_counter()
    from ..cluster.lifecycle import mpi_cluster
    from .on_dask import DaskSide

    with mpi_cluster(interface=interface, memory_limit=0) as client:
        startup["dask"] = time.perf_counter() - start
        yield DaskSide(client)


def _crowding(team: Ranks, computing: bool) -> list[str]:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    hosts = collections.defaultdict(list)
    for host, *entry in team.comm.allgather((load_mpi().Get_processor_name(), computing, cores)):
        hosts[host].append(entry)
    warnings = set()
    for entries in hosts.values():
        busy, available = sum(entry[0] for entry in entries), len(set().union(*(entry[1] for entry in entries)))
        if busy > available:
            warnings.add(f"ranks outnumber cores: {busy} computing ranks share {available}, so the times mean little")
        elif len(entries) > available:
            warnings.add(f"ranks outnumber cores: Dask's scheduler and client share the {available} with the workers")
    return sorted(warnings)


def _slowest(each_rank: EachRank, *call: object) -> Timing:
    results = each_rank(*call)
    return max(seconds for seconds, _ in results), results[0][1]


def _fastest(timer: Callable[[int], Timing], settings: list[int]) -> int:
    def seconds(setting: int) -> float:
        first = timer(setting)[0]
        return first if first > 3 else min(first, timer(setting)[0])  # warming up hardly shows in a long run

    return min(settings, key=seconds)


def _methods(each_rank: EachRank, dask: Any, most_chunks: int, cols: int, has_scalapack: bool) -> list[Method]:
    timer = partial(partial, _slowest, each_rank)
    methods = [
        Method(name, "", timer("native", method), timer("local_qr"), timer("native", method, True))
        for name, method in ((TREE, "tree"), (ALLREDUCE, "allreduce"))
    ]
    if dask:
        methods.append(Method(DASK_TREE, "", dask.ours, timer("local_qr"), partial(dask.ours, True)))
        k = _fastest(dask.dasks, [count for count in _CHUNKS_PER_RANK if count <= most_chunks])
        timers = partial(dask.dasks, k), timer("numpy_qr", k), partial(dask.dasks, k, True)
        methods.append(Method("da.linalg.tsqr", f"{k} chunk(s) per rank", *timers))
        methods.append(Method(ON_RANKS, "", dask.joined, timer("local_qr"), partial(dask.joined, True)))
    if has_scalapack:
        panel = _fastest(timer("scalapack"), [panel for panel in PANELS if panel < cols])
        methods.append(
            Method("ScaLAPACK", f"PDGEQRF, block {panel}" if panel else "PDGEQR2", timer("scalapack", panel))
        )
    return methods


def _take_turns(methods: list[Method], repeats: int, gram: np.ndarray) -> list[dict[str, object]]:
    samples: dict[tuple[str, str], list[Any]] = collections.defaultdict(list)
    for turn in range(repeats + 1):  # the first warms up
        # Each round starts with another method, so that none always follows the same one.
        for method in methods[turn % len(methods) :] + methods[: turn % len(methods)]:
            seconds, r = method.total()
            samples[method.name, "error"].append(checked_error(method.name, r, gram))
            samples[method.name, "total"].append(seconds)
            for stage, timer in (("local", method.local), ("reduction", method.reduction)):
                samples[method.name, stage].append(timer()[0] if timer else None)
    return [
        {
            "name": method.name,
            "setting": method.setting,
            "seconds": samples[method.name, "total"][1:],
            "local_seconds": method.local and statistics.median(samples[method.name, "local"][1:]),
            "reduction_seconds": method.reduction and statistics.median(samples[method.name, "reduction"][1:]),
            "error": max(samples[method.name, "error"]),
        }
        for method in methods
    ]


def checked_error(name: str, r: np.ndarray, gram: np.ndarray) -> float:
    norms = np.sqrt(gram.diagonal())
    error = float(abs((r.T @ r - gram) / np.outer(norms, norms)).max())
    if not error < _MOST_ERROR or np.tril(r, -1).any():
        raise RuntimeError(f"{name} computed a wrong R: R'R differs from A'A by {error:.1e}")
    return error


def _model_costs(each_rank: EachRank, dask: Any, ranks: int, cols: int, repeats: int) -> dict[str, object]:
    sizes = (8, 1 << 13, 1 << 16, 1 << 20) if ranks > 1 else ()
    counts = (16, 64, 256) if dask and ranks > 1 else ()
    return {
        "merge_seconds": _slowest(each_rank, "merge")[0],
        "message_seconds": [[size, _slowest(each_rank, "message", size)[0]] for size in sizes],
        "dask_serial_seconds": [[k, dask.serial_seconds(k, cols)] for k in counts],
        "on_ranks_serial_seconds": [[k, dask.joined_serial_seconds(k, cols)] for k in counts],
        "on_ranks_doubling_seconds": dask.doubling_seconds(cols) if counts else 0,
        "on_ranks_cpu_seconds": [dask.joined_cpu_seconds() for _ in range(repeats if dask else 0)],
    }
