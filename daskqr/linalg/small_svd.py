"""The SVD of R, in any units, with signs that repeat."""

import numpy as np

from ..kernel import Pieces, block_qr, one_blas_thread
from .pivoted import Pivoted, Svd, has_graded_columns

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


def small_svd(r: np.ndarray, k: int | None = None, *, vectors: int | None = None) -> Svd:
    """U, s and Vh of R. With `k`, they are cut to k singular values, or padded with zeros. `vectors` cuts U and Vh."""
    k = min(r.shape) if k is None else k
    vectors = k if vectors is None else vectors
    padded = np.pad(r, ((0, k - len(r)), (0, 0))) if k > len(r) else r
    u, s, vh = Pivoted.of(padded).svd() if has_graded_columns(r) else _plain_svd(padded, vectors)
    return _with_signs(u[: len(r), :vectors], s[:k], vh[:vectors], r.dtype)


def resolved_svd(r: np.ndarray, noise: np.ndarray, *, vectors: int | None = None) -> Svd:
    """The same, without the directions that may be rounding alone. `noise` is the rounding error in each column."""
    if not has_graded_columns(r):
        u, s, vh = small_svd(r, vectors=vectors)
        if s.min(initial=np.inf) > noise.max(initial=0):
            return u, s, vh
    u, s, vh = Pivoted.of(r).without_noise(noise).svd()
    return _with_signs(u[:, :vectors], s, vh[:vectors], r.dtype)


def _with_signs(u: np.ndarray, s: np.ndarray, vh: np.ndarray, dtype: np.dtype) -> Svd:
    u, vh = u.astype(dtype, copy=False), vh.astype(dtype, copy=False)
    columns, peaks = row_peaks(vh)
    return u * np.sign(peaks), s.astype(np.finfo(dtype).dtype, copy=False), turn_rows(vh, columns, peaks)


def _plain_svd(r: np.ndarray, vectors: int) -> Svd:
    if r.shape[1] > _WIDE * len(r) > 0:
        q, upper = block_qr(Pieces.of(r.T))
        if np.isfinite(upper).all():
            u, s, vh = _plain_svd(upper.T, vectors)
            return u, s, np.ascontiguousarray(q.times(vh.T, last=True).T)
    with one_blas_thread:
        u, s, vh = np.linalg.svd(r, full_matrices=False)
    return u, s, vh[:vectors]


def completed(s: np.ndarray, vh: np.ndarray, count: int) -> np.ndarray:
    """Vh with more orthonormal rows, which depend on the span of these alone. `s` has their singular values."""
    if count <= len(vh):
        return vh
    # The largest columns of the matrix come first, or the new rows would pick up their rounding errors.
    order = Pivoted.of(s[: len(vh), None] * vh).order
    others = np.random.default_rng(0).standard_normal((count - len(vh), vh.shape[1]))
    dtype = np.promote_types(vh.dtype, float)
    q, r = block_qr(Pieces([vh.T[order], others.T[order]], dtype, vh.shape[1]))
    added = q.times(np.eye(len(r), dtype=dtype)[:, len(vh) :], last=True)[np.argsort(order)].T
    return np.vstack([vh, turn_rows(added, *row_peaks(added))], dtype=vh.dtype)


def singular_values(r: np.ndarray, k: int | None = None) -> np.ndarray:
    if has_graded_columns(r):
        s = Pivoted.of(r).singular_values().astype(np.finfo(r.dtype).dtype)
    else:
        with one_blas_thread:
            s = np.linalg.svd(r, compute_uv=False)
    return s if k is None else with_zeros(s, k)


def with_zeros(s: np.ndarray, count: int) -> np.ndarray:
    """Cut or padded to that many."""
    return np.pad(s[:count], (0, max(count - len(s), 0)))
