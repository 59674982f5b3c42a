"""A pass over some columns as labels, wherever their rows lie."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import pairwise

from ..engine import Team
from ..hints import Input, T
from ..rows import Labelled, Operand, Sharded, recognise

LabelledBlocks = Iterable[Mapping[int, Labelled]]  # each has some rows of some columns, by their positions
_BLOCK_ROWS = 1 << 20


def scan(
    team: Team, x: Operand, columns: Sequence[int], function: Callable[[LabelledBlocks], T], merge: Callable[[T, T], T]
) -> T | None:
    """`function` of each of this process's shards of the table x, merged in order."""
    if isinstance(x, Sharded):
        return team.fold([partial(function, shard) for shard in x.labelled_shards(columns)], merge)
    if not x.on_dask:
        return _of_rows(function, {column: column for column in columns}, x)
    of_chunk = partial(_of_rows, function, {column: i for i, column in enumerate(columns)})
    from ..rows.lazy.frames import each_partition

    return team.fold(each_partition(x.columns(columns), of_chunk), merge)


def _of_rows(function: Callable[[LabelledBlocks], T], positions: dict[int, int], rows: Input) -> T:
    x = recognise(rows, "a")
    m, vectors = x.shape[0], ((column, x.column(i)) for column, i in positions.items())
    ends = list(pairwise([*range(0, m, _BLOCK_ROWS), m]))
    return function({column: vector.labelled(*each)} for column, vector in vectors for each in ends)
