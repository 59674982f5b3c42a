"""Where huge values leave R without the digits of a result, it is right all the same, or there is a warning."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from sklearn.datasets import make_regression

import daskqr
from daskqr import estimators
from tests.support import exact
from tests.support.exact import rounded
from tests.support.jobs import silently, with_warnings_joined

M = 60
GROUPS = np.arange(M) % 12
X = np.random.default_rng(0).normal(size=(M, 3))
Y = 1 + X @ [2, -1, 0.5] + np.random.default_rng(1).normal(size=M)
FILL_VALUES = [-9999, 999_999_999, 1e12, 1e13, 1e14, 1e15, 1e17, 1e20, 9.96921e36]
BLURRED, FALSE_MODES = "some coefficients may be only rounding", "their scores may be only rounding"


def filled(value, rows):
    x, y = X.copy(), Y.copy()
    x[rows, 1] = y[rows] = value
    return x, y


def is_right(found, coef, stderr):
    return (abs(found - coef) <= np.maximum(1e-2 * abs(coef), 0.1 * stderr)).all()


@pytest.mark.parametrize("rows", [[7], [7, 20, 51]], ids=["one row", "three rows"])
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC1", "HC3", "cluster"])
def test_regress_beside_fill_values(engine, cov_type, rows):
    def job(api, a, b, groups):
        groups = groups if cov_type == "cluster" else None
        return with_warnings_joined(lambda: api.regress(a, b, cov_type=cov_type, groups=groups))

    for value in FILL_VALUES:
        x, y = filled(value, rows)
        fit, said = engine.run(job, x, y, GROUPS)
        coef, errors = exact.regression(exact.exact(x), exact.exact(y), GROUPS)
        assert BLURRED in said or is_right(fit.coef, coef, errors[cov_type]), value
        if value < 1e12 or (cov_type != "nonrobust" and len(rows) == 1):
            assert not said, value


@pytest.mark.parametrize("rows", [[7], [7, 20, 51]], ids=["one row", "three rows"])
@pytest.mark.parametrize("model", [estimators.LinearRegression(), estimators.Ridge(1), estimators.RidgeCV([1], cv=3)])
def test_linear_models_beside_fill_values(model, rows):
    for value in FILL_VALUES:
        x, y = filled(value, rows)
        said = with_warnings_joined(lambda: model.fit(x, y))[1]  # noqa: B023  (it runs at once)
        alpha = int(not isinstance(model, estimators.LinearRegression))
        intercept, slopes = exact.ridge(exact.exact(x), exact.exact(y), alpha, exact.exact(np.ones(M)))
        assert BLURRED in said or is_right(np.r_[model.intercept_, model.coef_], rounded([intercept, *slopes]), M**-0.5)
        assert not said or value >= 1e12, value


def test_a_later_fill_value_is_seen_too():
    fit, model, later = daskqr.regress(X, Y), estimators.Ridge().fit(X, Y), filled(1e20, [7])
    for update in (fit.update, model.partial_fit):
        with pytest.warns(UserWarning, match=BLURRED):
            update(*later)


@pytest.mark.parametrize("fit", [daskqr.regress, estimators.LinearRegression().fit], ids=["regress", "estimator"])
def test_an_exact_fit_is_no_cause_for_a_warning(fit):
    mostly_zero = make_regression(M, 20, n_informative=3, noise=0, random_state=0)
    through_zero = X * 1e7, X[:, 0] * 2e7
    unlike_units = X * [1e-8, 1, 1e18], 1 + X @ [2, -1, 0.5]
    for x, y in (mostly_zero, through_zero, unlike_units):
        silently(lambda: fit(x, y))  # noqa: B023  (it runs at once)


TIMES = 1.7e18 + 1e16 * np.random.default_rng(2).random(M)
SINGULAR_VALUES = {
    "whole": lambda api, a: api.svd(a)[1],
    "alone": lambda api, a: api.svd(a, compute_uv=False),
    "leading": lambda api, a: api.svd(a, k=4)[1],
    "compressed": lambda api, a: api.svd_compressed(a, 4, seed=0)[1],
    "estimator": lambda api, a: truncated(api, a, "auto"),
    "randomized estimator": lambda api, a: truncated(api, a, "randomized"),
}


OF_WIDE = SINGULAR_VALUES | {"randomized pca": lambda api, a: api.pca(a, 4, solver="randomized").singular_values}


def truncated(api, a, algorithm):
    comm = {} if api is daskqr else {"comm": api.runtime.load_mpi().COMM_WORLD}
    return estimators.TruncatedSVD(4, algorithm=algorithm, random_state=0).fit(a, **comm).singular_values_


@pytest.mark.parametrize("how", SINGULAR_VALUES)
@pytest.mark.parametrize(
    ("huge", "may_warn"),
    [(np.c_[TIMES, TIMES], True), (np.full((M, 2), [1.7e18, 1.6e18]), True), (np.c_[TIMES, TIMES] / 1e9, False)],
    ids=["a time twice", "two constants", "seconds twice"],
)
def test_svd_of_huge_columns_that_are_dependent(engine, how, huge, may_warn):
    def job(api, a):
        s, said = with_warnings_joined(lambda: SINGULAR_VALUES[how](api, a))
        return s, np.array([said])  # of each rank

    a = exact.exact(np.c_[X, huge])
    s, said = engine.run(job, rounded(a), tall=[1])
    if not (may_warn and FALSE_MODES in said[0]):
        assert not any(said)
        assert_allclose(s[:4] ** 2, rounded(exact.eigen(a.T @ a)[0][:4]), rtol=2e-3)


@pytest.mark.parametrize(
    ("how", "m"), [("compressed", M), ("randomized estimator", M), ("randomized pca", M), ("estimator", 15)]
)
def test_a_start_an_end_and_a_duration_where_r_or_the_sketch_is_wide(engine, how, m):
    def job(api, a):
        return None, np.array([with_warnings_joined(lambda: OF_WIDE[how](api, a))[1]])

    rng = np.random.default_rng(0)
    start, duration = rng.integers(1.7e9, 1.73e9, m) * 2.0**30, rng.integers(0, 1e5, m) * 2.0**30
    a = np.c_[start, start + duration, duration, rng.normal(size=(m, 30))]
    assert FALSE_MODES in engine.run(job, a, tall=[1])[1][0]
    assert not any(engine.run(job, a[:, 1:], tall=[1])[1])


@pytest.mark.parametrize("spread", 10.0 ** np.arange(9))
def test_scores_beside_a_time_that_is_there_twice(spread):
    a = exact.exact(np.c_[X * spread, TIMES, TIMES])
    scores, said = with_warnings_joined(lambda: estimators.TruncatedSVD(3).fit_transform(rounded(a)))
    if spread > 1e6 or FALSE_MODES not in said:
        expected = rounded(a @ exact.eigen(a.T @ a)[1][:3].T)
        assert not said
        assert (np.linalg.norm(scores - expected, axis=0) < 1e-2 * np.linalg.norm(expected, axis=0)).all()


@pytest.mark.parametrize("how", ["estimator", "randomized estimator"])
def test_a_total_in_single_precision(how):
    parts = np.random.default_rng(3).lognormal(size=(M, 2))
    for unit, is_huge in ((1e3, False), (3e7, True)):
        a = np.c_[parts * unit, parts.sum(axis=1) * unit, X].astype("f4")
        assert (FALSE_MODES in with_warnings_joined(lambda: SINGULAR_VALUES[how](daskqr, a))[1]) == is_huge  # noqa: B023


@pytest.mark.parametrize("model", [estimators.PCA(4), estimators.TruncatedSVD(4)])
def test_sparse_dates_in_single_precision(model):
    a = np.c_[20240102 + 2 * GROUPS, 20240102 + 200 * np.arange(M), 100 * X].astype("f4")
    scores = model.fit(a).transform(scipy.sparse.csr_array(a))
    assert scores.dtype == np.float32
    assert_allclose(scores, (a.astype(float) - getattr(model, "mean_", 0)) @ model.components_.T, rtol=1e-6, atol=1e-6)


def test_the_values_before_a_false_one_get_no_warning():
    assert_allclose(silently(lambda: daskqr.svd(np.c_[X, TIMES, TIMES], k=1)[1]), 2**0.5 * np.linalg.norm(TIMES))


@pytest.mark.parametrize("standardize", [False, True])
def test_weights_that_add_up_beyond_any_integer(standardize):
    heavy = daskqr.pca(X, weights=np.full(M, 1e20), standardize=standardize)
    covariance = np.corrcoef(X.T) if standardize else np.cov(X.T, ddof=0)
    assert_allclose(heavy.explained_variance, np.linalg.eigvalsh(covariance)[::-1], rtol=1e-12)
