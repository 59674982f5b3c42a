"""QR factorization of tall, skinny matrices, as a Dask graph. `daskqr.mpi` has the MPI engine."""

import importlib
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from . import mpi as mpi
    from .cluster import mpi_cluster
    from .config import show_config
    from .graph.factors import qr, svd
    from .graph.fitting import lstsq, pca, regress
    from .graph.reduction import tsqr_r
    from .solve.components import PCA
    from .solve.regression import Fit
    from .solve.triangles import qr_uppers

__all__ = [
    "PCA",
    "Fit",
    "__version__",
    "lstsq",
    "mpi_cluster",
    "pca",
    "qr",
    "qr_uppers",
    "regress",
    "show_config",
    "svd",
    "tsqr_r",
]

# Loaded on first use, so that an MPI rank does not import Dask, nor `daskqr --help` NumPy.
_HOMES = {
    "PCA": "solve.components",
    "Fit": "solve.regression",
    "lstsq": "graph.fitting",
    "mpi_cluster": "cluster",
    "pca": "graph.fitting",
    "qr": "graph.factors",
    "qr_uppers": "solve.triangles",
    "regress": "graph.fitting",
    "show_config": "config",
    "svd": "graph.factors",
    "tsqr_r": "graph.reduction",
}

if not TYPE_CHECKING:  # or type checkers would accept any misspelt name

    def __getattr__(name: str) -> Any:
        if name == "mpi":
            return importlib.import_module(".mpi", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
        return value


def __dir__() -> list[str]:
    return [*__all__, "mpi"]
