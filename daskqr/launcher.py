"""What the environment says about the launcher that started this process. It does not load MPI."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# Most specific first: mpiexec inside a Slurm job sees Slurm's variables too.
_VARIABLES = (
    ("Open MPI's mpiexec", "OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("an MPICH-style launcher", "PMI_SIZE", "PMI_RANK"),
    ("Slurm's srun", "SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)
_SET_BY_MPIEXEC_ALONE = ("OMPI_COMM_WORLD_SIZE", "MPI_LOCALNRANKS")


class Launch(NamedTuple):
    launcher: str
    size: int
    rank: int


def current_launch() -> Launch | None:
    if in_interactive_step():
        return None
    for launcher, size_variable, rank_variable in _VARIABLES:
        size, rank = os.environ.get(size_variable, ""), os.environ.get(rank_variable, "")
        if size.isdigit() and rank.isdigit():
            return Launch(launcher, int(size), int(rank))
    return None


def is_launched() -> bool:
    """Whether a launcher started this process. A PMIx one may not say how many ranks there are."""
    return current_launch() is not None or ("PMIX_RANK" in os.environ and not in_interactive_step())


def launch_rank() -> int:
    launch = current_launch()
    return launch.rank if launch else int(os.environ.get("PMIX_RANK", "0"))


def in_interactive_step() -> bool:
    """Whether this was typed at the prompt of `srun --pty bash`, whose other tasks never run it.

    A launcher that is started there passes SLURM_PTY_PORT on, and `srun --pty program` runs every task.
    """
    if "SLURM_PTY_PORT" not in os.environ or os.environ.get("SLURM_PROCID", "0") != "0":
        return False
    if any(name in os.environ for name in _SET_BY_MPIEXEC_ALONE):
        return False
    try:
        command = Path("/proc", os.environ.get("SLURM_TASK_PID", "none"), "cmdline").read_bytes()
    except OSError:  # as in a container; only the task with the prompt has a terminal
        return os.isatty(0) or os.isatty(2)
    return all(word.startswith(b"-") for word in command.split(b"\0")[1:] if word)


@contextlib.contextmanager
def without_inherited_launch() -> Iterator[None]:
    """Hides an interactive step from MPI, which would wait for the step's other tasks."""
    inherited = ("PMI_", "PMIX_", "SLURM_") if in_interactive_step() else ()
    hidden = {name: os.environ.pop(name) for name in list(os.environ) if name.startswith(inherited)}
    try:
        yield
    finally:
        os.environ.update(hidden)
