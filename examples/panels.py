"""R of a matrix that is chunked both ways, panel by panel: no task holds a whole row of chunks.

python examples/panels.py
"""

import dask.array as da
import numpy as np

import daskqr


def r_by_panels(a: da.Array) -> da.Array:
    """Factors each panel with a tree, and updates the panels to its right."""
    rest, rows_of_r = a, []
    for width in a.chunks[1]:
        panel = daskqr.factor(rest[:, :width])
        zeros = da.zeros((len(panel.r), a.shape[1] - rest.shape[1]), dtype=a.dtype)
        rest = rest[:, width:]
        rows_of_r.append([zeros, panel.r, panel.qh_times(rest)])
        rest = panel.residual(rest)
    return da.block(rows_of_r)


if __name__ == "__main__":
    a = da.random.default_rng(0).standard_normal((20_000, 200), chunks=(5_000, 50))
    r = r_by_panels(a).compute()

    numpys = np.linalg.qr(a.compute(), mode="r")
    numpys *= np.sign(numpys.diagonal())[:, None]
    print(f"R of {a.numblocks[0]} x {a.numblocks[1]} chunks")
    print(f"It differs from NumPy's by {abs(r - numpys).max() / abs(numpys).max():.1e}")
