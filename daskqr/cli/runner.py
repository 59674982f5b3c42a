"""What a command needs from an engine, and choosing the engine."""

import argparse
import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..files.matrix import Matrix
from ..kernel.local_r import Summary
from ..launcher import current_launch, is_launched
from ..solve.engine import Engine

T = TypeVar("T")

# Takes the first row, and the blocks of rows from there on.
Sink = Callable[[int, Iterator[np.ndarray]], None]


class Factored(NamedTuple):
    """R, and a function that streams the rows of Q @ z to a sink. It reads the files again."""

    summary: Summary
    stream: Callable[[np.ndarray, Sink], None]


class Runner(Protocol):
    """Under MPI every rank makes every call, and all get the same result or error."""

    engine: Engine

    def once(self, work: Callable[[], T]) -> T:
        """Runs `work` in the process that prints."""

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None: ...

    def summarize(self, matrix: Matrix) -> Summary: ...

    def factor(self, matrix: Matrix) -> Factored: ...


@contextlib.contextmanager
def start_runner(arguments: argparse.Namespace) -> Iterator[Runner]:
    engine = arguments.engine or ("mpi" if is_launched() and not arguments.scheduler else "threads")
    if engine == "mpi":
        from .mpi_runner import MpiRunner

        yield MpiRunner()
        return
    if engine == "threads" and (launch := current_launch()) and launch.size > 1:
        raise ValueError(
            f"each of the {launch.size} ranks would do the whole job; use --engine mpi or dask-mpi, or no launcher"
        )
    from .dask_runner import DaskRunner

    if engine == "dask-mpi":
        from ..cluster import mpi_cluster

        with mpi_cluster(interface=arguments.interface):
            yield DaskRunner(remote=True)
    elif arguments.scheduler:
        from ..cluster.running import connected

        with connected(arguments.scheduler):
            yield DaskRunner(remote=True)
    else:
        yield DaskRunner(remote=False)
