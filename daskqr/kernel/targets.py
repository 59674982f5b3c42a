"""R of [a b] for a wide b, which a's reflectors are applied to, but which is not itself factored.

Below Q^H b, one row of norms takes the place of b's own triangle. For one column, the two are the same.
"""

from collections.abc import Iterator

import numpy as np

from .block import Block
from .local_q import block_qr, stack_qr

# Up to this width, and a quarter of a's, factoring b as well costs less than keeping a's reflectors.
MOST_FACTORED = 8
_SLAB_BYTES = 8 << 20


def is_carried(width: float, n_targets: float) -> bool:
    """Whether the last `n_targets` of those columns go unfactored."""
    return n_targets > MOST_FACTORED and 5 * n_targets > width


def factored_columns(width: int, n_targets: int) -> int:
    return width - n_targets if is_carried(width, n_targets) else width


def carried_triangles(block: Block) -> Iterator[np.ndarray]:
    """R of some rows at a time, so that the reflectors stay small."""
    n = block.width - block.n_targets
    step = max(_SLAB_BYTES // max(n * block.dtype.itemsize, 1), 16 * n)
    for start in range(0, max(block.height, 1), step):
        rows = block.rows(start, start + step)
        q, r = block_qr(rows.columns(0, n))
        if not np.isfinite(r).all() or not np.isfinite(projection := q.project(rows.columns(n, block.width))).all():
            block.diagnose()
        yield beside(r, projection)


def merge_carried(first: np.ndarray, second: np.ndarray, n_targets: int) -> np.ndarray:
    n = first.shape[1] - n_targets
    q, r = stack_qr([first[:n, :n], second[:n, :n]])
    padded = [np.pad(each[:, n:], ((0, int(len(each) <= n)), (0, 0))) for each in (first, second)]
    return beside(r, q.join(padded))


def beside(r: np.ndarray, projection: np.ndarray) -> np.ndarray:
    """With fewer rows than columns, a leaves nothing of b, and there is no row of norms."""
    k, n = r.shape
    return np.hstack([np.pad(r, ((0, 1), (0, 0))), projection])[: k + (k == n)]
