"""Timing on a noisy machine: the calls take turns, and each keeps its median."""

import os
import statistics
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def take_turns(calls: dict[Any, Callable[[], Any]], rounds: int = 5) -> tuple[dict[Any, float], dict[Any, Any]]:
    """Seconds and the result of each call. A first round warms up, and is not counted."""
    results = {name: call() for name, call in calls.items()}
    samples: dict[Any, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            samples[name].append(timed(call)[0])
    return {name: statistics.median(each) for name, each in samples.items()}, results


def on_threads(threads: int, call: Callable[..., Any], *arguments: Any) -> Any:
    """With that many for BLAS."""
    with threadpool_limits(threads):
        return call(*arguments)


def assert_same(ours: np.ndarray, theirs: np.ndarray, tolerance: float = 1e-10) -> None:
    """Up to signs, which the peers do not fix."""
    np.testing.assert_allclose(abs(ours), abs(theirs), rtol=0, atol=tolerance * abs(theirs).max())


def forced_kernel(name: str) -> AbstractContextManager[Any]:
    return mock.patch.dict(os.environ, DASKQR_KERNEL=name)


def heading(*titles: str) -> None:
    row(*titles)
    print("|---" * len(titles) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
