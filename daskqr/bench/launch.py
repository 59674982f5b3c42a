"""Starting our own MPI jobs, one for each rank count that this machine has cores for."""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import psutil
from dask.system import cpu_count

from ..mpi.runtime import mpi_vendor
from .saved import Run, load_runs

# The scheduler and the client come on top of the cores; Open MPI 4 and 5 must be told that is meant.
_OVERSUBSCRIBE = {"OMPI_MCA_rmaps_base_oversubscribe": "1", "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe"}


def _mpiexec() -> str:
    beside_python = str(Path(sys.executable).with_name("mpiexec"))
    usual = "mpiexec.openmpi" if mpi_vendor() == "Open MPI" else beside_python
    found = next(filter(None, map(shutil.which, (os.environ.get("MPIEXEC", usual), "mpiexec"))), None)
    if found is None:
        raise FileNotFoundError("there is no mpiexec; install the [mpich] extra, or name yours in MPIEXEC")
    return found


def rank_counts() -> list[int]:
    allowed = cpu_count()
    cores = min(allowed, psutil.cpu_count(logical=False) or allowed)
    return sorted({2**power for power in range(cores.bit_length())} | {cores})


def launched_runs(options: list[str]) -> Iterator[Run]:
    with tempfile.TemporaryDirectory() as folder:
        for ranks in rank_counts():
            path = Path(folder, f"{ranks}.json")
            command = [_mpiexec(), "-n", str(ranks + 2), sys.executable, "-m", "daskqr", "bench", *options]
            job = subprocess.run(
                [*command, "--json", str(path)], capture_output=True, text=True, env=_OVERSUBSCRIBE | dict(os.environ)
            )
            if job.returncode:
                said = [line for line in job.stderr.splitlines() if line.strip(" -")] or ["no message"]
                cause = next((line for line in said if "error:" in line), said[0]).removeprefix("daskqr: error: ")
                raise RuntimeError(f"the job on {ranks + 2} ranks failed: {cause}")
            yield from load_runs(path)
