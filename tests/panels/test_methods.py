"""Every method that goes by panels, on both engines."""

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.decomposition import PCA

from tests.support.engines import DaskRunner
from tests.support.matrices import assert_is_qr_of, numpy_r, qr_errors, random_matrix, zoo
from tests.support.panels import by_small_panels


@pytest.mark.parametrize(("shape", "dtype"), [((90, 31), "f"), ((31, 31), "d"), ((24, 50), "F"), ((45, 28), "D")])
def test_the_zoo(engine, shape, dtype):
    for a in zoo(*shape, dtype).values():
        q, r, alone = by_small_panels(engine, lambda api, a: (*api.qr(a), api.qr(a, "r")), a, tall=[0])
        assert_is_qr_of(a, q, r)
        assert_array_equal(alone, r)


def test_at_full_size(engine):
    a = random_matrix(1100, 1000)
    q, r = engine.run(lambda api, a: api.qr(a), a, chunk=400, tall=[0])
    assert max(qr_errors(a, q, r)) < 100
    assert_allclose(r, numpy_r(a), atol=1e-12)


def test_constant_columns_at_full_size(kernel):
    """Their rounding errors all have one sign, so they are the worst case."""
    a = np.full((1100, 1000), 0.1, np.float32)
    q, r = DaskRunner().run(lambda api, a: api.qr(a), a, chunk=400)
    assert max(qr_errors(a, q, r)) < 100
    assert_allclose(r[0], 0.1 * 1100**0.5, rtol=25 * np.finfo(a.dtype).eps)


@pytest.mark.parametrize("shape", [(80, 30), (30, 30), (25, 40)])
@pytest.mark.parametrize("targets", [(), (3,), (40,)])
def test_lstsq(engine, shape, targets):
    a, b = random_matrix(*shape), random_matrix(shape[0], 40, seed=1)[:, slice(*targets) if targets else 0]
    for each in (a, np.column_stack([a[:, :-1], a[:, 0]])):
        ours = by_small_panels(engine, lambda api, a, b: api.lstsq(a, b), each, b)
        for found, numpys in zip(ours, np.linalg.lstsq(each, b), strict=True):
            assert_allclose(found, numpys, atol=1e-10, strict=False)
            assert np.shape(found) == np.shape(numpys)


@pytest.mark.parametrize("shape", [(80, 30), (30, 30), (25, 40)])
@pytest.mark.parametrize(("dtype", "of_b"), ["dd", "dD", "Dd"])
def test_products(engine, shape, dtype, of_b):
    a, b, z = random_matrix(*shape, dtype), random_matrix(shape[0], 9, of_b, 1), random_matrix(min(shape), 9, of_b, 2)

    def job(api, a, b):
        f = api.factor(a)
        return f.q_times(z), f.residual(b), f.r, f.qh_times(b), f.persist().solve(b), f.persist().qh_times(b)

    q, r = scipy.linalg.qr(a, mode="economic")
    q = q * np.sign(r.diagonal())
    top = q.conj().T @ b
    expected = q @ z, b - q @ top, numpy_r(a), top, np.linalg.lstsq(a, b)[0], top
    for ours, scipys in zip(by_small_panels(engine, job, a, b, tall=[0, 1]), expected, strict=True):
        assert_allclose(ours, scipys, atol=1e-10)


@pytest.mark.parametrize("shape", [(80, 30), (30, 80)])
@pytest.mark.parametrize("k", [None, 4])
def test_svd(engine, shape, k):
    a = random_matrix(*shape)
    u, s, vh = by_small_panels(engine, lambda api, a: api.svd(a, k=k), a, tall=[0])
    expected_u, expected_s, expected_vh = np.linalg.svd(a, full_matrices=False)
    assert_allclose(s, expected_s[:k])
    assert_allclose(u * s @ vh, expected_u[:, :k] * expected_s[:k] @ expected_vh[:k], atol=1e-12)


def test_pca_and_orthogonalize(engine):
    a, basis = random_matrix(90, 30) + 5, np.linalg.qr(random_matrix(90, 4, seed=1))[0]
    found = by_small_panels(engine, lambda api, a: api.pca(a, 5), a)
    assert_allclose(found.components, PCA(5, svd_solver="full").fit(a).components_, atol=1e-11)
    q, r, c = by_small_panels(engine, lambda api, a, b: api.orthogonalize(a, against=b), a, basis, tall=[0])
    assert_allclose(basis @ c + q @ r, a)
    assert_allclose(basis.T @ q, 0, atol=1e-14)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1"])
def test_regress_with_weights(engine, cov_type):
    a, (b, weights) = random_matrix(90, 30), abs(random_matrix(2, 90, seed=1))
    weights[::9] = 0
    fit = by_small_panels(engine, lambda api, a, b, w: api.regress(a, b, weights=w, cov_type=cov_type), a, b, weights)
    counts = weights > 0
    expected = sm.WLS(b[counts], sm.add_constant(a[counts]), weights[counts]).fit(cov_type=cov_type)
    assert fit.n_rows == 80
    assert_allclose(fit.coef, expected.params)
    assert_allclose(fit.stderr, expected.bse)


def test_regress_with_clusters(engine):
    a, b, groups = random_matrix(120, 25), random_matrix(120, 1, seed=1)[:, 0], np.arange(120) % 40
    fit = by_small_panels(engine, lambda api, a, b, g: api.regress(a, b, cov_type="cluster", groups=g), a, b, groups)
    theirs = sm.OLS(b, sm.add_constant(a)).fit(cov_type="cluster", cov_kwds={"groups": groups})
    assert_allclose([fit.coef, fit.stderr], [theirs.params, theirs.bse])


def test_regress_with_categories(engine):
    rows = np.column_stack([random_matrix(90, 2), np.arange(90) % 25])

    def table(rows):
        return pd.DataFrame({"x": rows[:, 0], "level": pd.Categorical(rows[:, 2].astype(int), range(25))})

    fit = by_small_panels(engine, lambda api, a, b: api.regress(a, b), rows, rows[:, 1], wrap=table)
    design = sm.add_constant(pd.get_dummies(table(rows), drop_first=True, dtype=float))
    assert_allclose(fit.coef, sm.OLS(rows[:, 1], design).fit().params)


def test_errors_say_where(engine):
    a, b = random_matrix(60, 30), random_matrix(60, 2)
    bad_a, bad_b = a.copy(), b.copy()
    bad_a[5, 27], bad_b[6, 1] = np.nan, np.inf
    with pytest.raises(ValueError, match=r"NaN in a at \w+ 0, row 5, column 27"):
        by_small_panels(engine, lambda api, a: api.qr(a), bad_a)
    for job in (lambda api, a, b: api.lstsq(a, b), lambda api, a, b: api.factor(a).residual(b)):
        for rows in (60, 30):  # a square matrix leaves nothing of b, but must still look at it
            with pytest.raises(ValueError, match=r"infinity in b at \w+ 0, row 6, column 1"):
                by_small_panels(engine, job, a[:rows], bad_b[:rows])
    with pytest.raises(ValueError, match="R overflows float64"):
        by_small_panels(engine, lambda api, a: api.qr(a, "r"), np.column_stack([a, np.full(60, 4e307)]))
