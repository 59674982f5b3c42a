"""Which columns depend on earlier ones, judged on R with its columns scaled to unit length."""

import numpy as np

from ..kernel import column_norms, merge_triangles


def drop_dependent(r: np.ndarray, noise: np.ndarray) -> tuple[list[int], np.ndarray, np.ndarray]:
    """Removes those of the square R's columns that depend on earlier ones. `noise` has an entry for each to test.

    Returns the columns kept, R without the others, and the inverse of the kept triangle. A column
    goes if changing it and the earlier ones by `noise` of their lengths could make it their exact
    combination. The diagonal alone cannot tell: a short column that is the difference of two long
    ones inherits their rounding errors.
    """
    norms = column_norms(r)
    scales = np.exp2(np.floor(np.log2(np.where(norms == 0, 1, norms))))  # exact to divide by
    n = len(noise)
    slack = noise * (norms / scales)[:n]
    r = r / scales
    inverse = np.zeros((n, n), r.dtype)
    kept: list[int] = []
    for column in range(n):
        k = len(kept)
        combination = inverse[:k, :k] @ r[:k, k]
        if r[k, k].real > slack[column] + abs(combination) @ slack[kept]:
            inverse[:k, k], inverse[k, k] = -combination / r[k, k], 1 / r[k, k]
            kept.append(column)
        else:
            r = _without_column(r, k)
    k = len(kept)
    return kept, r * np.append(scales[kept], scales[n:]), inverse[:k, :k] / scales[kept][:, None]


def _without_column(r: np.ndarray, k: int) -> np.ndarray:
    smaller = np.delete(r, k, axis=1)[:-1]
    smaller[k:, k:] = merge_triangles(r[k + 1 :, k + 1 :], r[k : k + 1, k + 1 :])
    return smaller
