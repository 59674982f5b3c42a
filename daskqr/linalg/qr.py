"""QR with its tall factor."""

from ..engine import ArraySpec, Engine, Reduction, identity, r_of
from ..hints import Array, Input
from ..rows import Request


def qr(engine: Engine, a: Input, mode: str = "reduced", *, reread: bool = False) -> tuple[Array, Array] | Array:
    """The thin QR factorization, with Q made from Householder factors.

    Q is orthonormal to rounding at any condition number and rank. Computing Q holds
    reflectors as large as `a` until R is known, unless `reread` is set; on MPI, Q is then formed
    in their memory. Computing only R holds none, though `tsqr_r` is quicker.

    Parameters
    ----------
    a : array_like
        Anything that `tsqr_r` takes.
    mode : {"reduced", "r"}
        "r" returns R alone.
    reread : bool
        Read each chunk a second time instead of keeping its reflectors, so that Q can be
        stored without fitting in memory. A chunk that differs the second time is an error,
        and so is an iterator, which cannot start again.

    Returns
    -------
    Q, R : array
        Lazy on Dask, where Q has the row chunks of `a`. R has min(m, n) rows, or n where
        Dask does not know m, and Q has as many columns.
    """
    _check_mode(mode)
    if mode == "r":
        return r_array(engine, engine.reduce(Request(a)))
    q = engine.factor(Request(a, gives_rows=True), reread=reread)
    reduction = q.reduction
    return q.form(engine.small(identity, reduction.summary, reduction.padded), reduction.k), r_array(engine, reduction)


def r_array(engine: Engine, reduction: Reduction) -> Array:
    spec = ArraySpec("tsqr_r", (reduction.k, reduction.n), reduction.dtype)
    return engine.array(spec, r_of, reduction.summary, reduction.padded)


def _check_mode(mode: str) -> None:
    if mode == "complete":
        raise ValueError(
            "mode='complete' is refused: its Q is m by m, which for a tall matrix dwarfs the "
            "matrix itself, and the extra columns say nothing about it. Use mode='reduced'"
        )
    if mode not in ("reduced", "r"):
        raise ValueError(f"mode must be 'reduced' or 'r', not {mode!r}")
