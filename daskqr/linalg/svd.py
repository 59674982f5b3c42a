"""The exact SVD: all of it from the tree's Q, or its leading part from a second pass."""

import math
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from operator import getitem
from typing import Any

import numpy as np

from ..engine import ArraySpec, Engine, Passes, Reduction, after_dropping, changed_error, promised_rows
from ..hints import Array, Input, Small
from ..kernel import Summary, column_norms, resolved_inverse
from ..rows import Request
from .lost_digits import checked_svd, warn_of_false_modes
from .small_svd import singular_values, small_svd

_SLOW_SVD_COLUMNS = 500
# Rounding leaves R of a @ v within about 30 eps of the singular values, relative to the norm of a.
_MOST_DRIFT = 1000


def svd(
    engine: Engine,
    a: Input,
    *,
    k: int | None = None,
    weights: Input | None = None,
    compute_uv: bool = True,
    reread: bool = False,
    coerce_signs: bool = True,
    full_matrices: bool = False,
) -> tuple[Array, Array, Array] | Array:
    """The thin singular value decomposition, or its first `k` terms, from the SVD of R.

    It is exact, and U is orthonormal to rounding at any condition number. On Dask, a wide array
    without weights goes through its transpose. Memory use is that of `qr`, or of `tsqr_r` for the
    singular values alone. `svd_compressed` is quicker where `a` has thousands of columns.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    k : int, optional
        How many singular values to keep. Only as many columns of U are formed, from ``a @ V``.
    weights : array_like, optional
        One per row, not negative. ``a = U @ diag(s) @ Vh`` still holds, and U is orthonormal in
        their inner product: ``U.conj().T @ diag(weights) @ U`` is the identity.
    compute_uv : bool
        If false, return `s` alone.
    reread : bool
        As in `qr`. With `k` or `weights`, a change between the reads is an error if it moves the
        singular values.
    coerce_signs : bool
        Dask's. It has no effect, since the signs are always fixed.
    full_matrices : False
        As in Dask, there is only the thin decomposition.

    Returns
    -------
    U, s, Vh : array
        Lazy on Dask, where U has the row chunks of `a`. The largest entry of each row of Vh is
        real and positive.
    """
    if full_matrices and compute_uv:
        raise ValueError(
            "full_matrices=True is refused: its U is m by m, which for a tall matrix dwarfs the matrix itself. "
            "Pass full_matrices=False"
        )
    if k is not None:
        check_count("k", k)
    request = Request(a, weights=weights, gives_rows=compute_uv)
    request = replace(request, check=lambda layout: check_k(k or 0, layout.width, "singular values"))
    if not compute_uv:
        reduction = engine.reduce(request, either_way=weights is None)
        spec = s_spec(_count(k, reduction), reduction.dtype)
        return engine.array(spec, _singular_values, reduction.summary, reduction.padded, k, engine.warn)
    if k is None and weights is None:
        return _whole(engine, request, reread)

    passes = engine.passes(request, reread=reread, either_way=weights is None)
    reduction = passes.reduce()
    count = _count(k, reduction)
    small = engine.small(_leading, reduction.summary, reduction.padded, k, engine.warn, once=True)
    s, vh = singular_arrays(engine, small, count, reduction.n, reduction.dtype)
    u = left_vectors(engine, passes, engine.small(_columns_of_v, small), count, engine.small(getitem, small, 0))
    return passes.turned_back(u, s, vh) if passes.turned_back else (u, s, vh)


def _whole(engine: Engine, request: Request, reread: bool) -> tuple[Array, Array, Array]:
    q = engine.factor(request, reread=reread, either_way=True)
    reduction = q.reduction
    # Once, because U must be made from the same left factor everywhere.
    small = engine.small(_small_svd, reduction.summary, reduction.padded, engine.warn, once=True)
    z: Small[np.ndarray] = engine.small(getitem, small, 0)
    s, vh = singular_arrays(engine, small, reduction.k, reduction.n, reduction.dtype)
    if q.turned_back:
        return q.turned_back(z, s, vh)
    return q.form(z, reduction.k, slow_z=reduction.k >= _SLOW_SVD_COLUMNS), s, vh


def left_vectors(
    engine: Engine, passes: Passes, v: Small[np.ndarray] | None, count: int, s: Small[np.ndarray]
) -> Array:
    """U, as Q of the rows times `count` right singular vectors. `s` has all the singular values.

    Dividing by s instead would leave U as far from orthonormal as eps times the condition number.
    """
    q = passes.product(v, count)
    small = engine.small(_factors_of_u, q.reduction.summary, s, once=True)
    return passes.unweighted(q, engine.small(getitem, small, 1)).form(engine.small(getitem, small, 0), count)


def _factors_of_u(summary: Summary, s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    r, info = summary.r, np.finfo(summary.r.dtype)
    most = _MOST_DRIFT * info.eps * column_norms(s[:, None].astype(float))[0] + info.tiny
    if len(r) < r.shape[1] or abs(r - np.diag(s[: len(r)])).max(initial=0) > most:
        raise changed_error()
    return np.eye(len(r), dtype=r.dtype), resolved_inverse(r)


def singular_arrays(
    engine: Engine, small: Small[tuple[np.ndarray, ...]], k: float, n: float, dtype: np.dtype
) -> tuple[Array, Array]:
    """s and Vh, from a small value that has them second and third."""
    return (
        engine.array(s_spec(k, dtype), getitem, small, 1),
        engine.array(ArraySpec("vh", (k, n), dtype), getitem, small, 2),
    )


def s_spec(k: float, dtype: np.dtype) -> ArraySpec:
    return ArraySpec("s", (k,), np.finfo(dtype).dtype)


def check_count(name: str, count: object, least: int = 1) -> None:
    if not isinstance(count, Integral) or isinstance(count, bool) or int(count) < least:
        raise ValueError(f"{name} must be a whole number from {least}, not {count!r}")


def check_k(k: int, size: float, what: str) -> None:
    if k > size:
        raise ValueError(f"k is {k}, but there are only {size:,} {what}; pass a smaller k")


def check_k_of_rows(k: int, summary: Summary) -> None:
    check_k(k, summary.n_rows, f"rows that count{after_dropping(summary)}")


def _count(k: int | None, reduction: Reduction) -> Any:
    if k is not None and not math.isnan(reduction.k):
        check_k(k, reduction.k, "singular values")
    return reduction.k if k is None else int(k)


def _singular_values(summary: Summary, padded: bool, k: int | None, warn: Callable[[str], None]) -> np.ndarray:
    if k is not None:
        check_k(k, len(summary.r), "singular values")
    s = singular_values(summary.r, k or promised_rows(summary, padded))
    warn_of_false_modes(summary.r, s, warn)
    return s


def _small_svd(summary: Summary, padded: bool, warn: Callable[[str], None]) -> tuple[np.ndarray, ...]:
    return checked_svd(summary.r, promised_rows(summary, padded), warn)


def _leading(summary: Summary, padded: bool, k: int | None, warn: Callable[[str], None]) -> tuple[np.ndarray, ...]:
    """All the singular values, the first k, and their rows of Vh."""
    count = k or promised_rows(summary, padded)
    check_k(count, summary.r.shape[1], "singular values")
    check_k_of_rows(count, summary)
    _, s, vh = small_svd(summary.r, vectors=count)
    warn_of_false_modes(summary.r, s[:count], warn)
    return s, s[:count], vh


def _columns_of_v(small: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.ascontiguousarray(small[2].conj().T)
