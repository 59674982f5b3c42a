"""Runs and the model, as tables."""

import statistics
from typing import Any

from ..text import printable, table
from .model import BREAK_EVEN, PAPER_RANKS, PAPER_RATES, RANK_COUNTS, Model, fit_to_paper
from .saved import Run


def megaflops_per_rank(run: Run, method: dict[str, Any]) -> float:
    return float(2 * run["rows"] * run["cols"] ** 2 / statistics.median(method["seconds"]) / run["ranks"] / 1e6)


def _ms(seconds: float | None) -> str:
    return "-" if seconds is None else f"{1000 * seconds:,.{1 if seconds > 0.01 else 2}f}"


def describe_run(run: Run) -> str:
    rows = [["method", "median ms", "min to max", "MFlop/s per process", "local QR", "reduction", "error"]]
    for method in run["methods"]:
        seconds = method["seconds"]
        rows.append(
            [
                method["name"] + (f" ({method['setting']})" if method["setting"] else ""),
                _ms(statistics.median(seconds)),
                f"{_ms(min(seconds))} to {_ms(max(seconds))}",
                f"{megaflops_per_rank(run, method):,.0f}",
                _ms(method["local_seconds"]),
                _ms(method["reduction_seconds"]),
                f"{method['error']:.0e}",
            ]
        )
    startup, config = run["startup_seconds"], run["config"]
    heading = (
        f"{run['rows']:,} x {run['cols']} on {run['ranks']} computing rank(s); {run['mpi']}, "
        f"kernel {config['kernel']}, {config['cpu']}"
    )
    notes = [f"start-up, not in the times: {startup['mpi']:.2f} s for Python and MPI"]
    if run["reserved_ranks"]:
        notes[0] += f", and {startup['dask']:.2f} s more for Dask"
        notes.append("Dask's scheduler and client are 2 more ranks. They are not counted, and sleep in the MPI rows.")
    else:
        notes.append("no Dask rows: they need 3 ranks or more, of which 2 are the scheduler and the client")
    if cpu := run["parts"].get("on_ranks_cpu_seconds"):
        own, idle = statistics.median(busy - idle for busy, idle in cpu), statistics.median(idle for _, idle in cpu)
        notes.append(
            f"a call of on_ranks costs those two {_ms(own)} ms of CPU, "
            f"beyond the {_ms(idle)} ms that they use in as long a time without one"
        )
    if not any(method["name"] == "ScaLAPACK" for method in run["methods"]):
        notes.append("no ScaLAPACK row: none was found that suits this MPI and size (DASKQR_SCALAPACK names one)")
    notes += [f"warning: {warning}" for warning in run["warnings"]]
    return "\n".join([printable(heading), table(rows), *map(printable, notes)])


def describe_model(run: Run, model: Model) -> str:
    total, share = run["rows"], run["rows"] // run["ranks"]
    _, *others = model.paths
    rows = [["ranks", f"{total:,} rows: native", *others, f"{share:,} rows per rank: native", *others]]
    joined = ""
    if model.on_ranks_cost:
        fixed_cost, rank_cost = model.on_ranks_cost
        joined = (
            f"; on_ranks adds {_ms(fixed_cost)} ms, {_ms(model.on_ranks_doubling)} ms per doubling of the ranks, "
            f"and {1e6 * rank_cost:.0f} us per rank"
        )
    for ranks in RANK_COUNTS:
        times = [path(size, ranks) for size in (total, share * ranks) for path in model.paths.values()]
        rows.append([f"{ranks:,}", *map(_ms, times)])
    fixed, growing = (
        f"from {fewest:,} rank(s)" if (fewest := model.break_even(size, per_rank=per_rank)) else "at no count shown"
        for size, per_rank in ((total, False), (share, True))
    )
    paper = [["processors", *map(str, PAPER_RANKS)]]
    for name, rates in PAPER_RATES.items():
        paper += [[f"{name}, paper", *map(str, rates)], ["  model's form", *(f"{r:.0f}" for r in fit_to_paper(rates))]]
    return "\n".join(
        [
            f"A model, not a measurement: predicted ms, from the parts timed on {run['ranks']} computing ranks",
            f"{1e-9 / model.seconds_per_flop:.1f} GFlop/s per rank, latency {1e6 * model.latency:.1f} us, "
            f"{1e-9 / max(model.seconds_per_byte, 1e-15):.1f} GB/s, merge {1e6 * model.merge:.0f} us; Dask adds "
            f"{_ms(model.dask_fixed)} ms, and {_ms(model.dask_per_rank)} ms per rank{joined}",
            table(rows),
            f"The native path is over {BREAK_EVEN}x faster {fixed} at {total:,} rows, "
            f"and {growing} at {share:,} rows per rank.",
            "The same form, work / P + cost x log2 P, fitted to the paper's MFlop/s per processor:",
            table(paper),
        ]
    )
