"""Right digits on NIST's certified regression problems, which NIST_STRD_DIR must hold.

NIST_STRD_DIR=... python -m benchmarks.nist
"""

import os
import re
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import dask.array as da
import numpy as np

import daskqr
from daskqr.kernel import extended

# The fewest right digits allowed in the worst coefficient.
REQUIRED_DIGITS = {
    **dict.fromkeys(["Norris", "Pontius", "NoInt1", "NoInt2", "Wampler2"], 11.5),
    **{"Longley": 10, "Wampler1": 8.5, "Wampler3": 8.5, "Wampler4": 7, "Filip": 6.5, "Wampler5": 5},
}


class Problem(NamedTuple):
    a: np.ndarray
    b: np.ndarray
    intercept: bool
    coef: np.ndarray
    stderr: np.ndarray
    r_squared: float


def load(name: str) -> Problem:
    lines = (Path(os.environ["NIST_STRD_DIR"]) / f"{name}.dat").read_text().splitlines()
    certified, data = "\n".join(lines[30:60]), np.loadtxt(lines[60:])
    powers, coef, stderr = np.array(re.findall(r"B(\d+) +(\S+) +(\S+)", certified), float).T
    a = data[:, 1:] if data.shape[1] > 2 else data[:, 1:] ** powers[powers > 0]
    r_squared = float(re.findall(r"R-Squared +(\S+)", certified)[0])
    return Problem(a, data[:, 0], powers[0] == 0, coef, stderr, r_squared)


def right_digits(found: np.ndarray, certified: np.ndarray) -> float:
    """Of the worst entry: relative, or absolute where the certified value is zero. NIST gives 15."""
    error = np.max(abs(found - certified) / np.where(certified == 0, 1, abs(certified)))
    return float(np.clip(-np.log10(error + 1e-15), 0, 15))


def fits_by_chunk_height(p: Problem) -> list[daskqr.Fit]:
    heights = range(1, len(p.a) + 1)
    return [daskqr.regress(da.from_array(p.a, chunks=(rows, -1)), p.b, intercept=p.intercept) for rows in heights]


def main() -> None:
    ours = "`regress` | standard errors | in double | rows repeated"
    print(f"| problem | required | {ours} | `np.linalg.lstsq` | normal equations |")
    print("|---|---|---|---|---|---|---|---|")
    for name, required in REQUIRED_DIGITS.items():
        p = load(name)
        fits = fits_by_chunk_height(p)
        with mock.patch.object(extended, "_REAL", "d"):  # as on Apple silicon and Windows
            in_double = fits_by_chunk_height(p)
        # Repeating the rows changes no coefficient, and takes the chunks to the compiled kernel.
        tall = da.from_array(np.tile(p.a, (10_000, 1)), chunks=(len(p.a) * 2_500, -1))
        repeated = daskqr.regress(tall, np.tile(p.b, 10_000), intercept=p.intercept)
        design = np.column_stack([np.ones(len(p.a))] * int(p.intercept) + [p.a])
        digits = [
            min(right_digits(fit.coef, p.coef) for fit in fits),
            min(right_digits(fit.stderr, p.stderr) for fit in fits),
            min(right_digits(fit.coef, p.coef) for fit in in_double),
            right_digits(repeated.coef, p.coef),
            right_digits(np.linalg.lstsq(design, p.b)[0], p.coef),
            right_digits(np.linalg.solve(design.T @ design, design.T @ p.b), p.coef),
        ]
        print(f"| {name} | {required} | " + " | ".join(f"{each:.1f}" for each in digits) + " |")


if __name__ == "__main__":
    main()
