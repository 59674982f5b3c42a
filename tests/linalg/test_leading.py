"""svd with k or weights, and svd_compressed."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

from tests.support.matrices import DTYPES, random_matrix, with_condition, zoo


def departure(u, weights=None):
    """From orthonormal, in eps."""
    wide = u.astype(np.clongdouble)
    gram = wide.conj().T @ (wide if weights is None else wide * weights[:, None])
    return abs(gram - np.eye(u.shape[1])).max() / np.finfo(u.dtype).eps


def svd(engine, a, weights=None, chunk=70, wrap=None, **options):
    arrays = [a] if weights is None else [a, weights]

    def job(api, a, weights=None):
        return api.svd(a, weights=weights, **options)

    return engine.run(job, *arrays, tall=[0], chunk=chunk, wrap=wrap)


def compressed(engine, a, k, chunk=70, wrap=None, seed=0, **options):
    return engine.run(
        lambda api, a: api.svd_compressed(a, k, seed=seed, **options), a, tall=[0], chunk=chunk, wrap=wrap
    )


def awkward_weights(m):
    weights = np.random.default_rng(5).random(m)
    weights[:12], weights[12:20], weights[-3:] = 1e-30, 0, 0
    return weights


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("k", "weighted"), [(4, False), (4, True), (None, True)])
def test_leading_triplets_of_any_matrix(engine, dtype, k, weighted):
    weights, eps = awkward_weights(150).astype(np.finfo(dtype).dtype) if weighted else None, np.finfo(dtype).eps
    roots = np.sqrt(weights.astype(float))[:, None] if weighted else 1
    for name, a in zoo(150, 7, dtype).items():
        u, s, vh = svd(engine, a, weights, k=k)
        assert (u.dtype, s.dtype, vh.dtype, u.shape) == (dtype, eps.dtype, dtype, (150, k or 7))
        size = float(abs(a).max()) or 1
        scaled, s = a / size * roots, s / size
        expected = np.linalg.svd(scaled.astype(complex), compute_uv=False)
        assert departure(u, weights) < 100, name
        assert abs(s - expected[: len(s)]).max() <= 100 * eps * expected[0], name
        assert abs(scaled @ vh.conj().T - u * roots * s).max() <= 100 * eps * expected[0], name
        assert abs((u * roots).conj().T @ scaled - s[:, None] * vh).max() <= 100 * eps * expected[0], name


@pytest.mark.parametrize("shape", [(200, 9), (9, 200)])
@pytest.mark.parametrize("reread", [False, True])
def test_k_gives_the_start_of_the_whole(engine, shape, reread):
    a = random_matrix(*shape, complex)
    (u, s, vh), whole = svd(engine, a, k=3, reread=reread, chunk=4 if shape[0] == 9 else 70), svd(engine, a)
    for ours, expected in zip((u, s, vh), (whole[0][:, :3], np.linalg.svd(a)[1][:3], whole[2][:3]), strict=True):
        assert_allclose(ours, expected, atol=1e-12)
    assert_allclose(engine.run(lambda api, a: api.svd(a, k=3, compute_uv=False), a), s)


@pytest.mark.parametrize("shape", [(90, 5), (30, 40)])
def test_light_and_weightless_rows_are_rebuilt_as_well_as_any(engine, shape):
    a = random_matrix(shape[0], 3) @ random_matrix(3, shape[1], seed=1)
    u, s, vh = svd(engine, a, awkward_weights(len(a)), k=3, chunk=6)
    assert_allclose(u * s @ vh, a, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"k": bad}, "whole number from 1") for bad in (0, -1, 2.0, True)]
    + [
        ({"k": 6}, "only 5 singular values"),
        ({"k": 6, "compute_uv": False}, "only 5 singular values"),
        ({"k": 2, "weights": -np.ones(30)}, "not negative"),
        ({"k": 2, "weights": np.full(30, np.inf)}, "finite"),
        ({"k": 3, "weights": 1.0 * (np.arange(30) < 2)}, "only 2 rows that count"),
    ],
)
def test_refusals(engine, options, message):
    with pytest.raises(ValueError, match=message):
        svd(engine, random_matrix(30, 5), **options)


def test_rows_that_change_between_the_passes(engine):
    def changing(rows):
        return da.from_array(rows, (20, 3)).map_blocks(lambda x: x + np.random.default_rng().random(x.shape))

    a = random_matrix(60, 6)
    assert departure(svd(engine, a, k=2, wrap=changing)[0]) < 100
    with pytest.raises(ValueError, match="differ from one read to the next"):
        svd(engine, a, k=2, wrap=changing, reread=True)


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("shape", [(300, 80), (80, 300)])
@pytest.mark.parametrize("steps", [0, 2])
def test_compressed_keeps_the_digits_of_small_values(engine, dtype, shape, steps):
    left, right = (np.linalg.qr(random_matrix(size, 80, dtype, size))[0] for size in shape)
    expected = 10.0 ** -np.arange(80)
    a = left * expected @ right.conj().T
    u, s, vh = compressed(engine, a, 11, n_power_iter=steps)
    assert_allclose(s, expected[:11], rtol=1e-5)
    assert max(departure(u), departure(vh.T)) < 100
    assert np.linalg.norm(a - u * s @ vh, 2) < 1.01e-11


def reference(a, k, steps, seed):
    """The same sketch in NumPy alone."""
    q = np.linalg.qr(a @ np.random.default_rng(seed).standard_normal((20, a.shape[1])).T)[0]
    for _ in range(steps):
        q = np.linalg.qr(a @ np.linalg.qr(a.conj().T @ q)[0])[0]
    z, s, vh = np.linalg.svd(q.conj().T @ a, full_matrices=False)
    phases = np.sign(vh[np.arange(len(vh)), abs(vh).argmax(axis=1)])
    return (q @ z * phases)[:, :k], s[:k], (vh / phases[:, None])[:k]


KINDS = {
    "blocks": None,
    "array": np.asfortranarray,
    "both ways": lambda rows: da.from_array(rows, (25, 17)),
    "sparse": scipy.sparse.csc_array,
    "sparse chunks": lambda rows: da.from_array(rows, (30, 45)).map_blocks(scipy.sparse.csr_matrix),
    "table": pd.DataFrame,
    "filtered": lambda rows: (x := da.from_array(rows, (30, 50)))[abs(x[:, 0]) < 1e9],
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("shape", "dtype"), [((130, 60), complex), ((13, 110), float)])
def test_one_seed_gives_one_result(engine, kind, shape, dtype):
    a = random_matrix(*shape, dtype) * (random_matrix(*shape, seed=1) > 0.5)
    found = compressed(engine, a, 4, chunk=11, wrap=KINDS[kind], seed=7, n_power_iter=1)
    for ours, expected in zip(found, reference(a, 4, 1, 7), strict=True):
        assert_allclose(ours, expected, atol=1e-11)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
def test_compressed_of_any_matrix(engine, dtype):
    for name, a in zoo(90, 7, dtype).items():
        (u, s, vh), size = compressed(engine, a, 7, n_power_iter=1), float(abs(a).max()) or 1
        assert (u.dtype, vh.dtype) == (dtype, dtype)
        assert departure(u) < 100, name
        assert abs(u * (s / size) @ vh - a / size).max() < 100 * np.finfo(dtype).eps, name


def test_a_sparse_matrix_that_could_never_be_dense(engine):
    def diagonal(numbers):
        rows, columns = np.arange(len(numbers)), numbers[:, 0]
        return scipy.sparse.csr_array((1 / (1 + columns) ** 4, (rows, columns)), (len(rows), 200_000))

    u, s, vh = compressed(engine, np.arange(50_000)[:, None], 3, wrap=diagonal)
    assert_allclose(s, [1, 1 / 16, 1 / 81], rtol=1e-4)
    assert (u.shape, vh.shape) == ((50_000, 3), (3, 200_000))


@pytest.mark.parametrize("seed", [None, np.random.RandomState(0), np.random.default_rng(0), da.random.default_rng(0)])
def test_dasks_arguments_in_dasks_order(engine, seed):
    a = with_condition(100, 30, 1e30)
    _, s, _ = engine.run(lambda api, a: api.svd_compressed(a, 3, "QR", 1, 5, seed, True, False), a, tall=[0], chunk=50)
    assert_allclose(s, da.linalg.svd_compressed(da.from_array(a, 50), 3, "QR", 1, 5, 0)[1])


@pytest.mark.parametrize(
    ("m", "k", "options", "message"),
    [
        (30, 0, {}, "whole number from 1"),
        (30, 6, {}, "only 5 singular values"),
        (3, 4, {}, "k is 4, but there are only 3"),
        (30, 2, {"iterator": "LU"}, "'power' or 'QR'"),
        (30, 2, {"n_power_iter": -1}, "whole number from 0"),
    ],
)
def test_compressed_refusals(engine, m, k, options, message):
    with pytest.raises(ValueError, match=message):
        compressed(engine, random_matrix(m, 5), k, **options)


@pytest.mark.parametrize("kind", ["blocks", "both ways", "sparse"])
def test_compressed_says_where_a_nan_is(engine, kind):
    a = random_matrix(60, 40)
    a[4, 33] = np.nan
    with pytest.raises(ValueError, match="NaN in a at .* row 4, column 33"):
        compressed(engine, a, 2, wrap=KINDS[kind])


@pytest.mark.parametrize("kind", [float, int])
def test_weights_wider_than_single_precision(engine, kind):
    a, weights = random_matrix(90, 6, np.float32), (np.arange(90) % 4).astype(kind)
    u, s, _ = engine.run(lambda api, a, w: api.svd(a, k=2, weights=w), a, weights, tall=[0])
    assert u.dtype == np.float32
    assert_allclose(s, np.linalg.svd(a * np.sqrt(weights)[:, None])[1][:2], rtol=1e-5)
    with pytest.raises(ValueError, match="out of the range of float32"):
        engine.run(lambda api, a, w: api.svd(a, k=2, weights=w), a, weights * 1e-60)


def test_svd_takes_dasks_options(engine):
    a = random_matrix(60, 4)
    theirs = da.linalg.svd(da.from_array(a, (20, 4)), coerce_signs=False, full_matrices=False)
    ours = engine.run(lambda api, x: api.svd(x, coerce_signs=False, full_matrices=False), a, tall=[0])
    for found, expected in zip(ours, theirs, strict=True):
        assert_allclose(abs(found), abs(expected), atol=1e-12)
    with pytest.raises(ValueError, match="full_matrices=True is refused"):
        engine.run(lambda api, x: api.svd(x, full_matrices=True), a)
