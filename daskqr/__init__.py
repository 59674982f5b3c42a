"""QR factorization of tall, skinny matrices, as a Dask graph. `daskqr.mpi` has the MPI engine."""

import importlib

from . import old_pickles as _old_pickles  # noqa: F401  (before a pickle asks for one)
from .methods import METHODS as _METHODS, load as _load
from .version import __version__ as __version__

# Loaded on first use, so that an MPI rank does not import Dask, nor `daskqr --help` NumPy. The types are in the .pyi.
_HOMES = _METHODS | {
    "PCA": "models.pca.pca",
    "Fit": "models.regression.fit",
    "GroupFits": "models.regression.by_group",
    "mpi_cluster": "cluster.lifecycle",
    "on_ranks": "cluster.joining",
    "open_matrix": "files.matrix",
    "qr_uppers": "linalg.qr_uppers",
    "show_config": "config",
    "tsqr_r": "graph.reduction",
}
__all__ = [*sorted(_HOMES), "__version__"]


def __getattr__(name: str) -> object:
    if name in ("mpi", "estimators"):
        return importlib.import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = _load(name, _HOMES[name])
    if name in _METHODS:
        from .graph.engine import on_dask

        value = on_dask(value)
    value.__module__ = __name__  # which is what a pickle names
    return globals().setdefault(name, value)


def __dir__() -> list[str]:
    return [*__all__, "mpi"]
