"""Commands on the MPI engine: each rank reads a run of the shards."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..files.matrix import Matrix
from ..kernel.block import Block
from ..kernel.local_r import Summary
from ..mpi.agreement import Call
from ..mpi.fitting import MpiEngine
from ..mpi.tree_q import TreeQ, reduce_blocks
from ..solve.engine import Engine
from .progress import bar
from .runner import Factored, Sink, T


class MpiRunner:
    def __init__(self) -> None:
        self._call = Call("daskqr", None)
        self.engine: Engine = MpiEngine(None)

    def _share(self, items: Sequence[T]) -> Sequence[T]:
        rank, size = self._call.rank, self._call.size
        return items[len(items) * rank // size : len(items) * (rank + 1) // size]

    def once(self, work: Callable[[], T]) -> T:
        result: T = self._call.comm.bcast(self._call.agreed(lambda: work() if self._call.rank == 0 else None))
        return result

    def each(self, work: Callable[[Any], None], items: Sequence[Any]) -> None:
        self._call.agreed(lambda: list(map(work, self._share(items))))

    def summarize(self, matrix: Matrix) -> Summary:
        return reduce_blocks(self._call, _Blocks(self._share(matrix.shards), self._call.rank == 0))

    def factor(self, matrix: Matrix) -> Factored:
        tree = TreeQ(self._call, _Blocks(self._share(matrix.shards), self._call.rank == 0), reread=True)

        def stream(z: np.ndarray, sink: Sink) -> None:
            first_row, products = self._call.comm.exscan(tree.local_rows) or 0, tree.products(z)
            self._call.agreed(lambda: sink(first_row, products))

        return Factored(tree.summary, stream)


class _Blocks:
    def __init__(self, shards: Sequence[Any], show_progress: bool) -> None:
        self._shards, self._show_progress = shards, show_progress

    def __iter__(self) -> Iterator[Block]:
        with bar("reading", len(self._shards), shown=self._show_progress) as progress:
            for shard in self._shards:
                yield from shard
                progress.update()
