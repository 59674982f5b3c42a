"""A request's operands, checked, and cut into the same row chunks."""

import math
from dataclasses import dataclass

import dask.array as da
import numpy as np

from ..engine import Reduction
from ..hints import Small
from ..kernel import MOST_FACTORED, Summary
from ..rows import Layout, Operands, Request, max_r_gib, one_source, paired
from ..rows.kinds.dask import check_array_backend
from ..version import __version__
from .arrays import align_rows, transpose_of, unknown
from .choice import Wanted, goes_by_panels, is_over_limit
from .leaves import Leaves, Recipe
from .resident import Batch, batches_of
from .tasks import objects_from
from .tree import Tree


@dataclass(frozen=True)
class Shards:
    """[1 a b] by rows, or the transpose of a. NaN is an unknown size.

    `padded` says that R is promised n rows, however few the matrix turns out to have. A b of many
    columns that is split along them is left out of `leaves`, and is `split_b`. `by_panels` is the path that suits them.
    """

    leaves: Leaves
    row_chunks: tuple[float, ...]
    m: float
    n: float
    dtype: np.dtype
    layout: Layout
    given: Operands
    padded: bool
    transposed: bool
    split_b: da.Array | None
    n_targets: int
    by_panels: bool
    r_in_tiles: bool

    @property
    def k(self) -> float:
        """The rows of R."""
        return self.m if self.m < self.n else self.n

    def reduction(self, summary: Small[Summary]) -> Reduction:
        b = getattr(self.given.get("b"), "lazy", None)
        b_chunks = b.chunks[1] if b is not None and b.ndim == 2 and not unknown(b.shape[1]) else None
        return Reduction(summary, self.layout, self.dtype, self.m, self.n, self.k, self.padded, b_chunks)

    def batches(self, tree: Tree) -> list[Batch] | None:
        return batches_of(self.leaves.arrays[0], self.n, self.dtype.itemsize, tree)


def shards_of(request: Request, *, either_way: bool = False, pads: bool = True, wanted: Wanted | None = None) -> Shards:
    """`wanted` is from a caller that can also go by panels."""
    check_array_backend()
    operands = given = paired(
        request.arguments, fitted=request.columns, gives_rows=request.gives_rows, factored=request.factored
    )
    source, b_name = one_source(given), request.b_name
    if transposed := either_way and source is None and given["a"].shape[0] < given["a"].shape[1]:
        operands = {"a": transpose_of(given["a"])}
    request.check(layout := Layout.of(operands["a"], operands.get(b_name)))
    dtype, n, split_b = request.dtype(layout), request.width(layout), None

    def by_panels(m: float, tallest_chunk: float) -> bool:
        return wanted is not None and goes_by_panels(wanted, request, layout, m, tallest_chunk)

    if request.r_in_tiles and by_panels(operands["a"].shape[0], math.inf):
        operands["a"].factored = False  # so that what has no chunks of its own is not cut into tall ones
    if source is not None:
        row_chunks = tuple(source.shard_heights)
        leaves = Leaves([objects_from(source.shards(given, dtype, **request.block_options))], row_chunks, None)
    else:
        many_targets = "b" in operands and layout.n_targets > MOST_FACTORED
        aligned = align_rows(operands, cut_for_b=many_targets and layout.n_targets > layout.width)
        if many_targets and aligned["b"].numblocks[1] > 1:
            split_b = aligned.pop("b")
        arrays: list[da.Array] = list(map(aligned.get, ("a", b_name, "weights", *request.key_names)))
        row_chunks, limit_gib = arrays[0].chunks[0], max_r_gib() if unknown(n) and request.factored else None
        options = (request.block_options, transposed, arrays[0].shape[0], limit_gib, __version__, request.key_names)
        recipe = Recipe(dtype, *options)
        leaves = Leaves(arrays, row_chunks, recipe)
    m = sum(row_chunks)
    if not (panels := by_panels(m, max(row_chunks, default=0))):
        request.check_size(m if pads or source is None else source.most_rows, layout)
    path = request.n_targets(layout), panels, panels and is_over_limit(request, layout, m)
    return Shards(leaves, row_chunks, m, n, dtype, layout, given, pads and unknown(m), transposed, split_b, *path)
