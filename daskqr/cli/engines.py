"""Choosing the engine that a command runs on."""

import argparse
import contextlib
from collections.abc import Callable, Iterator
from functools import partial

from ..engine import Engine, Hooks, SerialEngine
from ..launcher import current_launch, is_launched
from . import progress


@contextlib.contextmanager
def engines(arguments: argparse.Namespace) -> Iterator[Callable[[int], Engine]]:
    """Gives a function from the number of shards to the engine for them. One shard needs no scheduler."""
    name = arguments.engine or ("mpi" if is_launched() and not arguments.scheduler else "threads")
    if name == "mpi":
        from ..mpi.engine import MpiEngine

        engine = MpiEngine(None)
        engine.hooks = Hooks(partial(progress.over_shards, shown=engine.team.share.rank == 0))
        yield lambda shards: engine
        return
    if name == "threads" and (launch := current_launch()) and launch.size > 1:
        raise ValueError(
            f"each of the {launch.size} ranks would do the whole job; use --engine mpi or dask-mpi, or no launcher"
        )
    if name == "dask-mpi":
        from ..cluster.lifecycle import mpi_cluster

        with mpi_cluster(interface=arguments.interface, exclusive_workers=False):
            yield lambda shards: _on_dask(progress.on_cluster)
    elif arguments.scheduler:
        from ..cluster.running import connected

        with connected(arguments.scheduler):
            yield lambda shards: _on_dask(progress.on_cluster)
    else:
        yield lambda shards: _on_dask(progress.on_threads) if shards > 1 else SerialEngine()


def _on_dask(follow: Callable[..., object]) -> Engine:
    from ..graph.engine import DaskEngine

    engine = DaskEngine()
    engine.hooks, engine.pads, engine.takes_tiled_r = Hooks(follow), False, False
    return engine
