"""Panels on an engine that computes at once.

A process with few, wide rows does not factor them alone. It holds them as they are, in the place of its R, and all
processes then factor by panels whatever each has. So the path is chosen with no message, and from a stream too.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import cast

import numpy as np

from ..kernel import Block, ShardQ, Summary, factored_columns, shard_qr, summarize
from ..panels import Handle, PanelPlan, Panels, TileGrid, factor_panels, has_many_columns, is_tall, regrid, whole
from ..rows import check_width, max_r_gib, put_back
from .eager import EagerEngine, Merges
from .step_runner import StepRunner
from .team import Team


class Holder:
    """One reduction: first `summarize` or `shard_qr` of this process's blocks, and then one of the merges."""

    def __init__(self, engine: EagerEngine) -> None:
        self._engine, self._team, self._holds = engine, engine.team, False

    def summarize(self, blocks: Iterable[Block]) -> Summary | None:
        held, others = self._sorted_out(iter(blocks), keeps_q=False)
        return held.summary if held else summarize(others)

    def shard_qr(self, blocks: Iterable[Block], spare: np.ndarray | None) -> ShardQ | None:
        held, others = self._sorted_out(iter(blocks), keeps_q=True)
        return held or shard_qr(others, keep=True, spare=spare)

    def merged(self, local: Summary, n_rows: int) -> np.ndarray:
        found = self.by_panels(local, keep=False)
        return found[0] if found else self._engine.merged(local, n_rows)

    def merged_keeping_q(self, local: Summary, n_rows: int) -> tuple[np.ndarray, Merges]:
        return self.by_panels(local, keep=True) or self._engine.merged_keeping_q(local.r, n_rows)

    def by_panels(self, local: Summary, *, keep: bool) -> tuple[np.ndarray, Merges] | None:
        """R of all rows, and its Q. None if every process has a triangle."""
        team, rows, n = self._team, local.r, local.r.shape[1]
        if not has_many_columns(factored_columns(n, local.n_targets)):
            return None
        heights, holds = zip(*team.gather((len(rows), self._holds)), strict=True)
        if not any(holds):
            return None
        check_width(sum(heights), n, rows.dtype, max_r_gib(), local.n_targets)
        runner, plan = StepRunner(team), PanelPlan.of(heights, n, local.n_targets)
        q, r = factor_panels(runner, plan, _by_process(team, rows, heights), keep=keep)
        return _everywhere(team, runner, r), _PanelMerges(team, q, heights)

    def _sorted_out(self, blocks: Iterator[Block], *, keeps_q: bool) -> tuple["_HeldRows | None", Iterator[Block]]:
        """The rows if they are few and wide, or else all the blocks."""
        held, height = list[Block](), 0
        for block in blocks:
            n, height = factored_columns(block.width, block.n_targets), height + block.height
            if not has_many_columns(n) or is_tall(height, n, keeps_q=keeps_q):
                return None, put_back([*held, block], blocks)
            held.append(block.copied())  # a stream may fill one buffer again and again
        self._holds = height > 0
        return _HeldRows.of(held) if self._holds else None, iter(held)


@dataclass(frozen=True)
class _HeldRows(ShardQ):
    """Q is the identity, and the summary's R is the rows themselves."""

    block_heights: list[int]

    @classmethod
    def of(cls, blocks: list[Block]) -> "_HeldRows":
        rows = np.concatenate([block.dense() for block in blocks]) if len(blocks) > 1 else blocks[0].dense()
        n_rows, n_skipped = sum(block.n_rows for block in blocks), sum(block.n_skipped for block in blocks)
        summary = Summary(rows, n_rows, n_skipped, blocks[0].n_targets)
        return cls([], None, summary, [block.height for block in blocks])

    @property
    def heights(self) -> list[int]:
        return self.block_heights

    def products(self, z: np.ndarray, again: Iterable[Block] = (), *, last: bool = False) -> Iterator[np.ndarray]:
        return iter(np.split(z, list(accumulate(self.heights[:-1]))))

    def project(self, b: Iterable[Block], again: Iterable[Block] = ()) -> np.ndarray:
        rows = [block.copied().dense() for block in b]
        return np.concatenate([*rows, np.zeros((1, rows[0].shape[1]), rows[0].dtype)])


@dataclass(frozen=True)
class _PanelMerges(Merges):
    team: Team
    q: Panels
    heights: Sequence[int]

    def hand_down(self, z: np.ndarray) -> np.ndarray:
        team, runner = self.team, StepRunner(self.team)
        if np.array_equal(z, np.eye(len(z), dtype=bool)):
            tall = self.q.formed(runner, z.dtype)
        else:
            tall = self.q.times(runner, _by_process(team, z, [len(z)]))
        by_process = regrid(runner, tall, self.heights, z.shape[1:], owners=range(len(self.heights)))
        return cast(np.ndarray, runner.result(by_process.tiles[team.share.rank, 0]))

    def pass_up(self, projection: np.ndarray) -> np.ndarray:
        team, runner = self.team, StepRunner(self.team)
        found = _everywhere(
            team, runner, self.q.project(runner, _by_process(team, projection[:-1], self.heights), norms=True)
        )
        found[-1] = np.hypot.reduce([found[-1].real, *team.gather(projection[-1].real)])
        return found


def _by_process(team: Team, own: np.ndarray, heights: Sequence[int]) -> TileGrid:
    tiles = {(rank, 0): Handle(own if rank == team.share.rank else None, rank) for rank in range(len(heights))}
    return TileGrid(tiles, heights, own.shape[1:], own.dtype)


def _everywhere(team: Team, runner: StepRunner, grid: TileGrid) -> np.ndarray:
    first = runner.result(whole(runner, grid))
    return cast(np.ndarray, team.once(lambda: first))
