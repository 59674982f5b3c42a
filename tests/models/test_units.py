"""Every function and estimator method, in any units, with offsets, constants and outliers, against mpmath."""

import functools
import os
from dataclasses import dataclass

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, LeaveOneOut, TimeSeriesSplit

import daskqr
from daskqr import estimators
from tests.support import exact
from tests.support.exact import rounded
from tests.support.jobs import fitted, silently, with_warnings_joined

M, N = 24, 5
DIGITS = 1e-6  # an offset of 1e6 spreads takes that many of the 16
GROUPS = np.arange(M) % 8
WEIGHTS = np.arange(M) % 3 + 1.0
ALPHAS = np.array([1e-9, 1, 1e9])
HARDSHIPS = ["units", "offsets", "constant", "outliers", "offsets constant outliers"]
SEEDS = int(os.environ.get("DASKQR_TEST_SEEDS", 1))  # more for a longer search by hand


@dataclass(frozen=True, eq=False)
class Problem:
    """The capitals are mpmath's. `varies` marks the columns that are not constant."""

    a: np.ndarray
    b: np.ndarray
    varies: np.ndarray
    A: np.ndarray
    B: np.ndarray
    W: np.ndarray


@functools.cache
def problem(hardships, seed):
    """Some two columns are scaled by 1e-8 and 1e18, and the others by anything between."""
    rng = np.random.default_rng([seed, len(hardships)])
    a = rng.normal(size=(M, N)) + rng.normal(size=(M, 1))
    b = a @ rng.normal(size=N) + rng.normal(size=M)
    varies = np.full(N, True)
    if "outliers" in hardships:
        a[rng.choice(M, 2, replace=False), rng.choice(N, 2, replace=False)] = 10 ** rng.uniform([4, 8], [8, 14])
    if "offsets" in hardships:
        a, b = a + rng.choice([0, 1e3, -1e6], N), b + 1e4
    if "constant" in hardships:
        varies[rng.integers(N)] = False
        a[:, ~varies] = 0.7
    a, b = a * 10 ** rng.permutation([-8, 18, *rng.uniform(-8, 18, N - 2)]), b * 10 ** rng.uniform(-8, 18)
    return Problem(a, b, varies, *map(exact.exact, (a, b, WEIGHTS)))


@pytest.fixture(params=[(each, seed) for each in HARDSHIPS for seed in range(SEEDS)], ids=str)
def p(request):
    return problem(*request.param)


def assert_columns(found, expected, sizes=None):
    """Each column is right to so many digits of its own size."""
    expected = rounded(expected)
    sizes = np.linalg.norm(expected, axis=0) if sizes is None else rounded(sizes)
    assert np.shape(found) == expected.shape
    assert (np.linalg.norm(found - expected, axis=0) <= DIGITS * sizes).all()


def assert_slopes(found, expected, a, b):
    """Each is right to so many digits of what its column can add to b."""
    reach = np.linalg.norm(a, axis=0)
    assert (abs(found - rounded(expected)) * reach <= DIGITS * np.linalg.norm(b)).all()


def test_factors(engine, p):
    def job(api, a, b):
        (q, r), factors = api.qr(a), api.factor(a)
        basis = api.qr(b[:, None] if api is daskqr else [rows[:, None] for rows in b])[0]
        extended = api.orthogonalize(a, against=basis)
        products = factors.qh_times(b), silently(lambda: factors.solve(b))
        tall = q, factors.q_times(factors.r), factors.residual(b), basis, extended[0]
        return *tall, r, api.tsqr_r(a), factors.r, *extended[1:], *products

    q, again, residual, basis, new, *rs, upper, along, projected, x = engine.run(job, p.a, p.b, chunk=7, tall=range(5))
    r = np.array(exact.mp.cholesky(exact.mp.matrix((p.A.T @ p.A).tolist())).T.tolist())
    for each in [*rs, daskqr.qr_uppers(*(daskqr.tsqr_r(half).compute() for half in np.split(p.a, 2)))]:
        assert_columns(each, r)
    assert_columns(q, exact_q := p.A @ exact.inverse(r))
    assert_columns(again, p.a)
    assert_columns(basis @ along + new @ upper, p.a)
    assert_allclose(np.c_[basis, new].T @ np.c_[basis, new], np.eye(N + 1), atol=1e-14)
    assert_columns(projected, top := exact_q.T @ p.B)
    assert_columns(residual, p.B - exact_q @ top)
    assert_slopes(x, exact.inverse(r) @ top, p.a - p.a.mean(axis=0), p.b)


