"""The estimators' numbers, against scikit-learn's."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose
from sklearn import decomposition, linear_model
from sklearn.base import clone
from sklearn.model_selection import (
    KFold,
    PredefinedSplit,
    RepeatedKFold,
    ShuffleSplit,
    StratifiedKFold,
    TimeSeriesSplit,
)

import daskqr
from daskqr import estimators
from tests.support.jobs import fitted
from tests.support.matrices import random_matrix, with_condition
from tests.support.sources import Source

A = random_matrix(150, 6) * [9, 5, 3, 2, 1, 0.5] + 3
B = A @ random_matrix(6, 12, seed=1) + 9 * random_matrix(150, 12, seed=2)
W = np.arange(150) % 4 + 0.0
ALPHAS = np.logspace(-1, 4, 11)


def assert_like(ours, theirs, rtol=1e-8):
    for name, expected in vars(theirs).items():
        if name.endswith("_") and not name.startswith("_") and name not in ("solver_", "n_iter_"):
            assert np.shape(getattr(ours, name)) == np.shape(expected), name
            assert_allclose(getattr(ours, name), expected, rtol=rtol, atol=rtol / 10, err_msg=name)


@pytest.mark.parametrize("b", [B[:, 0], B[:, :1], B[:, :2], B], ids=lambda b: str(b.shape[1:]))
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("LinearRegression", {}),
        ("LinearRegression", {"fit_intercept": False, "tol": 0.1}),
        ("LinearRegression", {"positive": True}),
        ("Ridge", {"alpha": 30}),
        ("RidgeCV", {"alphas": ALPHAS}),
        ("RidgeCV", {"alphas": ALPHAS, "fit_intercept": False, "alpha_per_target": True}),
        ("RidgeCV", {"alphas": ALPHAS[::4], "cv": 4}),
    ],
)
def test_linear_models(engine, name, options, b):
    ours, theirs = getattr(estimators, name)(**options), getattr(linear_model, name)(**options)
    arrays = (A, b) if b.shape[1:] == (2,) else (A, b, W)
    assert_like(ours := fitted(engine, ours, *arrays), theirs.fit(*arrays))
    assert_allclose(ours.predict(A), theirs.predict(A), atol=1e-8)
    assert_allclose(ours.score(da.from_array(A, (40, 6)), b, W), theirs.score(A, b, W))


@pytest.mark.parametrize(
    "options",
    [
        {"scoring": "r2"},
        {"scoring": "neg_mean_squared_error"},
        {"cv": KFold(3, shuffle=True, random_state=1), "scoring": "neg_root_mean_squared_error"},
        {"cv": PredefinedSplit(np.arange(150) % 3 - 1), "fit_intercept": False},
        {"cv": TimeSeriesSplit(3, gap=4, max_train_size=60)},
        {"cv": ShuffleSplit(11, train_size=0.5, test_size=0.2, random_state=0)},
        {"cv": RepeatedKFold(n_splits=2, n_repeats=2, random_state=0)},
        {"cv": [(np.arange(200) % 70, np.arange(-40, 0)), (np.arange(150) > 30, np.arange(150) < 50)]},
    ],
)
def test_other_folds_and_scores(engine, options):
    ours = fitted(engine, estimators.RidgeCV(ALPHAS[::3], **options), A, B[:, :2], W + 1)
    assert_like(ours, linear_model.RidgeCV(ALPHAS[::3], **options).fit(A, B[:, :2], W + 1))


def test_a_stratified_splitter_is_given_all_of_y(engine):
    grades, options = np.digitize(B[:, 0], np.quantile(B[:, 0], [0.2, 0.7])) + 0.0, {"cv": StratifiedKFold(4)}
    ours = fitted(engine, estimators.RidgeCV(ALPHAS[::3], **options), A, grades, W + 1)
    assert_like(ours, linear_model.RidgeCV(ALPHAS[::3], **options).fit(A, grades, W + 1))


def test_folds_take_one_pass():
    source = Source(8)
    estimators.RidgeCV(np.logspace(-3, 3, 50), cv=5).fit(source.array, np.arange(400.0))
    assert source.reads == 8


def test_a_stratified_splitter_takes_no_pass_for_a_y_in_memory():
    source = Source(8)
    estimators.RidgeCV(cv=StratifiedKFold(4)).fit(source.array, np.arange(400.0) % 2)
    assert source.reads == 8


def test_ridge_with_its_options():
    ours, theirs = (each.Ridge(np.array([0, 5, 500])).fit(A, B[:, :3], 2.0) for each in (estimators, linear_model))
    assert_like(ours, theirs)
    ours, theirs = estimators.Ridge(50, positive=True), linear_model.Ridge(50, positive=True, tol=1e-12)
    assert_like(ours.fit(A, B[:, 0]), theirs.fit(A, B[:, 0]), rtol=1e-5)


@pytest.mark.parametrize(
    "a", [np.c_[A, A[:, 0] - A[:, 1], np.full(150, 7.1)], random_matrix(20, 45)], ids=["tall", "wide"]
)
def test_dependent_columns(engine, a):
    b = B[: len(a), 0]
    for name, options in [("LinearRegression", {}), ("Ridge", {}), ("RidgeCV", {"alphas": [1e-3, 10]})]:
        ours = fitted(engine, getattr(estimators, name)(**options), a, b)
        assert_like(ours, getattr(linear_model, name)(**options).fit(a, b))


def test_units_do_not_matter():
    units, b = 10.0 ** np.array([-8, 9, 0, 3, -4, 6]), B[:, 0]
    plain = linear_model.LinearRegression().fit(A, b)
    assert_allclose(estimators.LinearRegression().fit(A * units, b).coef_ * units, plain.coef_, rtol=1e-10)
    twice = np.c_[A * units, A[:, 1] * units[1]]
    halved = np.r_[plain.coef_ / units, plain.coef_[1] / units[1]] / [1, 2, 1, 1, 1, 1, 2]
    assert_allclose(estimators.LinearRegression().fit(twice, b).coef_, halved, rtol=1e-10)
    stacked = np.r_[A, np.diag(1e-7 / units)], np.r_[b, np.zeros(6)]
    ridge = estimators.Ridge(1e-14, fit_intercept=False).fit(A * units, b)
    assert_allclose(ridge.coef_ * units, np.linalg.lstsq(*stacked)[0], rtol=1e-10)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("PCA", {}),
        ("PCA", {"n_components": 0.9, "whiten": True}),
        ("PCA", {"n_components": 2, "svd_solver": "randomized"}),
        ("TruncatedSVD", {"n_components": 3}),
        ("TruncatedSVD", {"algorithm": "randomized"}),
    ],
    ids=str,
)
def test_decompositions(engine, name, options):
    ours = fitted(engine, getattr(estimators, name)(**options), A, W, W)
    theirs = getattr(decomposition, name)(**options).fit(A.repeat(W.astype(int), axis=0))
    if name == "PCA":
        assert_allclose(ours.score(A), theirs.score(A))
        theirs.n_samples_ = np.count_nonzero(W)
    assert_like(ours, theirs)
    scores = ours.transform(da.from_array(A, (40, 6)))
    assert_allclose(scores.compute(), theirs.transform(A), atol=1e-9)
    assert_allclose(ours.inverse_transform(scores).compute(), theirs.inverse_transform(scores.compute()), atol=1e-9)


def test_small_variances_keep_their_digits():
    a = with_condition(2000, 20, 1e10)
    expected = np.linalg.svd(a - a.mean(axis=0))[1] ** 2 / 1999
    assert_allclose(estimators.PCA().fit(a).explained_variance_, expected, rtol=1e-5)


def test_a_wide_sparse_matrix_stays_sparse(monkeypatch):
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "0.001")
    a = scipy.sparse.random(300, 3000, 0.01, random_state=0).multiply(0.5 ** np.arange(300)[:, None]).tocsr()
    ours = estimators.TruncatedSVD(4, random_state=0).fit(a)
    assert_like(ours, decomposition.TruncatedSVD(4, algorithm="arpack").fit(a))


@pytest.mark.parametrize("chunks", [None, (70, 3000), (70, 1100)])
def test_sparse_rows_of_any_width_are_never_made_dense(monkeypatch, chunks):
    a = scipy.sparse.random_array((300, 3000), density=0.01, format="csr", random_state=0)
    ridge, fit = estimators.Ridge().fit(a, np.arange(300.0)), daskqr.regress(a[:, :40], np.arange(300.0))
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "0.001")
    svd, pca = estimators.TruncatedSVD(4).fit(a), daskqr.pca(a, 4, solver="randomized", standardize=True)
    dense, rows = a.toarray(), a if chunks is None else da.from_array(a, chunks, asarray=False)
    monkeypatch.setattr(scipy.sparse.csr_array, "toarray", None)
    assert_allclose(svd.transform(rows), dense @ svd.components_.T, atol=1e-12)
    assert_allclose(pca.transform(rows), (dense - pca.mean) / pca.scale @ pca.components.T, atol=1e-12)
    assert_allclose(ridge.predict(rows), dense @ ridge.coef_ + ridge.intercept_)
    assert_allclose(fit.predict(a[:, :40]), dense[:, :40] @ np.nan_to_num(fit.coef[1:]) + fit.coef[0])


@pytest.mark.parametrize("estimator", [estimators.PCA(2), estimators.TruncatedSVD(algorithm="arpack")], ids=repr)
def test_an_exact_fit_that_is_too_wide_names_the_randomized_solver(estimator):
    with pytest.raises(ValueError, match="too wide.*randomized solver"):
        estimator.fit(scipy.sparse.eye_array(20_000, format="csr"))


ESTIMATORS = [estimators.PCA(3), estimators.TruncatedSVD(3), estimators.LinearRegression(), estimators.Ridge(20)]


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize("cuts", [(5, 6, 70), (100,)])
def test_partial_fit_is_exact(estimator, cuts):
    ours = clone(estimator)
    for rows in np.split(np.arange(150), cuts):
        (ours.fit if cuts == (100,) and not rows[0] else ours.partial_fit)(A[rows], B[rows], W[rows] + 1)
    assert_like(ours, clone(estimator).fit(A, B, W + 1), rtol=1e-10)


@pytest.mark.parametrize("estimator", [*ESTIMATORS, estimators.RidgeCV(ALPHAS, cv=5)], ids=lambda x: type(x).__name__)
@pytest.mark.parametrize("kind", ["dask", "polars", "xarray", "csv"])
def test_tables_keep_their_names(estimator, kind, tmp_path):
    table, names = pd.DataFrame(A, columns=list("abcdef")).assign(y=B[:, 0]), list("abcdef")
    table.to_csv(tmp_path / "t.csv", index=False)
    t = {
        "dask": lambda: dd.from_pandas(table, npartitions=4).query("a < 99"),
        "polars": lambda: pl.from_pandas(table),
        "xarray": lambda: xr.DataArray(table, dims=["row", "column"]),
        "csv": lambda: daskqr.open_matrix(tmp_path / "t.csv"),
    }[kind]()
    pick = (lambda key: t.sel(column=key)) if kind == "xarray" else t.__getitem__
    ours, theirs = clone(estimator).fit(pick(names), pick("y")), clone(estimator).fit(A, B[:, 0])
    assert_like(ours, theirs)
    assert list(getattr(ours, "feature_names_in_", names if kind == "xarray" else [])) == names
    method = "predict" if hasattr(ours, "predict") else "transform"
    found = getattr(ours, method)(pick(names[::-1]))
    assert dask.is_dask_collection(found) == (kind in ("dask", "csv"))
    assert_allclose(np.asarray(found), getattr(theirs, method)(A), atol=1e-9)


@pytest.mark.parametrize("estimator", [estimators.LinearRegression(), estimators.RidgeCV()], ids=repr)
def test_a_single_precision_column_does_not_blur_the_others(estimator):
    t = pd.DataFrame({"x": A[:, 0].astype("f4"), "time": 1.7e9 + 20 * A[:, 1]})
    theirs = getattr(linear_model, type(estimator).__name__)().fit(t - [0, 1.7e9], B[:, 0])
    assert_allclose(clone(estimator).fit(pl.from_pandas(t), B[:, 0]).coef_, theirs.coef_, rtol=1e-6)


def test_labels_that_scikit_learn_does_not_compare():
    t, turned = pd.DataFrame(A), list(range(6))[::-1]
    ridge, pca = estimators.Ridge().fit(dd.from_pandas(t, npartitions=2), B[:, 0]), estimators.PCA(2).fit(t)
    assert_allclose(ridge.predict(t[turned]), ridge.predict(A))
    assert_allclose(pca.score(dd.from_pandas(t[turned], npartitions=2)), decomposition.PCA(2).fit(A).score(A))
    ridge.fit(A, t[[0, 1]])
    for method in (ridge.partial_fit, ridge.score):
        with pytest.raises(ValueError, match="y has its columns in another order"):
            method(A, t[[1, 0]])
