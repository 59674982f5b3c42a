"""The scaling plot: what was measured, and beside it the model."""

import collections

import numpy as np

from ..hints import Figure
from ..text import printable
from .model import RANK_COUNTS, Model
from .report import megaflops_per_rank
from .saved import Run

# In the colours of their measurements.
_MODEL_LINES = {"native": ("MPI_Allreduce", "C1"), "Dask": ("Dask tree", "C2"), "on_ranks": ("on_ranks", "C4")}


def draw_scaling(figure: Figure, runs: list[Run], modelled: tuple[Run, Model] | None) -> None:
    axes = figure.subplots(1, 2 if modelled else 1, squeeze=False)[0]
    shapes = {f"{run['rows']:,} x {run['cols']}" for run in runs}
    series = collections.defaultdict(list)
    for run in runs:
        for method in run["methods"]:
            label = method["name"] + (f", {run['rows']:,} x {run['cols']}" if len(shapes) > 1 else "")
            series[printable(label).replace("$", r"\$")].append((run["ranks"], megaflops_per_rank(run, method)))
    for i, (label, points) in enumerate(series.items()):
        axes[0].plot(*zip(*sorted(points), strict=True), marker="osD^vP"[i % 6], fillstyle="none", label=label)
    counts = sorted({run["ranks"] for run in runs})
    axes[0].set_xscale("log", base=2)
    axes[0].set_xticks(counts, list(map(str, counts)))
    title = f"Measured: {shapes.pop()}" if len(shapes) == 1 else "Measured"
    axes[0].set(xlabel="computing ranks", ylabel="MFlop/s per process", ylim=(0, None), title=title)

    if modelled:
        run, model = modelled
        share, ranks = run["rows"] // run["ranks"], np.geomspace(2, RANK_COUNTS[-1], 40).astype(int)
        for name, path in model.paths.items():
            label, colour = _MODEL_LINES[name]
            axes[1].loglog(ranks, [path(share * count, count) for count in ranks], "--", color=colour, label=label)
        axes[1].set(xlabel="computing ranks", ylabel="predicted seconds", title=f"Model: {share:,} rows per rank")
    for each in axes:
        each.grid(alpha=0.3)
        each.legend(fontsize="small")
