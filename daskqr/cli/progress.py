"""A progress bar, on a terminal only, once work has lasted a second."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from typing import Any

from ..hints import DaskArray, T


def _bar(total: int | None = None, *, shown: bool = True) -> Any:
    from tqdm import tqdm

    layout = "reading {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    # disable=None is tqdm's way to ask whether stderr is a terminal.
    return tqdm(total=total, delay=1, leave=False, bar_format=layout, disable=None if shown else True)


def over_shards(shards: Sequence[T], *, shown: bool) -> Iterator[T]:
    with _bar(len(shards), shown=shown) as progress:
        for shard in shards:
            yield shard
            progress.update()


def on_threads(array: DaskArray) -> DaskArray:
    """Returns the array, computed."""
    from dask.callbacks import Callback

    def after_task(key: object, result: object, graph: object, state: Mapping[str, Sized], worker: object) -> None:
        progress.total = sum(len(state[name]) for name in ("ready", "waiting", "running", "finished"))
        progress.update()

    with _bar() as progress, Callback(posttask=after_task):
        return array.persist(scheduler="threads")


def on_cluster(array: DaskArray) -> DaskArray:
    """Returns the array, persisted; where there is a bar, once the cluster has finished or failed."""
    from distributed import default_client, futures_of
    from distributed.diagnostics.progressbar import ProgressBar
    from distributed.utils import sync

    class Listener(ProgressBar):
        def _draw_bar(self, remaining: int, all: int, **_: object) -> None:
            progress.total = all
            progress.update(all - remaining - progress.n)

    persisted = array.persist()
    with _bar() as progress:
        if not progress.disable:
            sync(default_client().loop, Listener(futures_of(persisted)).listen)
    return persisted
