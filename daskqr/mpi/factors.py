"""QR and SVD with their tall factor."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..solve.spectrum import check_mode, singular_values, small_svd
from .agreement import Call
from .rows import LocalRows
from .tree_q import TreeQ, reduce_blocks


def qr(local: Any, mode: str = "reduced", *, reread: bool = False, out: Any = None, comm: Any = None) -> Any:
    """`daskqr.qr` for rows spread over the ranks. Collective.

    Parameters
    ----------
    local : array_like or iterator
        This rank's rows, as in `tsqr_r`.
    mode : {"reduced", "r"}
        "r" returns R alone.
    reread : bool
        Read `local` a second time instead of keeping reflectors as large as it. It must then
        be an array, or an iterable that can start again.
    out : array_like, optional
        Where this rank's rows of Q go, a block at a time: a memmap or a Zarr array, say.
    comm : mpi4py.MPI.Intracomm, optional

    Returns
    -------
    Q, R : numpy.ndarray
        This rank's rows of Q, or `out`; and all of R, of shape (min(m, n), n).
    """
    call = Call("qr", comm, mode=mode)
    call.agreed(lambda: check_mode(mode))
    if mode == "r":
        return reduce_blocks(call, LocalRows(call.facts, local)).r
    tree = _tree(call, local, reread)
    r = tree.summary.r
    return _tall_factor(call, tree, np.eye(len(r), dtype=r.dtype), out), r


def svd(local: Any, *, compute_uv: bool = True, reread: bool = False, out: Any = None, comm: Any = None) -> Any:
    """`daskqr.svd` for rows spread over the ranks. Collective.

    It returns this rank's rows of U, and all of s and Vh; or s alone. The other arguments are
    those of `qr`.
    """
    call = Call("svd", comm, compute_uv=compute_uv)
    if not call.agreed(lambda: bool(compute_uv)):
        return singular_values(reduce_blocks(call, LocalRows(call.facts, local)).r)
    tree = _tree(call, local, reread)
    u, s, vh = small_svd(tree.summary.r)
    return _tall_factor(call, tree, u, out), *tree.from_root(s, vh)


def _tree(call: Call, local: Any, reread: bool) -> TreeQ:
    def check_repeatable() -> None:
        if reread and isinstance(local, Iterator):
            raise TypeError("reread=True reads the rows twice, which an iterator cannot do; pass an array or a list")

    call.agreed(check_repeatable)
    return TreeQ(call, LocalRows(call.facts, local, whole=not reread, gives_rows=True), reread=reread)


def _tall_factor(call: Call, tree: TreeQ, z: np.ndarray, out: Any) -> Any:
    products, shape = tree.products(z), (tree.local_rows, z.shape[1])

    def collect() -> Any:
        if out is not None and (tuple(out.shape) != shape or not np.can_cast(z.dtype, out.dtype)):
            raise ValueError(f"out must have shape {shape} and hold {z.dtype}, not {out.shape} and {out.dtype}")
        target, row = np.empty(shape, z.dtype) if out is None else out, 0
        for block in products:
            if out is None and block.shape == shape:
                target = block
            else:
                target[row : row + len(block)] = block
            row += len(block)
        return target

    return call.agreed(collect)
