"""The estimators as scikit-learn's own tools use them."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, decomposition, linear_model
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from daskqr import estimators
from daskqr.estimators import PCA, Ridge, RidgeCV, TruncatedSVD
from tests.support.matrices import random_matrix
from tests.support.processes import python, run, run_ok

X = pd.DataFrame(random_matrix(90, 5) * [5, 4, 3, 2, 1], columns=list("abcde"), index=np.arange(90) * 2)
Y = X.a - X.e + random_matrix(90, 1, seed=1)[:, 0]


def test_check_estimator_with_nothing_excused_or_skipped():
    """In a process of its own, since one check runs only if SciPy was told of the array API before its import."""
    code = """
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator
from daskqr.estimators import *
randomized = PCA(2, svd_solver="randomized", whiten=True), TruncatedSVD(algorithm="randomized")
for each in (PCA(), TruncatedSVD(), LinearRegression(), Ridge(), RidgeCV(), RidgeCV(cv=3), *randomized):
    results = check_estimator(each)
    assert len(results) > 50 and {result["status"] for result in results} == {"passed"}
    check_dataframe_column_names_consistency(type(each).__name__, each)
"""
    run_ok(python("-c", code), env={"SCIPY_ARRAY_API": "1"})


@pytest.mark.parametrize("lazy", [False, True])
def test_a_pipeline_under_a_grid_search(lazy):
    grid = {"pca__n_components": [2, 5], "ridge__alpha": [0.1, 100]}
    theirs = GridSearchCV(make_pipeline(decomposition.PCA(), linear_model.Ridge()), grid, cv=3).fit(X.values, Y.values)
    a, b = (da.from_array(x.values, chunks={0: 40}) if lazy else x.values for x in (X, Y))
    ours = GridSearchCV(make_pipeline(PCA(), Ridge()), grid, cv=3, error_score="raise").fit(a, b)
    assert_allclose(ours.cv_results_["mean_test_score"], theirs.cv_results_["mean_test_score"])
    fitted = pickle.loads(pickle.dumps(ours)).predict(a)
    assert dask.is_dask_collection(fitted) == lazy
    assert_allclose(fitted, theirs.predict(X.values))


@pytest.mark.parametrize("kind", [PCA, TruncatedSVD])
def test_set_output(kind):
    theirs = getattr(decomposition, kind.__name__)(2).set_output(transform="pandas").fit_transform(X)
    ours, lazy = kind(2).set_output(transform="pandas"), dd.from_pandas(X, npartitions=3)
    pd.testing.assert_frame_equal(ours.fit_transform(X), theirs)
    pd.testing.assert_frame_equal(ours.fit_transform(lazy).compute(), theirs)
    pd.testing.assert_frame_equal(ours.transform(lazy.query("index > 80")[list("edcba")]).compute(), theirs.loc[81:])
    assert_allclose(ours.transform(lazy.values).compute(), theirs)
    assert make_pipeline(ours, Ridge()).fit(lazy, Y)[-1].feature_names_in_.tolist() == theirs.columns.tolist()
    assert isinstance(ours.set_output(transform="polars").transform(pl.from_pandas(X)), pl.DataFrame)
    with pytest.raises(ValueError, match="not polars"):
        ours.transform(lazy)


@pytest.mark.parametrize(
    "estimator",
    [
        PCA("mle"),
        PCA(svd_solver="lobpcg"),
        TruncatedSVD(compute=False),
        RidgeCV(scoring="neg_mean_absolute_error"),
        RidgeCV(store_cv_results=True),
    ],
    ids=lambda each: "".join(repr(each).split())[:50],
)
def test_what_cannot_be_honoured_is_refused(estimator):
    with pytest.raises(ValueError, match="cannot honour|not 'mle'"):
        estimator.fit(X, Y)


@pytest.mark.parametrize(
    "theirs",
    [
        decomposition.PCA(2, svd_solver="arpack", tol=1e-12, random_state=0),
        decomposition.PCA(svd_solver="arpack", random_state=0),
        decomposition.PCA(0.9, svd_solver="covariance_eigh"),
        decomposition.PCA(svd_solver="randomized", random_state=0),
        decomposition.PCA(2, svd_solver="randomized", power_iteration_normalizer="LU", random_state=0),
        decomposition.TruncatedSVD(algorithm="arpack", tol=1e-12, random_state=0),
        decomposition.TruncatedSVD(power_iteration_normalizer="none", n_iter=1, random_state=0),
        linear_model.LinearRegression(n_jobs=1),
        linear_model.LinearRegression(positive=True, tol=0.9),
        *(linear_model.Ridge(solver=each, tol=1e-13, max_iter=9999) for each in ("cholesky", "lsqr", "sparse_cg")),
        linear_model.Ridge(solver="saga", tol=1e-13, max_iter=9999, random_state=0),
        linear_model.RidgeCV(gcv_mode="eigen"),
    ],
    ids=lambda each: "".join(repr(each).split())[:50],
)
def test_a_script_keeps_its_options_and_its_answer(theirs):
    ours = getattr(estimators, type(theirs).__name__)(**theirs.get_params()).fit(X, Y)
    method = "predict" if hasattr(ours, "predict") else "transform"
    assert_allclose(getattr(ours, method)(X), getattr(theirs.fit(X, Y), method)(X), atol=1e-8)
    if hasattr(theirs, "score"):
        assert_allclose(ours.score(X, Y), theirs.score(X, Y))


def test_other_refusals():
    for call, message in [
        (lambda: Ridge([1, 2]).fit(X, Y), "2 penalties, but y has 1"),
        (lambda: Ridge().fit(X, Y).partial_fit(X, X[["a", "b"]]), "y has 2 target"),
        (lambda: Ridge().fit(X.values, Y).partial_fit(da.ones((90, 4)), Y), "a has 4 columns"),
        (lambda: Ridge().fit(np.ma.masked_greater(X.values, 3), Y), "masked entry"),
        (lambda: Ridge().fit(X, Y, -np.ones(90)), "not negative"),
        (lambda: Ridge().fit(da.ones((90, 2), dtype=complex), Y), "Complex data"),
        (lambda: RidgeCV([0, 1]).fit(X, Y), "above zero"),
        (lambda: RidgeCV(cv=90).fit(X, Y), "2 rows in each fold"),
        (lambda: RidgeCV(cv=[([0, 1], [2, 90])]).fit(X, Y), "numbers under 90"),
        (lambda: RidgeCV(cv=[([], [2, 3])]).fit(X, Y), "no row of any weight"),
        (lambda: TruncatedSVD(6).fit(X), "must be <= n_features"),
        (lambda: PCA(2, svd_solver="randomized").fit(X).set_params(svd_solver="full").partial_fit(X), "too little"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.warns(UserWarning, match="in another order"):
        Ridge().fit(X, Y[::-1])


def test_metadata_routing():
    weights, groups = np.arange(90.0), np.arange(90) % 7
    with config_context(enable_metadata_routing=True):
        ours, theirs = (
            make_pipeline(pca(3), ridge(cv=GroupKFold(3)).set_fit_request(sample_weight=True))
            for pca, ridge in ((PCA, RidgeCV), (decomposition.PCA, linear_model.RidgeCV))
        )
        for each in (ours, theirs):
            each.fit(X, Y, sample_weight=weights, groups=groups)
    assert_allclose([ours[-1].best_score_, *ours[-1].coef_], [theirs[-1].best_score_, *theirs[-1].coef_])


def test_without_scikit_learn():
    code = "import sys; sys.modules['sklearn'] = None; import daskqr; daskqr.regress; import daskqr.estimators"
    assert "[sklearn] extra" in run(python("-c", code)).stderr
