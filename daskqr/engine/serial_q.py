"""The kept Q of an engine that computes at once: one process's reflectors, and its place in the tree."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import cast

import numpy as np

from ..hints import Array, Input, Small
from ..kernel import Block, ShardQ, Summary
from ..rows import FactoredRows, Layout, Operand, Request, is_stream, side_by_side
from .contract import Engine, KeptQ
from .eager import EagerEngine, Merges
from .reduction import Reduction, promised_rows


@dataclass
class SerialQ(KeptQ):
    """`leaf` is None where a process had no blocks. `again` is the second read, if Q was not kept."""

    engine: EagerEngine
    reduction: Reduction
    merges: Merges
    leaf: ShardQ | None
    factored_rows: FactoredRows
    again: Iterable[Block]

    def form(self, z: Small[np.ndarray], columns: float, *, slow_z: bool = False) -> Array:
        assert isinstance(z, np.ndarray)
        engine, products = self.engine, self._products(z, last=True)
        if sink := engine.hooks.sink:
            first_row = sum(engine.team.gather(sum(self._heights))[: engine.team.share.rank])
            return engine.team.agreed(lambda: sink(first_row, products))
        return self._collected(engine, products, z, engine.out)

    def times(self, engine: Engine, z: Operand) -> np.ndarray:
        def read() -> np.ndarray:
            values = z.lazy.compute(scheduler="sync") if z.on_dask else side_by_side(z.read(0, z.shape[0]))
            return fitting_z(self.reduction.computed, values, False, np.promote_types(self.reduction.dtype, z.dtype))

        assert isinstance(engine, EagerEngine)
        small = engine.common_z(engine.team.agreed(read, ends_checks=True))
        product = self._collected(engine, self._products(small), small)
        return product if z.ndim == 2 else product[:, 0]

    def project(self, engine: Engine, b: Input, finish: Callable[..., np.ndarray], rows: float) -> np.ndarray:
        top, layout = self._top(engine, b, lambda block: None)
        result: np.ndarray = engine.team.agreed(lambda: finish(self.reduction.summary, top))
        return result if layout.b_row else result[:, 0]

    def residual(self, engine: Engine, b: Input) -> np.ndarray:
        held: list[np.ndarray] = []
        copy = is_stream(b, 1) or None  # an iterator may fill one buffer again and again
        top, layout = self._top(engine, b, lambda block: held.append(np.array(block.dense(), copy=copy)))
        differences = (np.subtract(held.pop(0) if held else 0, each, out=each) for each in self._products(top))
        result = self._collected(engine, differences, top)
        return result if layout.b_row else result[:, 0]

    @property
    def _heights(self) -> list[int]:
        return self.leaf.heights if self.leaf else []

    def _top(self, engine: Engine, b: Input, see: Callable[[Block], None]) -> tuple[np.ndarray, Layout]:
        """Q^H b, on every process."""
        assert isinstance(engine, EagerEngine)
        outline = self.factored_rows.outline(self._heights, self.reduction.dtype)
        rows = engine.rows(Request(cast(Input, self.factored_rows.recipe), b, gives_rows=True), outline=outline)
        found: list[np.ndarray] = []

        def seen() -> Iterator[Block]:
            for block in rows:
                see(block)
                yield block

        def local_projection() -> Summary | None:
            blocks = seen()
            if (first := next(blocks, None)) is None or self.leaf is None:
                return None
            found.append(self.leaf.project(chain([first], blocks), self.again))
            return Summary(found[0], sum(self._heights))

        layout = engine.read(rows, local_projection)[1]
        own = found[0] if found else np.zeros((1, layout.n_targets), layout.input_dtype)
        return self.merges.pass_up(own)[:-1], layout

    def _products(self, z: np.ndarray, *, last: bool = False) -> Iterator[np.ndarray]:
        """The messages pass now, and the blocks are made as they are asked for."""
        own = self.merges.hand_down(z)
        return self.leaf.products(own, self.again, last=last) if self.leaf else iter(())

    def _collected(
        self, engine: Engine, blocks: Iterator[np.ndarray], z: np.ndarray, out: np.ndarray | None = None
    ) -> np.ndarray:
        return engine.team.agreed(lambda: _stacked(blocks, (sum(self._heights), z.shape[1]), z.dtype, out))


def spare_memory(out: np.ndarray | None, a: Input) -> np.ndarray | None:
    """`out`, if reflectors can wait in it. A file must not hold them, in case the call fails."""
    if type(out) is np.ndarray and type(a) is np.ndarray and (out.base is None or type(out.base) is np.ndarray):
        return out if out.flags.carray and not np.may_share_memory(out, a) else None
    return None


def _stacked(
    blocks: Iterator[np.ndarray], shape: tuple[int, int], dtype: np.dtype, out: np.ndarray | None
) -> np.ndarray:
    if out is not None and (tuple(out.shape) != shape or not np.can_cast(dtype, out.dtype)):
        raise ValueError(f"out must have shape {shape} and hold {dtype}, not {out.shape} and {out.dtype}")
    target, row = out, 0
    for block in blocks:
        if out is None and block.shape == shape:
            target = block
        else:
            target = np.empty(shape, dtype) if target is None else target
            target[row : row + len(block)] = block
        row += len(block)
    return np.empty(shape, dtype) if target is None else target


def fitting_z(summary: Summary, z: np.ndarray, padded: bool, dtype: np.dtype, first_column: int = 0) -> np.ndarray:
    """Some columns of a user's z, as the small matrix that Q is multiplied by."""
    check_height_of_z(z.shape[0], promised_rows(summary, padded))
    block = Block([z], dtype, lambda _, row, column: f"z at row {row}, column {first_column + column}")
    block.check_finite()
    return block.dense()[: len(summary.r)]


def check_height_of_z(rows: float, wanted: float) -> None:
    if rows != wanted and not math.isnan(rows + wanted):
        raise ValueError(f"z must have a row for each of Q's {wanted} columns, but it has {rows}")
