"""From a call's operands to Dask arrays whose rows correspond."""

from ..kinds.dask import Frame
from ..operand import Operand
from .shuffles import check_same_runs


def bind(given: dict[str, Operand], *, alone: bool) -> None:
    scalars: set[str] = set()
    if frames := [x for x in given.values() if isinstance(x, Frame)]:
        from .frames import bind_frames  # dask.dataframe needs pandas and pyarrow

        labelled = not alone or any(x.row_labels is not None for x in given.values())
        scalars = bind_frames(frames, compare_labels=labelled)
    if len(given) > 1 or not alone:
        partners = {} if alone else {"the other operands": None}
        check_same_runs({**{name: x.lazy for name, x in given.items()}, **partners}, scalars)
