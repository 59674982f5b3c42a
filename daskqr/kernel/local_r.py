"""R of the rows that one task or rank holds."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from . import extended, lapack
from .blas_threads import one_blas_thread
from .block import Block
from .choice import compiled_kernel
from .compiled import CompiledKernel, OutOfRange
from .uppers import merge_pairwise, merge_triangles


class Summary(NamedTuple):
    """All that is kept of some rows of [1 a b]. `n_targets` is the width of b."""

    r: np.ndarray
    n_rows: int
    n_skipped: int = 0
    n_targets: int = 0


def merge_summaries(first: Summary, second: Summary) -> Summary:
    if first.r.shape[1] != second.r.shape[1]:
        raise ValueError(
            f"row blocks differ in width: one has {first.r.shape[1]} columns and another {second.r.shape[1]}"
        )
    return Summary(
        merge_triangles(first.r, second.r),
        first.n_rows + second.n_rows,
        first.n_skipped + second.n_skipped,
        first.n_targets,
    )


def summarize(blocks: Iterable[Block]) -> Summary | None:
    """Reads the blocks once, holding one at a time. None if there are none."""
    return merge_pairwise(map(_summary_of, blocks), merge_summaries)


def _summary_of(block: Block) -> Summary:
    if not block.extended or block.width > extended.MOST_COLUMNS:
        r = block_r(block)
    elif block.height * block.width**2 > extended.MOST_MULTIPLICATIONS:
        r = extended.widened(block_r(block))
    else:
        if not np.isfinite(values := block.dense()).all():
            block.diagnose()
        r = lapack.with_positive_diagonal(extended.extended_r(values))
    return Summary(r, block.n_rows, block.n_skipped, block.n_targets)


def block_r(block: Block) -> np.ndarray:
    """R of one block, in NumPy's shape."""
    if block.height < block.width or block.width == 0:
        block.check_finite()
        r = lapack.dense_r(block.dense())
    else:
        if kernel := compiled_kernel(block.width, block.dtype):
            try:
                return _merged(_compiled_runs(block, kernel))
            except OutOfRange:
                block.check_finite()  # if it is finite, LAPACK rescales as it goes
        with one_blas_thread:  # once, not for every run
            r = _merged(_lapack_runs(block))
    if not np.isfinite(r).all():
        block.diagnose()
    return r


def _merged(triangles: Iterator[np.ndarray]) -> np.ndarray:
    r = merge_pairwise(triangles, merge_triangles)
    assert r is not None
    return r


def _compiled_runs(block: Block, kernel: CompiledKernel) -> Iterator[np.ndarray]:
    n = block.width
    if (view := block.view()) is not None:
        kernel.fold(r := np.zeros((n, n), block.dtype), view)
        yield r
        return
    if (columns := block.columns()) is not None:
        kernel.fold_columns(r := np.zeros((n, n), block.dtype), columns)
        yield r
        return
    slab_rows = kernel.slab_rows(n, block.dtype)
    run_rows = max(slab_rows, kernel.run_rows(block.dtype))
    for start in range(0, block.height, run_rows):
        r = np.zeros((n, n), block.dtype)
        for slab in block.slabs(slab_rows, start, start + run_rows):
            kernel.fold(r, slab)
        yield r


def _lapack_runs(block: Block) -> Iterator[np.ndarray]:
    for start in range(0, block.height, lapack.RUN_ROWS):
        r = np.zeros((block.width, block.width), block.dtype, order="F")
        lapack.fold(r, block.slabs(lapack.TILE_ROWS, start, start + lapack.RUN_ROWS, order="F"))
        if not np.isfinite(r).all():
            block.diagnose()
        yield lapack.with_positive_diagonal(r)
