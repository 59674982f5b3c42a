"""Joining a Dask cluster that is already up."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import CancelledError

from distributed import Client

from ..version import __version__
from .quiet import silence

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 60


@contextlib.contextmanager
def connected(address: str) -> Iterator[Client]:
    silence()  # Dask would repeat our errors, at length
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except OSError:
        raise OSError(f"no scheduler answered at {address} within {_CONNECT_SECONDS} s; check the address") from None
    with client:
        try:
            client.wait_for_workers(1, _WORKER_SECONDS)
            _check_installed(client)
            yield client
        except CancelledError:
            raise OSError(f"lost the scheduler at {address}, or it cancelled the job; see its log") from None


def _check_installed(client: Client) -> None:
    """A worker without daskqr dies on its first task, and Dask would wait for another."""

    def version() -> str:  # nested, so that it travels as code and needs no daskqr
        try:
            return f"daskqr {__import__('daskqr').__version__}"
        except (ImportError, AttributeError):
            return "no daskqr"

    found = {"the scheduler": client.run_on_scheduler(version)}
    found |= {f"the worker at {address}": each for address, each in client.run(version).items()}
    for where, each in found.items():
        if each != f"daskqr {__version__}":
            raise RuntimeError(f"{where} has {each}, but this is daskqr {__version__}; install the same version there")
