"""The pickles of each release's Fit, PCA and estimators still work, and take more rows."""

import pickle
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from sklearn import decomposition, linear_model
from sklearn.preprocessing import StandardScaler

from tests.released.models import FITTED_ROWS, OPTIONS, TABLE, WIDE, Y
from tests.support.platforms import needs_16_byte_floats

pytestmark = [needs_16_byte_floats, pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")]


@pytest.fixture(params=["0.2.0", "0.3.0", "0.2.0, saved again"])
def saved(request):
    release, _, again = request.param.partition(",")
    models = pickle.loads(Path(__file__).with_name(f"{release}-models.pickle").read_bytes())
    return pickle.loads(pickle.dumps(models)) if again else models


@pytest.mark.parametrize("name", OPTIONS)
def test_an_estimator(saved, name):
    ours, theirs = saved[name], getattr(linear_model if hasattr(linear_model, name) else decomposition, name)
    method = "predict" if hasattr(ours, "predict") else "transform"
    for rows in (FITTED_ROWS, len(TABLE)) if hasattr(ours, "partial_fit") else (FITTED_ROWS,):
        if rows > FITTED_ROWS:
            ours.partial_fit(TABLE[FITTED_ROWS:], Y[FITTED_ROWS:])
        expected = theirs(**OPTIONS[name]).fit(TABLE[:rows], Y[:rows])
        assert_allclose(getattr(ours, method)(TABLE), getattr(expected, method)(TABLE), atol=1e-10)
        if hasattr(expected, "score"):
            assert_allclose(ours.score(TABLE, Y), expected.score(TABLE, Y))


def test_a_pca(saved):
    expected = decomposition.PCA().fit_transform(StandardScaler().fit_transform(TABLE))
    assert_allclose(saved["pca"].update(TABLE[FITTED_ROWS:]).transform(TABLE), expected, atol=1e-10)


def test_a_wide_pca(saved):
    expected = decomposition.PCA(2).fit_transform(WIDE)
    assert_allclose(saved["wide pca"].update(WIDE[5:]).transform(WIDE), expected, atol=1e-10)


def test_a_fit(saved):
    fit, expected = saved["fit"].update(TABLE[FITTED_ROWS:], Y[FITTED_ROWS:]), linear_model.LinearRegression()
    assert_allclose(fit.predict(TABLE), expected.fit(TABLE, Y).predict(TABLE))
