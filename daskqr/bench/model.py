"""A model of latency, bandwidth and flops, for rank counts that were not measured."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from .saved import ALLREDUCE, DASK_TREE, ON_RANKS, Run

RANK_COUNTS = (32, 256, 1000, 10_000, 100_000)
# The native path is the better choice once Dask takes this many times as long.
BREAK_EVEN = 1.2

# Langou's table: MFlop/s per processor for 1,000,000 x 50 on a Blue Gene/L.
PAPER_RANKS = np.array([32, 64, 128, 256])
PAPER_RATES = {"hand-written tree": (690, 666, 662, 610), "MPI_Allreduce": (420, 411, 414, 392)}


def _fit(terms: list[np.ndarray], seconds: np.ndarray) -> np.ndarray:
    """Non-negative multiples of the terms that add up to the times, with least relative error."""
    design = np.column_stack(terms) / seconds[:, None]
    scales = design.max(axis=0)
    return np.asarray(nnls(design / scales, np.ones(len(seconds)))[0] / scales)


def _line(points: list[list[float]]) -> np.ndarray:
    x, seconds = np.array(points, float).T
    return _fit([np.ones(len(x)), x], seconds)


@dataclass(frozen=True)
class Model:
    cols: int
    seconds_per_flop: float
    latency: float
    seconds_per_byte: float
    merge: float
    dask_fixed: float
    dask_per_rank: float
    on_ranks_cost: tuple[float, float] | None  # fixed, and for each rank; runs of 0.1.0 have none
    on_ranks_doubling: float  # what twice the ranks add to its tree; 0 for runs in which it had none

    @classmethod
    def fitted(cls, run: Run) -> "Model | None":
        """None unless the run had two computing ranks, to time messages, and Dask."""
        costs, methods = run["parts"], {method["name"]: method for method in run["methods"]}
        if not (costs["message_seconds"] and costs["dask_serial_seconds"]):
            return None
        flops = 2 * run["rows"] * run["cols"] ** 2 / run["ranks"]

        def cost(method: str, stage: str, per_doubling: float = 0) -> tuple[float, float]:
            per_rank = _line(costs[stage])[1]
            growing = per_rank * run["ranks"] + per_doubling * math.log2(run["ranks"])
            return max(methods[method]["reduction_seconds"] - growing, 0), per_rank

        doubling = costs.get("on_ranks_doubling_seconds", 0)
        joined = cost(ON_RANKS, "on_ranks_serial_seconds", doubling) if ON_RANKS in methods else None
        latency, per_byte = _line(costs["message_seconds"])
        per_flop = methods[ALLREDUCE]["local_seconds"] / flops
        return cls(
            run["cols"],
            per_flop,
            latency,
            per_byte,
            costs["merge_seconds"],
            *cost(DASK_TREE, "dask_serial_seconds"),
            joined,
            doubling,
        )

    def native(self, rows: float, ranks: int) -> float:
        # Each level carries the agreement on errors, then a triangle, and merges once.
        level = 2 * self.latency + self.seconds_per_byte * 4 * self.cols * (self.cols + 1) + self.merge
        return 2 * rows * self.cols**2 / ranks * self.seconds_per_flop + math.log2(ranks) * level

    def dask(self, rows: float, ranks: int) -> float:
        return self.native(rows, ranks) + self.dask_fixed + self.dask_per_rank * ranks

    def on_ranks(self, rows: float, ranks: int) -> float:
        assert self.on_ranks_cost is not None
        fixed, per_rank = self.on_ranks_cost
        return self.native(rows, ranks) + fixed + self.on_ranks_doubling * math.log2(ranks) + per_rank * ranks

    @property
    def paths(self) -> dict[str, Callable[[float, int], float]]:
        return {"native": self.native, **({"on_ranks": self.on_ranks} if self.on_ranks_cost else {}), "Dask": self.dask}

    def break_even(self, rows: float, *, per_rank: bool) -> int | None:
        """The fewest ranks at which the native path is the better choice."""
        for ranks in range(1, RANK_COUNTS[-1] + 1):
            total = rows * ranks if per_rank else rows
            if self.dask(total, ranks) > BREAK_EVEN * self.native(total, ranks):
                return ranks
        return None


def fit_to_paper(rates: tuple[int, ...]) -> np.ndarray:
    """The rates that the model's form, work / P + cost * log2 P, gives when fitted to the paper's."""
    terms, megaflops = [1 / PAPER_RANKS, np.log2(PAPER_RANKS)], 2 * 1e6 * 50**2 / 1e6
    seconds = _fit(terms, megaflops / PAPER_RANKS / np.array(rates)) @ np.array(terms)
    return np.asarray(megaflops / PAPER_RANKS / seconds)