def test_lstsq_is_right_or_warns_of_numpys_cut(engine, p):
    def job(api, a, b):
        return *with_warnings_joined(lambda: api.lstsq(a, b)[2]), *silently(lambda: api.lstsq(a, b, 1e-300))

    default_rank, said, x, residuals, rank, s = engine.run(job, p.a, p.b, chunk=7)
    assert default_rank == np.linalg.lstsq(p.a, p.b)[2] < rank == N
    assert f"scaled alike, they have rank {N}" in said
    expected = exact.inverse(p.A.T @ p.A) @ (p.A.T @ p.B)
    assert_slopes(x, expected, p.a - p.a.mean(axis=0), p.b)
    assert_allclose(residuals, rounded(((p.B - p.A @ expected) ** 2).sum()), rtol=DIGITS)
    assert_allclose(s**2, rounded(exact.eigen(p.A.T @ p.A)[0]), rtol=DIGITS)


@pytest.mark.parametrize("how", ["whole", "leading", "weighted", "compressed"])
def test_svd(engine, p, how):
    def job(api, a, weights):
        if how == "compressed":
            return api.svd_compressed(a, N - 1, seed=0)
        options = {"whole": {}, "leading": {"k": N - 1}, "weighted": {"weights": weights}}[how]
        return *api.svd(a, **options), api.svd(a, compute_uv=False, **options)

    u, s, vh, *alone = engine.run(job, p.a, WEIGHTS, chunk=7, tall=[0])
    squares, v = (each[: len(s)] for each in exact.eigen((p.A.T * p.W if how == "weighted" else p.A.T) @ p.A))
    for each in (s, *alone):
        assert_allclose(each**2, rounded(squares), rtol=DIGITS)
    assert_columns(u * s, p.A @ v.T)
    assert_columns(u * s @ vh, p.A @ v.T @ v, np.linalg.norm(p.a, axis=0))


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "HC1", "HC2", "HC3", "cluster"])
def test_regress(engine, p, cov_type):
    def job(api, a, b, groups):
        return silently(lambda: api.regress(a, b, cov_type=cov_type, groups=groups if cov_type == "cluster" else None))

    fit = engine.run(job, p.a, p.b, GROUPS, chunk=7)
    coef, errors = exact.regression(p.A[:, p.varies], p.B, GROUPS)
    kept = np.r_[True, p.varies]
    assert fit.dependent == [f"x{i}" for i in np.flatnonzero(~p.varies)]
    assert_allclose(fit.stderr[kept], errors[cov_type], rtol=DIGITS)
    assert_allclose(fit.t_values[kept], coef / errors[cov_type], rtol=DIGITS, atol=DIGITS)


def test_predict_and_update(engine, p):
    def job(api, a, b, new_a, new_b):
        fit = api.regress(a, b).update(new_a, new_b)
        return fit.predict(new_a), fit.r_squared

    fitted_b, r_squared = engine.run(job, p.a[:12], p.b[:12], p.a[12:], p.b[12:], chunk=3, tall=[0])
    intercept, slopes = exact.ridge(p.A, p.B, 0, exact.exact(np.ones(M)))
    assert_columns(fitted_b, (expected := intercept + p.A @ slopes)[12:], M * p.b.std())
    assert_allclose(1 - r_squared, rounded(((p.B - expected) ** 2).sum()) / p.b.var() / M, rtol=DIGITS)


