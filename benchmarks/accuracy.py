"""The worst errors over the test matrices, in units of eps, for each kernel.

python -m benchmarks.accuracy
"""

from collections.abc import Callable

import dask
import dask.array as da
import numpy as np

import daskqr
from daskqr.kernel.choice import available_kernels
from tests.support.matrices import DTYPES, gram_error, qr_errors, random_matrix, with_condition, zoo

from .timing import forced_kernel, heading, row


def main() -> None:
    matrices = [a for dtype in DTYPES for shape in ((50, 50), (5000, 10)) for a in zoo(*shape, dtype).values()]
    matrices += [random_matrix(5000, 11) * np.logspace(-250, 250, 11), with_condition(5000, 10, 1e15)]
    chunked = [da.from_array(a, chunks=(rows, -1)) for a in matrices for rows in (len(a), len(a) // 7)]
    long = np.random.default_rng(0).random((20_000_000, 4), np.float32) + 1
    graded = with_condition(20_000, 20, 1e12)
    heading("kernel", "R", "R of 20M x 4 float32", "Q^H Q - I", "A - QR", "digits of the last singular value")
    for kernel in available_kernels():
        with forced_kernel(kernel):
            r = max(gram_error(a.compute(), daskqr.tsqr_r(a).compute()) for a in chunked)
            q = np.max([qr_errors(*dask.compute(a, *daskqr.qr(a))) for a in chunked], axis=0)
            long_r = gram_error(long, daskqr.tsqr_r(da.from_array(long, chunks=-1, name=False)).compute())
            smallest = daskqr.svd(graded, compute_uv=False).compute()[-1]
        row(kernel, *(f"{value:.1f}" for value in (r, long_r, *q, -np.log10(abs(smallest / 1e-12 - 1)))))


def constant_and_wide() -> None:
    """The worst case for panels. R is checked in every 20th column, since long double is slow."""
    shapes = ((1100, 1000), (2500, 1500))
    matrices = [np.full(shape, value, dtype) for shape in shapes for value in (0.1, 1) for dtype in "fd"]

    def worst(name: str, qr: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]) -> None:
        errors = [(gram_error(a[:, ::20], r[:, ::20]), *qr_errors(a, q, r)) for a in matrices for q, r in [qr(a)]]
        row(name, *(f"{value:.0f}" for value in np.max(errors, axis=0)))

    heading("constant, by panels", "R", "Q^H Q - I", "A - QR")
    for kernel in available_kernels():
        with forced_kernel(kernel):
            worst(kernel, lambda a: dask.compute(*daskqr.qr(da.from_array(a, chunks=500))))
    worst("`np.linalg.qr`", np.linalg.qr)


if __name__ == "__main__":
    main()
    print()
    constant_and_wide()
