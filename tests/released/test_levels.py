"""Fits of 0.2.0 hold its spellings of their levels. `levels.py` made them."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.released.levels import BINS, COMPOSED, DECOMPOSED, FITTED_ROWS, FLOAT_BINS, KIND, MONTHS, STEPS, X, Y, table
from tests.support.jobs import with_warnings
from tests.support.models import clustered
from tests.support.platforms import needs_16_byte_floats

pytestmark = needs_16_byte_floats

PICKLES = pickle.loads((Path(__file__).parent / "0.2.0-levels.pickle").read_bytes())
DESIGN = np.c_[np.ones(len(X)), X, KIND == 1, KIND == 2]
MODEL = sm.OLS(Y[:FITTED_ROWS], DESIGN[:FITTED_ROWS])


@pytest.mark.parametrize(
    ("name", "last_name", "spellings"),
    [
        ("float bins", "c[(40.0, 60.0]]", [BINS, FLOAT_BINS]),
        ("decomposed", "c[Zu\u0308rich]", [COMPOSED, DECOMPOSED]),
        ("arrow bins", "c[{'left': 40.0, 'right': 60.0}]", [BINS, FLOAT_BINS]),
        ("arrow months", "c[602]", [MONTHS]),
        ("split bins", "c[(40, 60]]", [BINS, FLOAT_BINS]),
        ("split words", "c[Zu\u0308rich]", [COMPOSED, DECOMPOSED]),
    ],
)
def test_any_spelling_predicts_and_updates(name, last_name, spellings):
    fit, warned = with_warnings(lambda: pickle.loads(PICKLES[name]))
    assert ["they are now joined" in each for each in warned] == [True] * name.startswith("split")
    assert (len(fit.names), fit.names[-1], fit.use_t) == (4, last_name, True)
    assert_allclose([fit.coef, fit.p_values], [MODEL.fit().params, MODEL.fit().pvalues])
    for t in map(table, spellings):
        for rows in (t, pa.table(t), pl.from_pandas(t)):
            assert_allclose(fit.predict(rows), MODEL.fit().predict(DESIGN))
            updated = pickle.loads(pickle.dumps(fit.update(rows[FITTED_ROWS:], Y[FITTED_ROWS:])))
            assert updated.names == fit.names
            assert_allclose(updated.coef, sm.OLS(Y, DESIGN).fit().params)


def test_robust_errors_of_split_levels_stay_as_they_were_saved():
    with pytest.warns(UserWarning, match="two spellings of a level for two levels.*need a new fit"):
        fit = pickle.loads(PICKLES["split words, HC1"])
    words = np.where(STEPS % 2, COMPOSED, DECOMPOSED)
    design = np.c_[X, pd.get_dummies(words).to_numpy(float)]
    assert_allclose(fit.predict(table(words)), sm.OLS(Y[:FITTED_ROWS], design[:FITTED_ROWS]).fit().predict(design))


def test_clustered_intervals_stay_normal():
    fit = pickle.loads(PICKLES["clustered"])
    assert not fit.use_t and "p is from the normal distribution" in str(fit)
    assert_allclose(fit.conf_int(), clustered(MODEL, STEPS[:FITTED_ROWS] // 5).conf_int())
