"""Keeps BLAS to one thread while any of our tasks is using it."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from threadpoolctl import LibController, ThreadpoolController


def blas_libraries() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (SciPy brings a BLAS of its own; only loaded ones are found)

    return _loaded_libraries(True)


@functools.cache
def _loaded_libraries(with_scipy: bool) -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _Control(NamedTuple):
    """One library's count of threads. With `per_thread`, each thread that calls the library has its own count."""

    get: Callable[[], int]
    set: Callable[[int], object]
    per_thread: bool


@functools.cache
def _controls(with_scipy: bool) -> dict[str, _Control]:
    """By each library's path."""
    return {library.filepath: _control(library) for library in _loaded_libraries(with_scipy).lib_controllers}


def _control(library: "LibController") -> _Control:
    """OpenBLAS and MKL are told through their own C functions, since what threadpoolctl does varies with its version.

    Older ones set every count for the whole process. From 3.8, only the first thread to set OpenBLAS's count is
    obeyed, though any of our threads may be the last one out.
    """
    description = library.info()
    functions = ctypes.CDLL(description["filepath"])  # it is loaded already, and so is its OpenMP
    for getter, setter, per_thread in _function_names(description["internal_api"], description.get("threading_layer")):
        if hasattr(functions, getter) and hasattr(functions, setter):
            return _Control(functions[getter], functions[setter], per_thread)
    return _Control(library.get_num_threads, library.set_num_threads, per_thread=False)


def _function_names(api: str, threading_layer: str | None) -> list[tuple[str, str, bool]]:
    """The names that the getter and setter may have, and whether their count is one thread's own."""
    if api == "mkl":
        return [("MKL_Get_Max_Threads", "MKL_Set_Num_Threads_Local", True)]
    if api != "openblas":
        return []
    if threading_layer == "openmp":
        return [("omp_get_max_threads", "omp_set_num_threads", True)]
    # The wheels of NumPy and SciPy add a prefix, and builds with 64-bit integers a suffix.
    return [
        (f"{prefix}openblas_get_num_threads{suffix}", f"{prefix}openblas_set_num_threads{suffix}", False)
        for prefix in ("", "scipy_")
        for suffix in ("", "64_", "_64")
    ]


class _Limit:
    """The first user in sets the limit, and the last one out lifts it."""

    def __init__(self, per_thread: bool) -> None:
        self._per_thread, self._users = per_thread, 0
        self._before: dict[str, tuple[Callable[[int], object], int]] = {}

    def enter(self) -> None:
        # SciPy takes longer to import than a small file to factor, so its BLAS is limited only once it is in use.
        with_scipy = hasattr(sys.modules.get("scipy.linalg"), "cython_lapack")
        unlimited = {
            path: control
            for path, control in _controls(with_scipy).items()
            if control.per_thread == self._per_thread and path not in self._before
        }
        # All are read before any is set, since two libraries may share one OpenMP.
        self._before |= {path: (control.set, control.get()) for path, control in unlimited.items()}
        for control in unlimited.values():
            control.set(1)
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