@functools.cache
def principal_axes(p, standardize=False):
    """The centred and scaled rows, their variances, and the axes."""
    rows = exact.centred(p.A)[0] * p.varies
    rows = rows / np.where(p.varies & standardize, exact.root((rows**2).sum(axis=0) / M), 1)
    return rows, *exact.eigen(rows.T @ rows / (M - 1))


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("how", ["full", "randomized", "updated"])
def test_pca(engine, p, how, standardize):
    def job(api, a):
        if how == "updated":
            first, rest = (p.a[rows] if api is daskqr else own_part(p.a[rows]) for rows in (np.s_[:9], np.s_[9:]))
            found = api.pca(first, N - 1, standardize=standardize).update(rest)
        else:
            found = silently(lambda: api.pca(a, N - 1, standardize=standardize, solver=how))
        return (scores := found.transform(a)), found.inverse_transform(scores), found.explained_variance

    scores, restored, variances = engine.run(job, p.a, chunk=7, tall=[0, 1])
    rows, expected, axes = principal_axes(p, standardize)
    assert_allclose(variances, rounded(expected[:-1]), rtol=DIGITS)
    assert_columns(scores, rows @ axes[:-1].T)
    smoothed = p.A - rows @ axes[-1:].T @ axes[-1:] * (p.a.std(axis=0) if standardize else 1)
    assert_columns(restored, smoothed, M * p.a.std(axis=0) + 1e-8 * abs(p.a).max(axis=0))


def own_part(rows):
    comm = daskqr.mpi.runtime.load_mpi().COMM_WORLD
    return np.array_split(rows, comm.size)[comm.rank]


def test_eof_is_right_or_warns(engine, p):
    def job(api, field):
        scaled = with_warnings_joined(lambda: api.eof(field, "time", k=3, standardize=True))[0]
        first = silently(lambda: api.eof(field, "time", k=1)).explained_variance.item()
        said = with_warnings_joined(lambda: api.eof(field, "time", k=N - 1))[1]
        return scaled.assign(first=first, said=said)

    found = engine.on_grid(job, xr.DataArray(p.a, {"cell": range(N)}, ["time", "cell"]), "cell")
    rows, variances, axes = principal_axes(p, standardize=True)
    assert_allclose(found.explained_variance, rounded(variances[:3]), rtol=DIGITS)
    assert_columns(found.scores.values, rows @ axes[:3].T)
    variances = principal_axes(p)[1]
    assert_allclose(found["first"], rounded(variances[0]), rtol=DIGITS)
    assert ("may be rounding" in found.said.item()) == (variances[N - 2] < 1e-20 * variances[0])


@pytest.mark.parametrize("solver", ["auto", "randomized"])
@pytest.mark.parametrize("count", [2, N])
def test_pca_estimator(engine, p, count, solver):
    pca = fitted(engine, estimators.PCA(count, svd_solver=solver), p.a)
    rows, variances, axes = principal_axes(p)
    model = np.r_[variances[:count], [variances[count:].sum() / max(N - count, 1)] * (N - count)]
    assert_allclose(np.r_[pca.explained_variance_, [pca.noise_variance_] * (N - count)], rounded(model), rtol=DIGITS)
    standard = rows @ axes[model > 0].T / exact.root(model[model > 0])
    likelihood = -(rounded(standard**2).sum(axis=1) + np.log(2 * np.pi * rounded(model[model > 0])).sum()) / 2
    (samples, score, precision), said = with_warnings_joined(
        lambda: (pca.score_samples(p.a), pca.score(p.a), pca.get_precision())
    )
    assert ("vary in only" in said) == (count == N and not p.varies.all())
    assert_allclose([*samples, score], [*likelihood, likelihood.mean()], rtol=DIGITS)
    expected = (axes[model > 0] ** 2 / model[model > 0, None]).sum(axis=0)
    assert_allclose(precision.diagonal()[p.varies], rounded(expected)[p.varies], rtol=DIGITS)

    scores = pca.set_params(whiten=True).transform(p.a)
    assert_columns(scores, np.pad(rounded(standard), ((0, 0), (0, 1)))[:, :count])
    assert_columns(pca.transform(scipy.sparse.csr_array(p.a)), scores)
    smoothed = p.A - rows @ axes[count:].T @ axes[count:]
    assert_columns(pca.inverse_transform(scores), smoothed, M * p.a.std(axis=0) + 1e-8 * abs(p.a).max(axis=0))


