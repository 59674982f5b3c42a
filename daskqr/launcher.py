"""What the environment says about the launcher that started this process. It does not load MPI."""

import os
from typing import NamedTuple

# Most specific first: mpiexec inside a Slurm job sees Slurm's variables too.
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("an MPICH-style mpiexec", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


class Launch(NamedTuple):
    launcher: str
    size: int
    rank: int


def current_launch() -> Launch | None:
    for launcher, size_variable, rank_variable in _VARIABLES:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return Launch(launcher, int(size), int(rank))
    return None


def is_launched() -> bool:
    """Whether a launcher started this process. A PMIx one may not say how many ranks there are."""
    return current_launch() is not None or "PMIX_RANK" in os.environ


def launch_rank() -> int:
    launch = current_launch()
    return launch.rank if launch else int(os.environ.get("PMIX_RANK", "0"))
