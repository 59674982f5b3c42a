"""From a call's operands to Dask arrays whose rows correspond."""

from typing import Any

from ..kinds.dask import Frame
from ..notices import warn
from ..operand import Operand
from .backend import check_array_backend
from .shuffles import runs_apart, unpaired_error


def bind(given: dict[str, Operand], *, alone: bool, gives_rows: bool, again: bool) -> None:
    check_array_backend()
    scalars: set[str] = set()
    graph = None
    if frames := [x for x in given.values() if isinstance(x, Frame)]:
        from .frames import FrameGraph  # dask.dataframe needs pandas and pyarrow

        graph = FrameGraph(frames)
        graph.bind(compare_labels=not alone or any(x.row_labels is not None for x in given.values()))
        scalars = graph.scalars
    arrays: dict[str, Any] = {name: x.lazy for name, x in given.items()}
    if again:
        if culprit := runs_apart({**arrays, "earlier": None}, scalars, try_sorts=True):
            raise unpaired_error(culprit, "Call t = t.persist() on its dataframe before taking anything from it")
    elif len(given) > 1 or not alone:
        by_key = graph is not None and alone and len(frames) == len(given) and graph.has_keys
        culprit = runs_apart(arrays if alone else {**arrays, "stream": None}, scalars, try_sorts=not by_key)
        if culprit and graph is not None and by_key:
            graph.bind_by_key(culprit)
        elif culprit:
            raise unpaired_error(culprit)
    elif gives_rows and runs_apart({**arrays, "later": None}, scalars, try_sorts=False):
        warn(
            "a is shuffled anew each time it is computed, so the rows of this result may not line up with other "
            "columns of its dataframe t; if they must, call t = t.persist() first"
        )
