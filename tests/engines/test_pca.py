import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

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
