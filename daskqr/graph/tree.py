"""The order in which triangles merge. It depends on the count of chunks and `split_every`, and on nothing else."""

from bisect import bisect_left
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral

import dask

from ..hints import T

SplitEvery = int | Mapping[int, int] | None


@dataclass(frozen=True)
class Tree:
    """A node is a range of chunks. Each group of `fan_in` nodes merges pairwise into a node of the next level."""

    fan_in: int

    def child_size(self, node: range) -> int:
        size = 1
        while size * self.fan_in < len(node):
            size *= self.fan_in
        return size

    def halves(self, node: range) -> tuple[range, range]:
        size = self.child_size(node)
        middle = size << ((len(node) - 1) // size).bit_length() - 1
        return node[:middle], node[middle:]

    def cut_to(self, node: range, most_chunks: int) -> list[range]:
        """The largest nodes under it that have no more chunks than that, in order."""
        if len(node) <= most_chunks:
            return [node]
        return [each for half in self.halves(node) for each in self.cut_to(half, most_chunks)]

    def whole_nodes(self, node: range, chunks: list[int]) -> list[range]:
        """The largest nodes under it that consist of some sorted chunks of its own."""
        if len(chunks) in (0, len(node)):
            return [node] if chunks else []
        first, second = self.halves(node)
        middle = bisect_left(chunks, second.start)
        return self.whole_nodes(first, chunks[:middle]) + self.whole_nodes(second, chunks[middle:])

    def merged(self, node: range, known: Callable[[range], T | None], merge: Callable[[T, T], T]) -> T:
        if (value := known(node)) is not None:
            return value
        first, second = self.halves(node)
        return merge(self.merged(first, known, merge), self.merged(second, known, merge))


def tree_for(width: float, split_every: SplitEvery = None) -> Tree:
    if split_every is None:
        # Narrow merges take less time than a task takes to schedule; wide ones should run in parallel.
        by_width = 2 if width > 500 else 4 if width > 150 else 16
        return Tree(_fan_in(dask.config.get("split_every", None)) or by_width)
    if (fan_in := _fan_in(split_every)) is None:
        raise ValueError(f"split_every must be an integer, 2 or more, or {{0: that}}, not {split_every!r}")
    return Tree(fan_in)


def _fan_in(split_every: SplitEvery) -> int | None:
    along_rows = split_every.get(0) if isinstance(split_every, Mapping) else split_every
    return int(along_rows) if isinstance(along_rows, Integral) and int(along_rows) >= 2 else None
