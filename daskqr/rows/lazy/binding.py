"""From a call's operands to Dask arrays whose rows correspond."""

from collections.abc import Set

import dask.array as da

from ...kernel import KEY_OPERANDS
from ...text import warn
from ..kinds.dask import DaskTable, check_array_backend
from ..operand import Operand
from .row_order import may_change_order, unpaired_error, unpaired_operand

_PERSIST = "Call t = t.persist() on its dataframe before taking anything from it"


def bind(given: dict[str, Operand], *, alone: bool, gives_rows: bool, again: bool) -> None:
    check_array_backend()
    scalars: set[str] = set()
    graph = None
    if frames := [x for x in given.values() if isinstance(x, DaskTable)]:
        from .frames import TableGraph  # dask.dataframe needs pandas and pyarrow

        graph = TableGraph(frames)
        graph.bind(compare_labels=not alone or any(x.row_labels is not None for x in given.values()))
        scalars = graph.scalars
    arrays: dict[str, da.Array | None] = {name: x.lazy for name, x in given.items()}
    if again:
        _check_second_reading(given["a"], arrays, scalars)
    elif len(given) > 1 or not alone:
        by_key = graph is not None and alone and len(frames) == len(given) and graph.has_keys
        arrays = arrays if alone else {**arrays, "stream": None}
        culprit = unpaired_operand(arrays, scalars, may_inspect=not by_key, indexes=_keys(given))
        if culprit and graph is not None and by_key:
            graph.bind_by_key(culprit)
        elif culprit:
            raise unpaired_error(culprit) if alone else unpaired_error(culprit, _PERSIST)
    is_mapped = gives_rows and alone and not again and given.keys() <= {"a", *KEY_OPERANDS}
    if is_mapped and any(may_change_order(array, scalars) for array in arrays.values() if array is not None):
        warn(
            "a is shuffled anew each time it is computed, so the rows of this result may not line up with other "
            "columns of its dataframe t; if they must, call t = t.persist() first"
        )


def _keys(given: dict[str, Operand]) -> dict[str, object]:
    """The named indexes in memory, as of a groupby."""
    indexes = {name: x.row_labels for name, x in given.items() if x.row_labels is not None}
    return {name: index for name, index in indexes.items() if None not in index.names}


def _check_second_reading(a: Operand, arrays: dict[str, da.Array | None], scalars: Set[str]) -> None:
    """The operands must have the order that a had when it was read alone."""
    first_reading = a.lazy
    if isinstance(a, DaskTable):
        # Without the other operands, there is no telling how Dask will optimize a beside them.
        first_reading = None
        if len(arrays) > 1:
            from .frames import TableGraph

            graph = TableGraph([twin := DaskTable(a.native, a.name)])
            graph.bind(compare_labels=False)
            first_reading, scalars = twin.lazy, scalars | graph.scalars
    readings = {**arrays, "the first reading of a": first_reading}
    if culprit := unpaired_operand(readings, scalars, may_inspect=True, apart=True):
        raise unpaired_error(culprit, _PERSIST)
