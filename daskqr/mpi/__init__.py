"""The MPI engine. Every rank of the communicator makes the same call, with its own rows.

Importing it neither loads MPI nor imports Dask.
"""

from .methods import eof, factor, lstsq, orthogonalize, pca, qr, regress, svd, svd_compressed
from .operation import pack, qr_uppers_op, triangle_type, unpack
from .reduction import tsqr_r
from .trace import Trace, trace_tree

__all__ = [
    "Trace",
    "eof",
    "factor",
    "lstsq",
    "orthogonalize",
    "pack",
    "pca",
    "qr",
    "qr_uppers_op",
    "regress",
    "svd",
    "svd_compressed",
    "trace_tree",
    "triangle_type",
    "tsqr_r",
    "unpack",
]
