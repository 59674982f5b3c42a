"""Which kernel serves a matrix: a compiled build, or LAPACK."""

import functools
import math
import os
import platform
import sys
import warnings

import numpy as np

from .compiled import CompiledKernel, builds

# The portable build has 128-bit vectors. On x86 BLAS has wider ones, and LAPACK wins from here on. On NEON it has not.
_PORTABLE_MOST_COLUMNS = math.inf if platform.machine() in ("aarch64", "arm64") else 40


def available_kernels() -> list[str]:
    return [*builds(), "lapack"]


def kernel_name() -> str:
    """DASKQR_KERNEL, or else the fastest that this CPU runs."""
    return _resolve(os.environ.get("DASKQR_KERNEL", ""))[0]


def compiled_kernel(n: int, dtype: np.dtype) -> CompiledKernel | None:
    """The compiled kernel for n columns of `dtype`, or None where LAPACK serves."""
    forced = os.environ.get("DASKQR_KERNEL", "")
    name, kernel = _resolve(forced)
    if dtype.kind == "c" or (name == "portable" and not forced and n > _PORTABLE_MOST_COLUMNS):
        return None
    return kernel


def kernel_for(m: int, n: int, dtype: np.dtype) -> CompiledKernel | None:
    """The same for a block. A complex one is taken as 2n real columns, which costs no more flops.

    The real R, read as n complex columns again, then has the block's R. That step pays only on a tall block.
    """
    if dtype.kind == "c":
        return compiled_kernel(2 * n, np.finfo(dtype).dtype) if m >= 8 * n > 0 else None
    return compiled_kernel(n, dtype) if m >= n > 0 else None


@functools.cache
def _resolve(forced: str) -> tuple[str, CompiledKernel | None]:
    available = available_kernels()
    name = forced.strip().lower() or available[0]
    if name not in available:
        raise ValueError(
            f"DASKQR_KERNEL={forced!r} is not a kernel that this machine has; "
            f"unset it, or choose from {', '.join(available)}"
        )
    if name != "lapack":
        return name, CompiledKernel(name)
    if not forced:
        cure = (
            "It cannot be built on Windows itself: install daskqr under WSL, with GCC or Clang"
            if sys.platform == "win32"
            else "Reinstall with a C++17 compiler (GCC or Clang)"
        )
        warnings.warn(
            "daskqr's compiled kernel is not installed, so the slower LAPACK path is used. "
            f"{cure}, or set DASKQR_KERNEL=lapack to silence this.",
            RuntimeWarning,
            stacklevel=1,
        )
    return name, None
