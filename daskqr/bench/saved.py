"""Runs as JSON: {"format": 1, "runs": [...]}. docs/performance.md describes a run's keys."""

import json
from pathlib import Path
from typing import Any

FORMAT = 1
TREE, ALLREDUCE, DASK_TREE = "hand-written tree", "MPI_Allreduce", "Dask tree on dask-mpi"
ON_RANKS = "on_ranks, Allreduce"

Run = dict[str, Any]


def save_runs(runs: list[Run], path: Path) -> None:
    path.write_text(json.dumps({"format": FORMAT, "runs": runs}, indent=1, allow_nan=False) + "\n")


def load_runs(path: Path) -> list[Run]:
    try:
        saved = json.loads(path.read_bytes())
        version, runs = saved["format"], saved["runs"]
        if version == FORMAT and not (runs and all(map(_is_run, runs))):
            raise ValueError("a run is incomplete")
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        raise ValueError(f"{path} is not a run saved by daskqr bench --json ({error})") from None
    if version != FORMAT:
        raise ValueError(f"{path} has format {version}, and this daskqr reads format {FORMAT}; upgrade it")
    return list(runs)


def _is_run(run: Run) -> bool:
    sizes = [run["rows"], run["cols"], run["ranks"], *(s for method in run["methods"] for s in method["seconds"])]
    keys = {"reserved_ranks", "mpi", "config", "warnings", "startup_seconds", "parts"}
    return keys <= run.keys() and bool(run["methods"]) and all(size > 0 for size in sizes)
