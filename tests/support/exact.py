"""Answers from the textbook formulas, in mpmath, with so many digits that squaring the condition loses none of ours."""

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.dps = 200
ZERO = mp.mpf(10) ** -150  # of the largest eigenvalue


def exact(values):
    return np.frompyfunc(mp.mpf, 1, 1)(np.asarray(values, float))


def rounded(values):
    return np.asarray(values).astype(float)


def root(values):
    return np.frompyfunc(mp.sqrt, 1, 1)(values)


def inverse(matrix):
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist())


def eigen(gram):
    """The values from the largest, with 0 beyond the rank, and a row of Vh for each, whose peak is positive."""
    values, vectors = mp.eigsy(mp.matrix(gram.tolist()))
    values, vh = np.ravel(values.tolist())[::-1], np.array(vectors.tolist()).T[::-1]
    signs = [mp.sign(row[abs(row).argmax()]) for row in vh]
    return np.where(values > ZERO * values[0], values, mp.zero), vh * np.array(signs)[:, None]


def pseudo_inverse(gram):
    values, vh = eigen(gram)
    return vh[values > 0].T / values[values > 0] @ vh[values > 0]


def centred(a, weights=None):
    """The exact rows less their means, and the means."""
    weights = np.full(len(a), mp.one) if weights is None else weights
    mean = weights @ a / weights.sum()
    return a - mean, mean


def ridge(a, b, alpha, weights):
    """The intercept and the slopes: without a penalty, the shortest."""
    (a, means), (b, mean) = centred(a, weights), centred(b, weights)
    gram = a.T * weights @ a + mp.mpf(alpha) * np.eye(a.shape[1], dtype=int)
    slopes = (inverse if alpha else pseudo_inverse)(gram) @ (a.T * weights @ b)
    return mean - means @ slopes, slopes


def regression(a, b, groups):
    """The coefficients, with the intercept first, and the standard errors of each kind."""
    a = np.c_[np.full(len(a), mp.one), a]
    (m, k), bread = a.shape, inverse(a.T @ a)
    coef = bread @ (a.T @ b)
    residuals, pulls = b - a @ coef, a @ bread
    moves, room, g = pulls * residuals[:, None], 1 - (pulls * a).sum(axis=1), len(set(groups))
    by_group = np.array([moves[groups == each].sum(axis=0) for each in set(groups)])
    variances = {
        "nonrobust": bread.diagonal() * (residuals @ residuals) / (m - k),
        "HC0": (moves**2).sum(axis=0),
        "HC1": (moves**2).sum(axis=0) * m / (m - k),
        "HC2": (moves**2 / room[:, None]).sum(axis=0),
        "HC3": ((moves / room[:, None]) ** 2).sum(axis=0),
        "cluster": (by_group**2).sum(axis=0) * g / (g - 1) * (m - 1) / (m - k),
    }
    return rounded(coef), {kind: rounded(root(each)) for kind, each in variances.items()}
