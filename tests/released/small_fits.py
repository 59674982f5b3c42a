"""Fits whose R is in long double. Run under a release, this script made its `fits-CPU.pickle`; aarch64 under QEMU."""

import pickle
import sys
from pathlib import Path

import numpy as np
from statsmodels.datasets import grunfeld

import daskqr

_FIRMS = grunfeld.load_pandas().data[:200]  # the ten of the textbooks
A, B = _FIRMS[["value", "capital"]].to_numpy(), _FIRMS["invest"].to_numpy()
FITTED_ROWS = 144
_SIGNS = (-1.0) ** np.arange(200)[:, None]

PROBLEMS = {
    "Grunfeld": (A, B),
    "complex": (A + 1j * A[::-1], B - 1j * B[::-1]),
    "dependent": (A[:, [0, 1, 1]], B),
    "tiny": (A * 1e-305, B * 1e-305),
    "huge": (A * 1e300, B * 1e300),
    "no response": (A, 0 * B),
    "whole R": (_SIGNS, 3 - 2 * _SIGNS[:, 0]),  # x86 would read ARM's whole numbers as zeros
}

if __name__ == "__main__":
    fits = {name: daskqr.regress(a[:FITTED_ROWS], b[:FITTED_ROWS]) for name, (a, b) in PROBLEMS.items()}
    Path(sys.argv[1]).write_bytes(pickle.dumps({name: pickle.dumps(fit) for name, fit in fits.items()}))
