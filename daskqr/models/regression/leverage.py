"""Rows of high leverage, such as one with an outlier.

The fit passes so close to such a row that both its residual and 1 - leverage cancel, and the first pass has rounded
the other rows to its size. So the fit is made again, from these few rows stacked on R of all the others. With
pivoting on rows and columns, Householder's QR keeps the digits of small rows beside large ones (Powell and Reid),
and the columns that complete its Q give residuals and 1 - leverage without a subtraction.
"""

from typing import NamedTuple

import numpy as np

from ...kernel import column_norms, norm, solve_triangular, square
from ...linalg.dependence import drop_dependent
from .scores import r_of_rows

# A row that is fitted exactly has no more room than rounding gives it, which is far less than this.
_MOST_ROOM_OF_EXACT_FIT = 1e-4


class Solution(NamedTuple):
    """Least squares in an orthonormal basis Q of the columns: a = Q r, z = Q^H b, and `inverse` is that of r."""

    r: np.ndarray
    inverse: np.ndarray
    z: np.ndarray
    coef: np.ndarray
    residual: float


class HighRows(NamedTuple):
    """Their rows of Q, their residuals, and their room, which is 1 - leverage."""

    q: np.ndarray
    residuals: np.ndarray
    room: np.ndarray


def refit(high: np.ndarray, r_of_others: np.ndarray) -> tuple[Solution, HighRows]:
    """Both have the columns of the coefficients, and then b."""
    from scipy.linalg import lu, qr

    stacked = np.vstack([high, r_of_others])
    k, scales = stacked.shape[1] - 1, _usual_sizes(high[:, :-1], r_of_others[:, :-1])
    a, b = stacked[:, :-1] / scales, stacked[:, -1]

    # LAPACK's QR pivots on columns alone, so elimination chooses the rows.
    columns = qr(a, mode="r", pivoting=True)[1]
    places = lu(a[:, columns], p_indices=True)[0]
    q, triangle = qr(a[np.ix_(np.argsort(places), columns)])
    q, triangle, back = q[places], triangle[:k], np.argsort(columns)

    z, beyond = np.split(q.conj().T @ b, [k])
    coef = solve_triangular(triangle, z)[back] / scales
    inverse = solve_triangular(triangle, np.eye(k))[back] / scales[:, None]
    within, complement = np.hsplit(q[: len(high)], [k])
    return (
        Solution(triangle[:, back] * scales, inverse, z, coef, norm(beyond)),
        HighRows(within, complement @ beyond, column_norms(complement.T) ** 2),
    )


def _usual_sizes(high: np.ndarray, r_of_others: np.ndarray) -> np.ndarray:
    """Of each column, without its outliers. One that has nothing else is made to stand out, and so is a pivot."""
    sizes = column_norms(r_of_others)
    return np.where(sizes > 0, sizes, column_norms(high) * 1e-30)


def exactly_fitted(high: np.ndarray, room: np.ndarray, r_of_others: np.ndarray, noise: np.ndarray) -> int | None:
    """The position of a high row without which some column would depend on the others, if there is one."""
    for i in np.argsort(room):
        if room[i] > _MOST_ROOM_OF_EXACT_FIT:
            break
        without = square(r_of_rows(np.vstack([np.delete(high, i, axis=0), r_of_others])))
        if len(drop_dependent(without, noise)[0]) < len(noise):
            return int(i)
    return None
