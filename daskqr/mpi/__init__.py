"""The MPI engine. Every rank of the communicator makes the same call, with its own rows. Start at `reduction.py`.

Importing it neither loads MPI nor imports Dask, and a method is loaded on first use. The types are in the .pyi.
"""

from ..methods import METHODS as _METHODS, load as _load
from .binding import on_mpi as _on_mpi
from .operation import pack, qr_uppers_op, triangle_type, unpack
from .reduction import tsqr_r
from .trace import Trace, trace_tree

__all__ = ["Trace", "pack", "qr_uppers_op", "trace_tree", "triangle_type", "tsqr_r", "unpack", *_METHODS]


def __getattr__(name: str) -> object:
    if name not in _METHODS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return globals().setdefault(name, _on_mpi(_load(name, _METHODS[name])))


def __dir__() -> list[str]:
    return __all__
