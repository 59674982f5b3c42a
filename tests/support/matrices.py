"""Test matrices, and the error measures that the docs quote."""

import numpy as np

DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


def random_matrix(m, n, dtype=np.float64, seed=0):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((m, n))
    return (a + 1j * rng.standard_normal((m, n)) if np.dtype(dtype).kind == "c" else a).astype(dtype)


def with_condition(m, n, condition, dtype=np.float64, seed=0):
    """Singular values fall geometrically from 1 to 1 / condition."""
    k, double = min(m, n), np.promote_types(dtype, np.float64)
    left, right = (np.linalg.qr(random_matrix(size, k, double, seed + i))[0] for i, size in enumerate((m, n)))
    return ((left * np.geomspace(1, 1 / condition, k)) @ right.conj().T).astype(dtype)


def zoo(m, n, dtype):
    """The kinds of matrix that LAPACK tests its QR on, and some rank-deficient ones."""
    info = np.finfo(dtype)
    small = info.tiny / info.eps / 4
    plain = with_condition(m, n, 2, dtype)
    return {
        "diagonal": plain * np.eye(m, n, dtype=dtype),
        "upper": np.triu(plain),
        "lower": np.tril(plain),
        "condition 2": plain,
        "condition sqrt(0.1/eps)": with_condition(m, n, np.sqrt(0.1 / float(info.eps)), dtype),
        "condition 0.1/eps": with_condition(m, n, 0.1 / float(info.eps), dtype),
        "near underflow": plain * small,
        "near overflow": plain / small,
        "zero": np.zeros((m, n), dtype),
        "constant": np.full((m, n), 0.1, dtype),
        "zero columns": plain * (np.arange(n) % 2).astype(dtype),
        "repeated columns": plain[:, np.arange(n) // 2],
    }


def gram_error(a, r):
    """The largest entry of R^H R - A^H A over the norms of its two columns, in units of eps."""
    eps = np.finfo(r.dtype).eps
    real = np.longdouble if eps < 1e-10 else np.float64  # far finer than eps
    wide = np.promote_types(real, r.dtype)
    scale = np.exp2(np.frexp(abs(a).max(axis=0, initial=0))[1].astype(real))
    a, r = np.ascontiguousarray((a.astype(wide) / scale).T), r.astype(wide) / scale
    norms = np.sqrt((a.conj() * a).real.sum(axis=1))
    norms[norms == 0] = np.sqrt(np.finfo(real).tiny)
    # Row by row, because NumPy sums pairwise only along a contiguous axis. Both products are Hermitian.
    differences = (r[:, j].conj() @ r[:, j:] - (a[j].conj() * a[j:]).sum(axis=1) for j in range(len(a)))
    return float(
        np.max([(abs(row) / (norms[j] * norms[j:])).max() for j, row in enumerate(differences)], initial=0) / eps
    )


def assert_is_r_of(a, r, rows=None):
    assert r.shape == (min(a.shape) if rows is None else rows, a.shape[1])
    assert not np.tril(r, -1).any()
    assert not r.diagonal().imag.any()
    assert (r.diagonal().real >= 0).all()
    assert gram_error(a, r) < 50


def qr_errors(a, q, r):
    """The largest entry of Q^H Q - I, and ||A - QR|| / ||A||, in units of eps."""
    eps, scale = np.finfo(q.dtype).eps, float(abs(a).max(initial=0)) or 1.0
    a, q, r = (x.astype(np.promote_types(q.dtype, np.float64)) for x in (a, q, r))
    orthogonality = abs(q.conj().T @ q - np.eye(q.shape[1])).max(initial=0)
    residual = np.linalg.norm(a / scale - q @ (r / scale)) / (np.linalg.norm(a / scale) or 1)
    return orthogonality / eps, residual / eps


def assert_is_qr_of(a, q, r):
    assert q.shape == (len(a), min(a.shape))
    assert_is_r_of(a, r)
    assert max(qr_errors(a, q, r)) < 100


def numpy_r(a):
    r = np.linalg.qr(a, mode="r")
    return r * np.sign(r.diagonal()).conj()[:, None]
