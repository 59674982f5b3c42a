"""The steps of an engine that computes at once. These suit one process, and MPI's engine replaces them."""

from collections.abc import Callable

import numpy as np

from ..hints import Input
from ..kernel import Summary
from ..rows import Layout, LocalRows, Request
from .contract import Engine
from .reduction import Reduction


class Merges:
    """The merges above one process's own Q. Alone, it has none."""

    def hand_down(self, z: np.ndarray) -> np.ndarray:
        """What this process's Q must be multiplied by, for its rows of Q @ z."""
        return z

    def pass_up(self, projection: np.ndarray) -> np.ndarray:
        """The projection of all of b, from that of this process's rows."""
        return projection


class EagerEngine(Engine):
    """`out` takes the rows of Q @ z, a block at a time. Anything that is sliced like an array will do."""

    out: np.ndarray | None = None

    def reduction(self, summary: Summary, layout: Layout) -> Reduction:
        self.hooks.on_reduction(reduction := Reduction.of(summary, layout))
        return reduction

    def rows(self, request: Request, *, whole: bool = True, outline: Input | None = None) -> LocalRows:
        return LocalRows(request, whole=whole, progress=self.hooks.progress, outline=outline).take(self.team.share)

    def read(self, rows: LocalRows, work: Callable[[], Summary | None]) -> tuple[Summary, Layout, Summary]:
        """What `work` makes of this process's rows, the layout of all, and the same with the counts of all."""
        local = work()
        assert local is not None and rows.layout is not None
        rows.warn_of_tally(rows.label_tally())
        return local, rows.layout, local

    def merged(self, local: Summary, n_rows: int) -> np.ndarray:
        return local.r

    def merged_keeping_q(self, r: np.ndarray, n_rows: int) -> tuple[np.ndarray, Merges]:
        return r, Merges()

    def common_z(self, z: np.ndarray) -> np.ndarray:
        """The first process's z, which every other must have too."""
        return z
