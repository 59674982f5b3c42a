"""What daskqr runs on, for bug reports and benchmark records."""

import platform
from importlib import metadata
from typing import Any

from .kernel import available_kernels, blas_libraries, kernel_name
from .system import cpu_name
from .version import __version__

_PACKAGES = ("numpy", "scipy", "dask", "distributed", "dask-mpi", "mpi4py")


def configuration() -> dict[str, Any]:
    from dask.system import cpu_count

    return {
        "daskqr": __version__,
        "kernel": kernel_name(),
        "available_kernels": available_kernels(),
        "blas": sorted(
            " ".join(filter(None, (lib["internal_api"], lib["version"], lib.get("architecture"))))
            for lib in blas_libraries().info()
        ),
        "cpu": cpu_name(),
        "cores": cpu_count(),
        "python": platform.python_version(),
        **{package: _version_of(package) for package in _PACKAGES},
    }


def show_config() -> None:
    """Print the kernel in use, the BLAS and the versions. It does not initialise MPI."""
    for key, value in configuration().items():
        label = "BLAS" if key == "blas" else key.replace("_", " ")
        print(f"{label + ':':19}{', '.join(value) if isinstance(value, list) else value}")


def _version_of(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