@pytest.mark.parametrize("algorithm", ["auto", "randomized"])
def test_truncated_svd(engine, p, algorithm):
    svd = fitted(engine, estimators.TruncatedSVD(N - 1, algorithm=algorithm), p.a)
    squares, axes = (each[:-1] for each in exact.eigen(p.A.T @ p.A))
    assert_allclose(svd.singular_values_**2, rounded(squares), rtol=DIGITS)
    assert_columns(scores := svd.transform(p.a), p.A @ axes.T)
    assert_columns(svd.inverse_transform(scores), p.A @ axes.T @ axes, np.linalg.norm(p.a, axis=0))
    assert_allclose(
        svd.explained_variance_, rounded((exact.centred(p.A @ axes.T)[0] ** 2).sum(axis=0) / M), rtol=DIGITS
    )


@pytest.mark.parametrize("alpha", [None, 0, *ALPHAS])
def test_linear_models(engine, p, alpha):
    model = estimators.LinearRegression() if alpha is None else estimators.Ridge(alpha)
    intercept, slopes = exact.ridge(p.A, p.B, alpha or 0, p.W)
    residuals, deviations = p.B - intercept - p.A @ slopes, exact.centred(p.B, p.W)[0]
    in_two = fitted(engine, model, p.a[:9], p.b[:9], WEIGHTS[:9]).partial_fit(p.a[9:], p.b[9:], WEIGHTS[9:])
    for each in (fitted(engine, model, p.a, p.b, WEIGHTS), in_two):
        assert_slopes(each.coef_, slopes, p.a - p.a.mean(axis=0), rounded(deviations))
        assert_columns(each.predict(p.a), intercept + p.A @ slopes, M * p.b.std())
        for rows in (p.a, da.from_array(p.a, 7)):
            unexplained = rounded(p.W @ residuals**2 / (p.W @ deviations**2))
            assert_allclose(1 - each.score(rows, p.b, WEIGHTS), unexplained, rtol=DIGITS)


@pytest.mark.parametrize("alpha", [0, 1])
def test_positive_coefficients_are_the_best_on_their_own_columns(engine, p, alpha):
    found = fitted(engine, estimators.Ridge(alpha, positive=True), p.a, p.b, WEIGHTS).coef_
    slopes = np.full(N, exact.mp.zero)
    if (found > 0).any():
        slopes[found > 0] = exact.ridge(p.A[:, found > 0], p.B, alpha, p.W)[1]
    a, b = (exact.centred(each, p.W)[0] for each in (p.A, p.B))
    assert_slopes(found, slopes, rounded(a), rounded(b))
    gains = rounded(a.T * p.W @ (b - a @ slopes)) / np.hypot(np.linalg.norm(rounded(a), axis=0), alpha or 1e-300)
    assert (gains[(found == 0) & p.varies] <= DIGITS * np.linalg.norm(rounded(b))).all()


@functools.cache
def errors_of_refits(p, kind):
    """For each penalty, the mean over the splits of the squared error."""
    errors = np.zeros(len(ALPHAS))
    splits = list({"one out": LeaveOneOut(), "folds": KFold(3), "in time": TimeSeriesSplit(2)}[kind].split(p.a))
    for i, alpha in enumerate(ALPHAS):
        for training, test in splits:
            intercept, slopes = exact.ridge(p.A[training], p.B[training], alpha, p.W[training])
            squares = p.W[test] @ (p.B[test] - intercept - p.A[test] @ slopes) ** 2
            errors[i] += rounded(squares / (1 if kind == "one out" else p.W[test].sum())) / len(splits)
    return errors


@pytest.mark.parametrize(("kind", "cv"), [("one out", None), ("folds", 3), ("in time", TimeSeriesSplit(2))])
def test_ridge_cv(engine, p, kind, cv):
    errors = errors_of_refits(p, kind)
    options = {"cv": cv, "scoring": cv and "neg_mean_squared_error"}
    for chosen in (slice(None), slice(errors.argmax(), errors.argmax() + 1)):
        found = fitted(engine, estimators.RidgeCV(ALPHAS[chosen], **options), p.a, p.b, WEIGHTS)
        assert_allclose([-found.best_score_, *errors[found.alpha_ == ALPHAS]], errors[chosen].min(), rtol=DIGITS)
    assert_slopes(found.coef_, exact.ridge(p.A, p.B, found.alpha_, p.W)[1], p.a - p.a.mean(axis=0), p.b - p.b.mean())
