"""QR and SVD with their tall factor."""

from operator import getitem
from typing import Any

import numpy as np

from ..kernel.local_r import Summary
from ..rows.pairing import paired
from ..solve.spectrum import check_mode, singular_values, small_svd
from .arrays import as_dask, transpose_of
from .peaks import column_peaks, turn_columns
from .reduction import r_array, reduce_shards, tsqr_r
from .shards import shards_of
from .tasks import single_task
from .tree_q import TreeQ


def qr(a: Any, mode: str = "reduced", *, reread: bool = False) -> Any:
    """The thin QR factorization, with Q made from Householder factors.

    Q is orthonormal to rounding at any condition number and rank. Computing Q holds
    reflectors as large as `a` until R is known, unless `reread` is set. Computing only R
    holds none, though `tsqr_r` is quicker.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    mode : {"reduced", "r"}
        "r" returns R alone.
    reread : bool
        Read each chunk a second time instead of keeping its reflectors, so that Q can be
        stored without fitting in memory. A chunk that differs the second time is an error.

    Returns
    -------
    Q, R : dask.array.Array
        Q has the row chunks of `a`, and as many columns as `tsqr_r`'s R has rows.
    """
    check_mode(mode)
    if mode == "r":
        return tsqr_r(a)
    shards = shards_of(paired({"a": a}, gives_rows=True))
    tree = TreeQ(shards, reread=reread)
    return tree.times(single_task(_identity, tree.summary, shards.padded)), r_array(shards, tree.summary)


def _promised_rows(summary: Summary, padded: bool) -> int:
    return int(summary.r.shape[1] if padded else len(summary.r))


def _identity(summary: Summary, padded: bool) -> np.ndarray:
    return np.eye(len(summary.r), _promised_rows(summary, padded), dtype=summary.r.dtype)


def svd(a: Any, *, compute_uv: bool = True, reread: bool = False) -> Any:
    """The thin singular value decomposition, from the SVD of R.

    A wide array goes through its transpose. Memory use is that of `qr`, or of `tsqr_r` for
    the singular values alone.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    compute_uv : bool
        If false, return `s` alone.
    reread : bool
        As in `qr`.

    Returns
    -------
    U, s, Vh : dask.array.Array
        U has the row chunks of `a`. The largest entry of each row of Vh is real and positive.
    """
    a = paired({"a": a}, gives_rows=compute_uv)["a"]
    wide = a.shape[0] < a.shape[1]
    shards = shards_of({"a": transpose_of(a) if wide else a}, transposed=wide)
    k, real = shards.r_rows, np.finfo(shards.dtype).dtype
    if not compute_uv:
        return single_task(_singular_values, reduce_shards(shards), shards.padded, shape=(k,), dtype=real)

    tree = TreeQ(shards, reread=reread)
    small = single_task(_small_svd, tree.summary, shards.padded)
    u = tree.times(single_task(getitem, small, 0))
    s = single_task(getitem, small, 1, name="s", shape=(k,), dtype=real)
    vh = single_task(getitem, small, 2, name="vh", shape=(k, shards.n), dtype=shards.dtype)
    if not wide:
        return u, s, vh
    # The signs now follow the long factor, so all of it is seen before any of it is final.
    peaks = column_peaks(u)
    if reread:
        u = tree.times(single_task(_left_factor, small, peaks))
    short = single_task(_turned_transpose, vh, peaks, shape=(k, k), dtype=shards.dtype)
    return short.rechunk({0: as_dask(a).chunks[0]}), s, turn_columns(u, peaks).T


def _left_factor(small: tuple[np.ndarray, ...], wait_for: Any) -> np.ndarray:
    return small[0]


def _turned_transpose(vh: np.ndarray, peaks: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    return np.asarray(vh.T * np.sign(peaks[1]))


def _singular_values(summary: Summary, padded: bool) -> np.ndarray:
    return singular_values(summary.r, _promised_rows(summary, padded))


def _small_svd(summary: Summary, padded: bool) -> tuple[np.ndarray, ...]:
    return small_svd(summary.r, _promised_rows(summary, padded))
