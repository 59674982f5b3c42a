"""Keeps BLAS to one thread while any of our tasks is using it."""

import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any


def blas_libraries() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own; only loaded ones are found)

    return _loaded_libraries(True)


@functools.cache
def _loaded_libraries(with_scipy: bool) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@functools.cache
def _controls(per_thread: bool, with_scipy: bool) -> dict[str, tuple[Callable[[], int], Callable[[int], Any]]]:
    """By its path, the getter and setter of each library whose limit is, or is not, one thread's own."""
    controls = {}
    for library in _loaded_libraries(with_scipy).lib_controllers:
        openblas, setter = library.internal_api == "openblas", library.set_num_threads
        own = library.internal_api == "mkl" or (openblas and library.threading_layer == "openmp")
        if openblas and not own:
            # threadpoolctl's setter obeys only the first thread to call it, but any may be last out.
            names = (name.replace("_get_", "_set_") for name in library.check_symbols)
            setter = next(getattr(library.dynlib, name) for name in names if hasattr(library.dynlib, name))
        if own == per_thread:
            controls[library.filepath] = library.get_num_threads, setter
    return controls


class _Limit:
    """The first user in sets the limit, and the last one out lifts it."""

    def __init__(self, per_thread: bool) -> None:
        self._per_thread, self._users = per_thread, 0
        self._before: dict[str, tuple[Callable[[int], Any], int]] = {}

    def enter(self) -> None:
        # SciPy takes longer to import than a small file to factor, so its BLAS is limited only once it is in use.
        with_scipy = hasattr(sys.modules.get("scipy.linalg"), "cython_lapack")
        for path, (get, setter) in _controls(self._per_thread, with_scipy).items():
            if path not in self._before:
                self._before[path] = setter, get()
                setter(1)
        self._users += 1

    def leave(self) -> None:
        self._users -= 1
        while self._users == 0 and self._before:
            setter, count = self._before.popitem()[1]
            setter(count)


class _ThreadLimit(threading.local):
    def __init__(self) -> None:
        self.limit = _Limit(per_thread=True)


class _OneBlasThread:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock, self._process, self._thread = threading.Lock(), _Limit(per_thread=False), _ThreadLimit()

    def __enter__(self) -> None:
        with self._lock:
            self._process.enter()
        self._thread.limit.enter()

    def __exit__(self, *exception: object) -> None:
        self._thread.limit.leave()
        with self._lock:
            self._process.leave()


one_blas_thread = _OneBlasThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=one_blas_thread.reset)
