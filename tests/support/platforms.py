"""Tests that some platforms cannot run. Linux, on x86-64 and on aarch64, runs them all."""

import sys

import numpy as np
import pytest

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it tests what only Linux has")
needs_16_byte_floats = pytest.mark.skipif(
    np.dtype("g").itemsize != 16, reason="NumPy cannot unpickle the long doubles of fits up to 0.3.0 on this platform"
)
