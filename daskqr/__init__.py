"""QR factorization of tall, skinny matrices, as a Dask graph. `daskqr.mpi` has the MPI engine."""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from . import estimators as estimators
    from . import mpi as mpi
    from .cluster import mpi_cluster, on_ranks
    from .config import show_config
    from .files.matrix import open_matrix
    from .graph.methods import eof, factor, lstsq, orthogonalize, pca, qr, regress, svd, svd_compressed
    from .graph.reduction import tsqr_r
    from .solve.components import PCA
    from .solve.regression import Fit
    from .solve.triangles import qr_uppers

__all__ = [
    "PCA",
    "Fit",
    "__version__",
    "eof",
    "factor",
    "lstsq",
    "mpi_cluster",
    "on_ranks",
    "open_matrix",
    "orthogonalize",
    "pca",
    "qr",
    "qr_uppers",
    "regress",
    "show_config",
    "svd",
    "svd_compressed",
    "tsqr_r",
]

# Loaded on first use, so that an MPI rank does not import Dask, nor `daskqr --help` NumPy.
_HOMES = {
    "PCA": "solve.components",
    "Fit": "solve.regression",
    "eof": "graph.methods",
    "factor": "graph.methods",
    "lstsq": "graph.methods",
    "mpi_cluster": "cluster",
    "on_ranks": "cluster",
    "open_matrix": "files.matrix",
    "orthogonalize": "graph.methods",
    "pca": "graph.methods",
    "qr": "graph.methods",
    "qr_uppers": "solve.triangles",
    "regress": "graph.methods",
    "show_config": "config",
    "svd": "graph.methods",
    "svd_compressed": "graph.methods",
    "tsqr_r": "graph.reduction",
}

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name in ("mpi", "estimators"):
            return importlib.import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "mpi"]
