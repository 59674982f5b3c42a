import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.preprocessing import StandardScaler

from tests.support.matrices import random_matrix


def data(m=300, n=6):
    return random_matrix(m, n) @ random_matrix(n, n, seed=1) + np.arange(n)


def pca(engine, a, n_components=None, **options):
    def job(api, a):
        result = api.pca(a, n_components)
        return result, result.transform(a)

    return engine.run(job, a, tall=[1], **options)


@pytest.mark.parametrize(("shape", "n_components"), [((300, 6), k) for k in (None, 2, 0.5, 0.97)] + [((5, 8), 4)])
def test_matches_scikit_learn(engine, shape, n_components):
    a = data(*shape)
    ours, scores = pca(engine, a, n_components)
    theirs = PCA(n_components, svd_solver="full").fit(a)
    for name in ("components", "explained_variance", "explained_variance_ratio", "mean"):
        assert_allclose(getattr(ours, name), getattr(theirs, name + "_"), atol=1e-11)
    assert_allclose(scores, theirs.transform(a), atol=1e-11)


@pytest.mark.parametrize(("m", "chunk"), [(300, 3), (100_000, 30_000)])
def test_six_digits_under_a_huge_mean(engine, m, chunk):
    a = random_matrix(m, 4) * [1, 1.5, 2, 3] + 1e8
    ours, theirs = pca(engine, a, chunk=chunk)[0], PCA(svd_solver="full").fit(a - 1e8)
    assert_allclose(ours.explained_variance, theirs.explained_variance_, rtol=1e-6)
    assert_allclose(ours.components, theirs.components_, atol=1e-6)


def test_dtypes_wide_and_constant_data(engine):
    result, scores = pca(engine, data().astype(np.float32))
    assert result.components.dtype == result.mean.dtype == scores.dtype == np.float32
    a = random_matrix(40, 3, complex)
    result, scores = pca(engine, a)
    assert_allclose(scores @ result.components + result.mean, a)
    assert_allclose(result.explained_variance, scores.var(axis=0, ddof=1))
    assert pca(engine, data(5, 8))[0].components.shape == (5, 8)
    assert not pca(engine, np.zeros((9, 2)))[0].explained_variance_ratio.any()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
def test_constant_data_has_no_variance(engine, dtype):
    result, _ = pca(engine, np.full((1000, 3), [0.1, -7e9, 3], dtype), chunk=300)
    assert not result.explained_variance.any()
    assert not result.explained_variance_ratio.any()
    assert "explain 0.00%" in str(result)


def test_a_huge_constant_column_does_not_outweigh_the_others(engine):
    a = data()
    ours, theirs = pca(engine, np.c_[a, np.full(len(a), 1.7e18)], 6)[0], PCA().fit(a)
    assert_allclose(ours.explained_variance_ratio, theirs.explained_variance_ratio_)
    assert_allclose(ours.components, np.c_[theirs.components_, np.zeros(6)], atol=1e-11)


@pytest.mark.parametrize(
    ("m", "n_components", "message"),
    [(1, None, "too few rows"), (30, 7, "at most 6"), (4, 5, "at most 4")]
    + [(30, bad, "a count from 1") for bad in (0, 1.0, 2.5, "mle", True)],
)
def test_refusals(engine, m, n_components, message):
    with pytest.raises(ValueError, match=message):
        pca(engine, data(m), n_components)


ATTRIBUTES = ("components", "explained_variance", "explained_variance_ratio", "singular_values")


def assert_like_scikit_learn(ours, a, standardize, atol=1e-10):
    scaler = StandardScaler(with_std=standardize).fit(a)
    theirs = PCA(len(ours.components), svd_solver="full").fit(scaler.transform(a))
    for name in ATTRIBUTES:
        assert_allclose(getattr(ours, name), getattr(theirs, name + "_"), atol=atol, err_msg=name)
    assert_allclose(ours.mean, scaler.mean_, atol=atol)
    assert_allclose(ours.scale, scaler.scale_ if standardize else 1)
    return scaler, theirs


