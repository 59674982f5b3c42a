"""A progress bar, on a terminal only, once work has lasted a second."""

import contextlib
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm


def bar(label: str, total: int | None = None, *, shown: bool = True) -> Any:
    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    # disable=None is tqdm's way to ask whether stderr is a terminal.
    return tqdm(desc=label, total=total, delay=1, leave=False, bar_format=layout, disable=None if shown else True)


@contextlib.contextmanager
def following_local_tasks(label: str) -> Iterator[None]:
    from dask.callbacks import Callback

    def after_task(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        progress.total = sum(len(state[name]) for name in ("ready", "waiting", "running", "finished"))
        progress.update()

    with bar(label) as progress, Callback(posttask=after_task):
        yield


def follow_futures(label: str, persisted: Any) -> None:
    """Returns when the cluster has finished or failed."""
    from distributed import default_client, futures_of
    from distributed.diagnostics.progressbar import ProgressBar
    from distributed.utils import sync

    class Listener(ProgressBar):
        def _draw_bar(self, remaining: int, all: int, **_: Any) -> None:
            progress.total = all
            progress.update(all - remaining - progress.n)

    with bar(label) as progress:
        if not progress.disable:
            sync(default_client().loop, Listener(futures_of(persisted)).listen)
