"""Dynamic mode decomposition from one R: the frequencies and decay rates in a series of snapshots.

python examples/dmd.py
"""

import dask.array as da
import numpy as np

import daskqr

POINTS, SNAPSHOTS, RANK, STEP = 100_000, 40, 4, 0.1

# A column for each snapshot of two travelling waves, one of which dies away, and some noise.
x, t = da.linspace(0, 10, POINTS, chunks=25_000)[:, None], STEP * np.arange(SNAPSHOTS)
noise = da.random.default_rng(0).normal(0, 1e-3, (POINTS, SNAPSHOTS), chunks=(25_000, -1))
snapshots = da.sin(x - 2 * t) + da.sin(3 * x - 5 * t) * np.exp(-0.3 * t) + noise

# The snapshots are Q R, and Q keeps lengths and angles, so R's columns can stand for them.
r = daskqr.tsqr_r(snapshots).compute()
u, s, vh = np.linalg.svd(r[:, :-1], full_matrices=False)
to_basis = vh[:RANK].T / s[:RANK]
growth, vectors = np.linalg.eig(u[:, :RANK].T @ r[:, 1:] @ to_basis)
modes = snapshots[:, 1:] @ (to_basis @ vectors)  # lazy, and as tall as the snapshots

whole = snapshots.compute()
u, s, vh = np.linalg.svd(whole[:, :-1], full_matrices=False)
peer = np.linalg.eigvals(u[:, :RANK].T @ whole[:, 1:] @ vh[:RANK].T / s[:RANK])
print(f"{modes.shape[1]} modes, with these rates and frequencies: {np.sort(np.log(growth) / STEP).round(3)}")
print(f"They differ from those of NumPy's SVD of all the rows by {abs(np.sort(growth) - np.sort(peer)).max():.1e}")
