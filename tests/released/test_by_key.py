"""The fits by key that a release pickled still open. `by_key.py` made the record."""

import pickle
from pathlib import Path

import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from tests.released.by_key import KEYS, TABLE, Y

PICKLED, ALL = (Path(__file__).parent / "0.4.0-by-key.pickle").read_bytes(), TABLE.assign(y=Y, key=KEYS)


def test_an_absorbed_fit_predicts_and_updates():
    fit = pickle.loads(PICKLED)[0]
    assert_allclose(fit.predict(TABLE, absorb=KEYS), smf.ols("y ~ u + c + key", ALL[:40]).fit().predict(ALL))
    updated = fit.update(TABLE[40:], Y[40:], absorb=KEYS[40:])
    assert_allclose(updated.stderr, smf.ols("y ~ u + c + key", ALL).fit().bse[["u", "c[T.b]"]])


def test_group_fits_give_their_table():
    theirs = ALL.groupby("key")[["y", "u", "c"]].apply(lambda rows: smf.ols("y ~ u + c", rows).fit().pvalues.u)
    assert_allclose(pickle.loads(PICKLED)[1].to_frame()["p[u]"][theirs.index], theirs)
