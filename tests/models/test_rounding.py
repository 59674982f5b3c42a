"""Directions that are only rounding must not pass for variance, however large their columns are."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import daskqr
from daskqr import estimators
from tests.support import exact
from tests.support.exact import rounded
from tests.support.jobs import fitted, with_warnings_joined
from tests.support.matrices import random_matrix

RNG = np.random.default_rng(0)
SECOND = 2.0**30  # about, in nanoseconds; the sums below are exact


def events(m, n):
    """Each has a start, an end and the duration between, beside ordinary columns."""
    rng = np.random.default_rng(m)
    start, duration = rng.integers(1_600_000_000, 1_610_000_000, m) * SECOND, rng.integers(1, 1000, m) * SECOND
    return np.c_[rng.normal(size=(m, n - 3)), start, start + duration, duration]


def assert_white(scores, rank):
    assert_allclose(np.cov(scores.T), np.diag(np.arange(scores.shape[1]) < rank), atol=1e-5)
    assert not scores[:, rank:].any()


@pytest.mark.parametrize("solver", ["auto", "randomized"])
@pytest.mark.parametrize(
    ("a", "rank"),
    [
        (RNG.random((12, 90)) * 255, 11),
        (np.c_[np.eye(4)[np.arange(40) % 4], np.full(40, 7.7)], 3),
        (RNG.dirichlet(np.ones(4), 40).astype("f4"), 3),
        (events(40, 6), 5),
        (events(8, 12), 7),
        (random_matrix(40, 3) * 1e-20, 3),
    ],
    ids=["wide", "dummies", "float32 shares", "events", "wide events", "tiny"],
)
def test_whitening_leaves_out_directions_without_variance(engine, a, rank, solver):
    pca = fitted(engine, estimators.PCA(min(a.shape), whiten=True, svd_solver=solver), a)
    assert np.count_nonzero(pca.explained_variance_) == rank
    assert_white(pca.transform(a), rank)
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(min(a.shape)), atol=1e-6)


@pytest.mark.parametrize("shape", [(14, 6), (7, 10)])
def test_a_large_dependent_column_is_no_further_regressor(engine, shape):
    a, b = events(*shape), random_matrix(shape[0], 1)[:, 0]
    rows, targets, ones = exact.exact(a), exact.exact(b), exact.exact(np.ones(len(a)))
    for model, alpha in [(estimators.LinearRegression(), 0), (estimators.Ridge(2), 2)]:
        intercept, slopes = exact.ridge(rows, targets, alpha, ones)
        assert_allclose(fitted(engine, model, a, b).predict(a), rounded(intercept + rows @ slopes), atol=1e-6)
    errors = []
    for i in range(len(a)):
        intercept, slopes = exact.ridge(*(np.delete(each, i, 0) for each in (rows, targets)), 2, ones[1:])
        errors.append(float(targets[i] - intercept - rows[i] @ slopes) ** 2)
    assert_allclose(-fitted(engine, estimators.RidgeCV([2]), a, b).best_score_, np.mean(errors), rtol=1e-6)


def test_solve_cuts_only_the_dependent_column(engine):
    a = events(40, 6)
    x, said = engine.run(
        lambda api, a, b: with_warnings_joined(lambda: api.factor(a).solve(b)), a, a[:, :3] @ [1, 2, 3]
    )
    assert "of rank 5" in said
    assert_allclose(x[:3], [1, 2, 3], rtol=1e-6)


def test_the_likelihood_of_dependent_columns():
    a = np.c_[x := random_matrix(40, 3), x.sum(axis=1)]
    expected = scipy.stats.multivariate_normal(a.mean(axis=0), np.cov(a.T), allow_singular=True).logpdf(a)
    with pytest.warns(UserWarning, match="vary in only 3 of 4 directions"):
        assert_allclose(estimators.PCA().fit(a).score_samples(da.from_array(a, 9)), expected)
    with pytest.warns(UserWarning, match="few right digits"):
        estimators.PCA(2).fit(events(40, 6)).score(events(40, 6))


def test_a_sketch_of_many_columns_beside_a_timestamp(engine):
    a = np.c_[random_matrix(200, 60) * 0.7 ** np.arange(60), events(200, 3)[:, 0]]
    ours, theirs = (fitted(engine, estimators.PCA(4, svd_solver=each), a) for each in ("randomized", "full"))
    assert_allclose(ours.explained_variance_, theirs.explained_variance_, rtol=1e-9)
    assert_allclose([ours.noise_variance_, ours.score(a)], [theirs.noise_variance_, theirs.score(a)], rtol=1e-6)


def test_a_wide_matrix_over_the_limit_warns_of_unlike_units(monkeypatch):
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "1e-5")
    with pytest.warns(UserWarning, match="very unlike units"):
        daskqr.pca(da.from_array(events(8, 400), 100), 4)


def detrended(dtype):
    """The first row of cells was a constant and a trend."""
    values = np.random.default_rng(1).normal(size=(48, 4, 6)).astype(dtype)
    trend, constants = (np.arange(48)[:, None] * 0.037).astype(dtype), np.linspace(0.91, 0.99, 6, dtype=dtype)
    values[:, 0] = constants + trend - trend - constants
    return xr.DataArray(values, {"lon": range(6)}, ("time", "lat", "lon"))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_eof_warns_of_cells_that_are_only_rounding(engine, dtype):
    def job(api, field, weights=None):
        found, said = with_warnings_joined(lambda: api.eof(field, "time", k=1, standardize=True, weights=weights))
        return found.assign(said=said)

    field, without_first = detrended(dtype), xr.DataArray([0, 1, 1, 1], dims="lat")
    assert "scales up 6 cell(s)" in engine.on_grid(job, field, "lon").said.item()
    assert not engine.on_grid(job, field.where(field.std("time") > 1e-3) * 1e-15, "lon").said.item()
    assert not engine.on_grid(lambda api, part: job(api, part, without_first), field, "lon").said.item()


def test_eof_warns_of_a_packed_constant_whatever_was_subtracted(engine):
    """Two files, each in 16 bits with its own step. Arithmetic drops the encoding, which tells of that."""

    def job(api, field):
        found, said = with_warnings_joined(lambda: api.eof(field, "time", k=1, standardize=True))
        return found.assign(said=said)

    values = 285 + np.random.default_rng(0).normal(size=(24, 2, 6))
    values[:, 0] = 271.46
    steps = np.repeat([4.7e-4, 5.3e-4], 12)[:, None, None]
    field = xr.DataArray(np.round(values / steps) * steps, dims=["time", "lat", "lon"])
    for each in (field, field - 273.15, field - field.mean("time")):
        assert "scales up 6 cell(s)" in engine.on_grid(job, each, "lon").said.item()


@pytest.mark.parametrize("steps", [48, 20], ids=["tall", "wide"])
@pytest.mark.parametrize("solver", ["full", "randomized"])
def test_pca_warns_of_columns_that_are_only_rounding(engine, solver, steps):
    def job(api, a):
        return with_warnings_joined(lambda: api.pca(a, 2, standardize=True, solver=solver).n_rows)[1]

    assert "scales up column 'x0'" in engine.run(job, detrended("f8").values.reshape(48, -1)[:steps])
    assert not engine.run(job, np.c_[events(steps, 24), np.arange(steps) % 2 * 1e-8])


def test_the_last_bit_of_a_single_precision_constant_is_not_scaled_up():
    t = pd.DataFrame(random_matrix(40, 2), columns=["u", "v"])
    t["level"] = np.where(t.u > 0, np.float32(287.1), np.nextafter(np.float32(287.1), np.float32(999)))
    found = daskqr.pca(t[:30], standardize=True).update(t[30:])
    assert found.scale[2] == 1 and found.explained_variance[2] == 0


def test_single_precision_dates_keep_their_coefficient_beside_dependent_shares():
    rng = np.random.default_rng(0)
    dates, parts = (20230100 + 2 * rng.integers(0, 15, 500)).astype("f4"), rng.random((500, 40), "f4")
    a = np.c_[dates, parts / parts.sum(axis=1, keepdims=True)]
    with pytest.warns(UserWarning) as warned:
        model = estimators.LinearRegression().fit(a, 3.0 * (dates - 20230100))
    assert any("if their values are exact" in str(each.message) for each in warned)
    assert model.rank_ == 40
    assert_allclose(model.coef_[0], 3, rtol=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["LinearRegression", "Ridge", "RidgeCV"])
def test_a_single_precision_model_warns_of_a_target_that_it_cannot_hold(name):
    a = random_matrix(200, 2).astype("f4")
    seconds = 1.7e9 + a @ [10.0, 20.0]
    with pytest.warns(UserWarning, match="X is float32.*convert X to float64"):
        getattr(estimators, name)().fit(a, seconds)
    for cured in [(a.astype(float), seconds), (a, seconds - 1.7e9)]:
        assert getattr(estimators, name)().fit(*cured).score(*cured) > 0.999


def test_a_single_precision_model_warns_with_a_column_of_ones_for_its_intercept():
    days = np.arange(200) % 14 * 2
    with pytest.warns(UserWarning, match="X is float32"):
        estimators.LinearRegression(fit_intercept=False).fit(np.c_[days * 0 + 1, 20240102 + days].astype("f4"), days)


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_a_constant_target_that_is_met_scores_one(wrap):
    a = random_matrix(600, 2)
    b = np.c_[a @ [1, 2], np.full((600, 3), [1, 5, 2024])]
    model = estimators.LinearRegression().fit(a, b)
    assert_allclose([model.score(wrap(a), b), model.score(wrap(a), b + np.array([0, 0, 0, 1]))], [1, 0.75])
