"""The leaves of the graph: for each row chunk, a task that hands its pieces to the kernel."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ..kernel.block import Block, Place
from ..kernel.inputs import as_array, check_width, dtype_of, in_double, max_r_gib
from ..version import __version__, check_version
from .arrays import align_rows, unknown
from .tasks import OBJECTS, chunk_positions


@dataclass(frozen=True)
class Shards:
    """A matrix by rows. Each task of `tasks` gives an iterable of Blocks. NaN is an unknown size."""

    tasks: da.Array
    row_chunks: tuple[float, ...]
    n: float
    dtype: np.dtype
    n_targets: float = 0

    @property
    def m(self) -> float:
        return sum(self.row_chunks)

    @property
    def r_rows(self) -> float:
        """The rows of R: min(m, n), or n where m is unknown."""
        return self.m if self.m < self.n else self.n

    @property
    def padded(self) -> bool:
        """Whether R was promised n rows, however few the matrix turns out to have."""
        return unknown(self.m)


def operands(a: Any, b: Any = None, weights: Any = None) -> dict[str, Any]:
    """The arguments that were given, checked."""
    given = {"a": as_array(a, "a")}
    if b is not None:
        given["b"] = as_array(b, "b", dimensions=(1, 2))
    if weights is not None:
        given["weights"] = as_array(weights, "weights", dimensions=(1,))
    return given


def input_dtype(given: dict[str, Any]) -> np.dtype:
    return np.result_type(*(dtype_of(x, name) for name, x in given.items() if name != "weights"))


def shards_of(
    given: dict[str, Any],
    *,
    intercept: bool = False,
    double: bool = False,
    extended: bool = False,
    transposed: bool = False,
) -> Shards:
    """Shards of [1 a b]. If `transposed`, errors name places in a's transpose."""
    dtype = in_double(input_dtype(given)) if double else input_dtype(given)
    arrays = align_rows(given)
    a, b = arrays["a"], arrays.get("b")
    n_targets = 0 if b is None else b.shape[1] if b.ndim == 2 else 1
    n = intercept + a.shape[1] + n_targets
    check_width(a.shape[0], n, dtype, max_r_gib())

    indexed: list[Any] = [chunk_positions(a.chunks[0]), "i"]
    for name, index in (("a", "ij"), ("b", "ik"), ("weights", "i")):
        indexed += [arrays[name], index[: arrays[name].ndim]] if name in arrays else [None, None]
    tasks = da.blockwise(
        _shard,
        "i",
        *indexed,
        _Recipe(
            dtype,
            intercept,
            extended,
            transposed,
            a.shape[0],
            max_r_gib() if unknown(n) else None,
            __version__,
        ),
        None,
        token="row_block",
        meta=OBJECTS,
        adjust_chunks={"i": (1,) * a.numblocks[0]},
        align_arrays=False,
    )
    return Shards(tasks, a.chunks[0], n, dtype, n_targets)


@dataclass(frozen=True)
class _Recipe:
    dtype: np.dtype
    intercept: bool
    extended: bool
    transposed: bool
    m: float
    limit_gib: float | None  # for a width that was unknown as the graph was built
    version: str


def _shard(position: list[Any], a: list[Any], b: Any, weights: Any, recipe: _Recipe) -> Iterable[Block]:
    check_version(recipe.version)
    place = Place(f"chunk {position[0]}", position[1], recipe.transposed)
    b = [] if b is None else b if isinstance(b, list) else [b]
    block = Block(a, recipe.dtype, place, b=b, weights=weights, intercept=recipe.intercept, extended=recipe.extended)
    if recipe.limit_gib is not None:
        check_width(recipe.m, block.width, recipe.dtype, recipe.limit_gib)
    return [block]