@pytest.mark.parametrize("solver", ["full", "randomized"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("shape", [(90, 6), (12, 150)])
@pytest.mark.parametrize("weighted", [False, True])
def test_options_match_scikit_learn(engine, solver, standardize, shape, weighted):
    a, copies = data(*shape), np.arange(shape[0]) % 4 if weighted else np.ones(shape[0], int)
    a[:, 2] = 0.1

    def job(api, a, copies):
        result = api.pca(a, 3, standardize=standardize, weights=copies if weighted else None, solver=solver)
        return result, result.transform(a), result.inverse_transform(result.transform(a))

    ours, scores, rebuilt = engine.run(job, a, copies, tall=[1, 2], chunk=5 if shape[0] < 20 else 40)
    scaler, theirs = assert_like_scikit_learn(ours, a.repeat(copies, axis=0), standardize)
    assert_allclose(scores, theirs.transform(scaler.transform(a)), atol=1e-10)
    assert_allclose(rebuilt, scaler.inverse_transform(theirs.inverse_transform(scores)), atol=1e-10)


@pytest.mark.parametrize(
    "wrap", [None, scipy.sparse.csr_array, lambda rows: da.from_array(rows, (150, 35))], ids=["dense", "sparse", "grid"]
)
@pytest.mark.parametrize("standardize", [False, True])
def test_randomized_of_more_columns_than_its_sketch(engine, wrap, standardize):
    rng = np.random.default_rng(0)
    a = (rng.random((400, 3)) < 0.3) @ (rng.random((3, 80)) * [[9], [5], [3]]) * (1 + 0.01 * rng.random((400, 80)))
    a[:, 5], a[:, 6], a[:, 7], copies = 0.7, 0, a[:, 7] + 1e6, np.arange(400) % 3

    def job(api, a, copies):
        return api.pca(a, 3, solver="randomized", standardize=standardize, weights=copies)

    ours = engine.run(job, a, copies, wrap=wrap, chunk=150)
    assert_like_scikit_learn(ours, a.repeat(copies, axis=0), standardize, atol=1e-7)


@pytest.mark.parametrize("first", [(40, 6), (5, 30)])
@pytest.mark.parametrize("standardize", [False, True])
def test_update_is_exact(engine, first, standardize):
    old, new, copies = data(*first), data(50, first[1])[::-1] ** 2, np.arange(50) % 3
    names = [f"c{i}" for i in range(first[1])]

    def job(api, old, new, copies):
        result = pickle.loads(pickle.dumps(api.pca(old, 3, standardize=standardize)))
        return result.update(new, weights=copies), result.update(old)

    ours, twice = engine.run(job, old, new, copies, wrap=lambda rows: pd.DataFrame(rows, columns=names))
    assert_like_scikit_learn(ours, np.vstack([old, new.repeat(copies, axis=0)]), standardize, atol=1e-8)
    assert_like_scikit_learn(twice, np.vstack([old, old]), standardize)


def test_complex_wide_and_randomized_agree_with_r(engine):
    a = random_matrix(8, 15, complex) + 3j
    s = np.linalg.svd((a - a.mean(axis=0)) / a.std(axis=0), compute_uv=False)
    for solver in ("full", "randomized"):

        def job(api, a, solver=solver):
            result = api.pca(a, 7, standardize=True, solver=solver)
            return result, result.inverse_transform(result.transform(a))

        ours, rebuilt = engine.run(job, a, tall=[1])
        assert_allclose(ours.singular_values, s[:7])
        assert_allclose(rebuilt, a)


@pytest.mark.parametrize("solver", ["full", "randomized"])
@pytest.mark.parametrize("shape", [(30, 6), (6, 30)])
@pytest.mark.parametrize(
    ("weight", "message"), [(-1, "not negative"), (np.inf, "finite"), (1 / 30, "count as copies"), (0, "too few rows")]
)
def test_refusals_of_weights(engine, solver, shape, weight, message):
    with pytest.raises(ValueError, match=message):
        engine.run(lambda api, a, w: api.pca(a, 2, weights=w, solver=solver), data(*shape), np.full(shape[0], weight))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda api, a: api.pca(a, 2, solver="arpack"), "'full' or 'randomized'"),
        (lambda api, a: api.pca(a, 0.9, solver="randomized"), "as a count"),
        (lambda api, a: api.pca(a, 7, solver="randomized"), "at most 6"),
        (lambda api, a: api.pca(a, 2, solver="randomized").update(a), "too little to be updated"),
        (lambda api, a: api.pca(a, 2).update(np.ones((3, 5))), "5 columns, but the fit was made with 6"),
        (lambda api, a: api.pca(a, 2).inverse_transform(a), "6 columns, but there are 2 components"),
    ],
)
def test_refusals_of_options(engine, job, message):
    with pytest.raises(ValueError, match=message):
        engine.run(job, data(30))
