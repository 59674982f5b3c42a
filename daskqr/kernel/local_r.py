"""R of the rows that one task or rank holds."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from . import extended, lapack
from .blas_threads import one_blas_thread
from .block import Block
from .choice import kernel_for
from .compiled import CompiledKernel, OutOfRange
from .pieces import Pieces
from .targets import carried_triangles, is_carried, merge_carried
from .uppers import merge_pairwise, merge_triangles

Prepare = Callable[[Block], Iterable[Block]]


class Summary(NamedTuple):
    """All that is kept of some rows of [1 a b]. `n_targets` is the width of b; see `targets` for a wide one."""

    r: np.ndarray
    n_rows: int
    n_skipped: int = 0
    n_targets: int = 0

    def __reduce__(self) -> tuple[Callable[..., "Summary"], tuple[object, ...]]:
        """The Dask worker that loads it may have another kind of long double."""
        return _from_portable, (*extended.as_portable(self.r), *self[1:])


def _from_portable(r: np.ndarray, rest_of_r: np.ndarray | None, *counts: int) -> Summary:
    return Summary(extended.from_portable(r, rest_of_r), *counts)


def merge_summaries(first: Summary, second: Summary) -> Summary:
    if first.r.shape[1] != second.r.shape[1]:
        raise ValueError(
            f"row blocks differ in width: one has {first.r.shape[1]} columns and another {second.r.shape[1]}"
        )
    return Summary(
        merge_rs(first.r, second.r, first.n_targets),
        first.n_rows + second.n_rows,
        first.n_skipped + second.n_skipped,
        first.n_targets,
    )


def merge_rs(first: np.ndarray, second: np.ndarray, n_targets: int) -> np.ndarray:
    if is_carried(first.shape[1], n_targets):
        return merge_carried(first, second, n_targets)
    return merge_triangles(first, second)


def summarize(blocks: Iterable[Block], prepare: Prepare | None = None) -> Summary | None:
    """Holds one block at a time. None if there are none."""
    return merge_pairwise(map(summary_of, prepared(blocks, prepare)), merge_summaries)


def prepared(blocks: Iterable[Block], prepare: Prepare | None) -> Iterable[Block]:
    """`prepare` puts other blocks in the place of each."""
    return blocks if prepare is None else (each for block in blocks for each in prepare(block))


def summary_of(block: Block) -> Summary:
    if is_carried(block.width, block.n_targets):
        r = merge_pairwise(carried_triangles(block), partial(merge_carried, n_targets=block.n_targets))
        assert r is not None
    elif not block.extended or block.width > extended.MOST_COLUMNS:
        r = block_r(block)
    elif block.height * block.width**2 > extended.MOST_MULTIPLICATIONS:
        r = extended.widened(block_r(block))
    else:
        r = extended.extended_r(block.finite_values())
    return Summary(r, block.n_rows, block.n_skipped, block.n_targets)


def block_r(block: Block) -> np.ndarray:
    """R of one block, in NumPy's shape."""
    if block.height < block.width or block.width == 0:
        block.check_finite()
        r = lapack.dense_r(block.dense())
    else:
        if kernel := kernel_for(block.height, block.width, block.dtype):
            try:
                r = _merged(_compiled_runs(block.as_real(), kernel))
                return _complex_r(r.view(block.dtype)) if block.dtype.kind == "c" else r
            except OutOfRange:
                block.check_finite()  # if it is finite, LAPACK rescales as it goes
        with one_blas_thread:  # once, not for every run
            r = _merged(_lapack_runs(block))
    if not np.isfinite(r).all():
        block.diagnose()
    return r


def _complex_r(rows: np.ndarray) -> np.ndarray:
    """Of a real R, read as complex: its even rows are a triangle, and so are its odd ones."""
    return merge_triangles(lapack.with_positive_diagonal(rows[::2]), lapack.with_positive_diagonal(rows[1::2]))


def _merged(triangles: Iterator[np.ndarray]) -> np.ndarray:
    r = merge_pairwise(triangles, merge_triangles)
    assert r is not None
    return r


def _compiled_runs(rows: Pieces, kernel: CompiledKernel) -> Iterator[np.ndarray]:
    n = rows.width
    if rows.is_readable:
        kernel.fold(r := np.zeros((n, n), rows.dtype), rows)
        yield r
        return
    slab_rows, run_rows = kernel.slab_rows(n, rows.dtype), kernel.run_rows(rows.dtype)
    for start in range(0, rows.height, run_rows):
        r = np.zeros((n, n), rows.dtype)
        for slab in rows.rows(start, start + run_rows).slabs(slab_rows):
            kernel.fold(r, Pieces.of(slab))
        yield r


def _lapack_runs(block: Block) -> Iterator[np.ndarray]:
    for start in range(0, block.height, lapack.RUN_ROWS):
        r = np.zeros((block.width, block.width), block.dtype, order="F")
        lapack.fold(r, block.rows(start, start + lapack.RUN_ROWS).slabs(lapack.TILE_ROWS, "F"))
        if not np.isfinite(r).all():
            block.diagnose()
        yield lapack.with_positive_diagonal(r)
