"""The R of a Fit up to 0.3.0, which was pickled as the bytes of its CPU's long double.

Nothing says which CPU that was, and x86 leaves junk in 6 of the 16 bytes, which may look like ARM's exponent.
So we read the bytes in each way, and take the triangle that agrees with the numbers that the fit saved beside it.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..kernel import column_norms, dense_r, narrowed, norm, rounded_to_portable
from ..models.fitted import FitState
from ..models.regression.design import Design
from ..text import warn

_BIAS, _EXPONENT_MASK = 16383, 0x7FFF  # of both encodings
_TOLERANCE = 1e-9  # far above rounding, while a wrong reading has no digit right


def with_decoded_r(state: FitState, intercept: bool, coef: np.ndarray, residual_std: float) -> FitState:
    def state_with(r: np.ndarray) -> FitState:
        return state._replace(summary=state.summary._replace(r=r))

    def agrees(r: np.ndarray, *, by_coef: bool) -> bool:
        return _agrees(state_with(narrowed(r)), intercept, coef, residual_std, by_coef=by_coef)

    with np.errstate(all="ignore"):
        triangles = list(filter(_is_triangle, _readings(state.summary.r)))
        found = [r for r in triangles if agrees(r, by_coef=True)]
        if not found and (np.isinf(coef) | (abs(coef) < np.finfo(float).tiny)).any():  # one left double's range
            found = [r for r in triangles if agrees(r, by_coef=False)]
    is_certain = all(np.array_equal(narrowed(r), narrowed(found[0])) for r in found)
    if not found or not (is_certain or found[0] is state.summary.r):
        raise ValueError(
            "this fit holds long doubles that cannot be recognised as those of x86, of ARM or of this machine; "
            "load it on the kind of machine that saved it and pickle it again, or if it is damaged, make a new fit"
        )
    if not is_certain:  # as for a response of zeros, which any triangle fits
        warn(
            "this old fit does not show which CPU saved it. Its numbers and predict are right, but update is "
            "right only if that was of this machine's kind; if not, load it there and pickle it again"
        )
    return state_with(rounded_to_portable(found[0]))


def _readings(r: np.ndarray) -> Iterator[np.ndarray]:
    yield r  # as this machine reads it, which may be in a third way
    low, high = np.frombuffer(r.tobytes(), "<u8").reshape(-1, 2).T
    for decoded in (_from_x86, _from_quad):
        yield decoded(low, high).view(r.dtype).reshape(r.shape)


def _from_x86(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """From the lowest bit up: 64 of significand, 15 of exponent, the sign, and padding."""
    return _number(high >> 15 & 1, np.ldexp(low.astype("g"), -63), high & _EXPONENT_MASK)


def _from_quad(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """IEEE's, as on ARM Linux: 112 bits of fraction, 15 of exponent, and the sign. The leading 1 is implied."""
    exponent = high >> 48 & _EXPONENT_MASK
    fraction = np.ldexp((high % 2**48).astype("g"), -48) + np.ldexp(low.astype("g"), -112)
    return _number(high >> 63, (exponent > 0) + fraction, exponent)


def _number(sign: np.ndarray, significand: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    return np.ldexp(np.where(sign, -significand, significand), exponent.astype(np.int32).clip(1) - _BIAS)


def _is_triangle(r: np.ndarray) -> bool:
    """One that a Fit can hold."""
    return bool(np.isfinite(narrowed(r)).all() and not np.tril(r, -1).any() and (r.diagonal().real >= 0).all())


def _agrees(state: FitState, intercept: bool, coef: np.ndarray, residual_std: float, *, by_coef: bool) -> bool:
    """Whether R leaves the fit's residual, from the fit's coefficients or from its own, and has no empty column."""
    used, is_estimated = Design.of(state, intercept).used, ~np.isnan(coef)
    if len(used) != len(coef):
        return False
    r = state.summary.r[:, [*np.compress(is_estimated, used), -1]]
    if by_coef:
        terms = r * np.append(coef[is_estimated], -1)
        own_residual = norm(terms.sum(axis=1))
    else:
        terms, own_residual = r[:, -1:], abs(dense_r(r)[-1, -1])
    residual = residual_std * math.sqrt(state.summary.n_rows - is_estimated.sum())
    allowed = (_TOLERANCE * column_norms(terms)).sum() + np.finfo(float).tiny
    return bool(r[:, :-1].any(axis=0).all() and abs(own_residual - residual) <= allowed < math.inf)
