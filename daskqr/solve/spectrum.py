"""The SVD of R, with signs that repeat."""

import numpy as np

from ..kernel.blas_threads import one_blas_thread
from ..kernel.local_q import block_qr
from ..kernel.pieces import Pieces

_WIDE = 8  # from here on our QR of the transpose, first, saves LAPACK time and copies


def row_peaks(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The column and value of each row's largest entry: the first, among equals."""
    if matrix.size == 0:
        return np.zeros(len(matrix), int), np.zeros(len(matrix), matrix.dtype)
    columns = np.array([abs(row).argmax() for row in matrix])  # by rows, since the matrix may be large
    return columns, matrix[np.arange(len(matrix)), columns]


def turn_rows(matrix: np.ndarray, columns: np.ndarray, peaks: np.ndarray) -> np.ndarray:
    """Turns each row so that its peak is real and positive. Peaks may lie outside `matrix`."""
    turned = matrix * np.sign(peaks).conj()[:, None]
    inside = np.flatnonzero((columns >= 0) & (columns < matrix.shape[1]))
    turned[inside, columns[inside]] = abs(peaks[inside])
    return np.asarray(turned)


def small_svd(
    r: np.ndarray, k: int | None = None, *, vectors: int | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """U, s and Vh of R. With `k`, they are cut to k singular values, or padded with zeros. `vectors` cuts U and Vh."""
    k = min(r.shape) if k is None else k
    vectors = k if vectors is None else vectors
    u, s, vh = _svd(np.pad(r, ((0, k - len(r)), (0, 0))) if k > len(r) else r, vectors)
    columns, peaks = row_peaks(vh)
    return u[: len(r), :vectors] * np.sign(peaks), s[:k], turn_rows(vh, columns, peaks)


def _svd(r: np.ndarray, vectors: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    if r.shape[1] > _WIDE * len(r) > 0:
        q, upper = block_qr(Pieces.of(r.T))
        if np.isfinite(upper).all():
            u, s, vh = _svd(upper.T, vectors)
            return u, s, np.ascontiguousarray(q.times(vh.T, last=True).T)
    with one_blas_thread:
        u, s, vh = np.linalg.svd(r, full_matrices=False)
    return u, s, vh[:vectors]


def completed(vh: np.ndarray, count: int) -> np.ndarray:
    """With more orthonormal rows, which depend on the span of these alone."""
    others = np.random.default_rng(0).standard_normal((count - len(vh), vh.shape[1]))
    q, r = block_qr(Pieces([vh.T, others.T], others.dtype, vh.shape[1]))
    added = q.times(np.eye(len(r))[:, len(vh) :], last=True).T
    return np.vstack([vh, turn_rows(added, *row_peaks(added))], dtype=vh.dtype)


def singular_values(r: np.ndarray, k: int | None = None) -> np.ndarray:
    with one_blas_thread:
        s = np.linalg.svd(r, compute_uv=False)
    return s if k is None else np.pad(s[:k], (0, max(k - len(s), 0)))
