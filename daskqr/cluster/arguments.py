"""The arguments of `on_ranks`, as Dask arrays whose chunks are blocks with the same rows."""

from collections import defaultdict
from collections.abc import Sequence
from typing import cast

import dask.array as da
import numpy as np
from distributed import Client

from ..graph.arrays import align_rows
from ..rows import Columnar, Operand, Operands, Sharded, paired, recognise
from ..rows.kinds import dask, pandas
from .converted import ColumnarFrame, file_blocks, whole_table
from .tables import cut_like, partitions_of, recut_like


def paired_arguments(arrays: Sequence[object]) -> Operands:
    names = ["a", "b", *(f"array {i + 1}" for i in range(2, len(arrays)))]
    return paired({name: _operand(x, name) for name, x in zip(names, arrays, strict=False)}, any_dimensions=True)


def _operand(x: object, name: str) -> Operand:
    if isinstance(x, list | tuple) and any(isinstance(each, str) for each in x):
        x = np.array(x, object)  # NumPy would make text of the others, NaN among them
    operand = recognise(x, name)
    if operand.ndim == 0:
        raise TypeError(
            f"on_ranks passes only arrays, but {name} is a {type(x).__name__}, which has no rows; "
            "give other arguments with functools.partial or a lambda"
        )
    try:
        operand.dtype  # noqa: B018
    except TypeError:
        # It could not be factored, but it is only handed on. This dtype then serves to size its blocks, and no more.
        operand.dtype = np.dtype(np.float64)
    return operand


def is_table(x: Operand) -> bool:
    """Whether its blocks are made here, and not read as numbers."""
    return isinstance(x, pandas.PandasTable | dask.DaskTable | Columnar | Sharded)


def aligned_blocks(client: Client, given: Operands) -> list[da.Array]:
    own_blocks = {name: partitions_of(x) for name, x in given.items() if isinstance(x, dask.DaskTable)}
    by_source = defaultdict[str, dict[str, Sharded]](dict)
    for name, x in given.items():
        if isinstance(x, Sharded):
            by_source[x.source][name] = x
    for selections in by_source.values():
        own_blocks |= file_blocks(client, selections)

    aligned = align_rows(given | {name: recognise(blocks, name) for name, blocks in own_blocks.items()})
    for name, x in given.items():
        if name in own_blocks:
            aligned[name] = recut_like(own_blocks[name], aligned[name], keeps_index=isinstance(x, dask.DaskTable))
        elif isinstance(x, pandas.PandasTable):
            aligned[name] = cut_like(x.native, aligned[name], keeps_index=True)
        elif isinstance(x, Columnar):
            aligned[name] = cut_like(whole_table(cast(ColumnarFrame, x)), aligned[name], keeps_index=False)
    return [aligned[name] for name in given]
