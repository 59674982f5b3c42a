"""The estimators pair y, weights and groups with the rows of X as the functions do."""

import dask.dataframe as dd
import pytest
from numpy.testing import assert_allclose
from sklearn import linear_model
from sklearn.model_selection import GridSearchCV, GroupKFold, PredefinedSplit, StratifiedKFold, TimeSeriesSplit
from sklearn.pipeline import make_pipeline

import daskqr
from daskqr.estimators import PCA, LinearRegression, Ridge, RidgeCV
from tests.support.jobs import with_warnings
from tests.support.tables import FEATURES, frame, observations

TABLE = frame(observations()).assign(shop=lambda t: "shop " + t.k.astype(str))
SHUFFLED = TABLE.sample(frac=1, random_state=0)
LAZY = dd.from_pandas(SHUFFLED, npartitions=3)  # which sorts by the index
ALPHAS = [0.01, 1, 100]

CALLS = {
    "y": lambda t: LinearRegression().fit(LAZY[FEATURES], t.y),
    "X": lambda t: Ridge().partial_fit(t[FEATURES], LAZY.y),
    "weights": lambda t: RidgeCV().fit(LAZY[FEATURES], LAZY.y, t.w),
    "pandas alone": lambda t: Ridge().fit(TABLE[FEATURES], t.y),
    "folds": lambda t: RidgeCV(cv=3).fit(TABLE[FEATURES], t.y),
    "groups": lambda t: RidgeCV(cv=GroupKFold(3)).fit(LAZY[FEATURES], LAZY.y, groups=t.shop),
    "pipeline": lambda t: make_pipeline(PCA(), Ridge()).fit(LAZY[FEATURES], t.y),
    "score": lambda t: Ridge().fit(TABLE[FEATURES], TABLE.y).score(LAZY[FEATURES], t.y),
    "score in memory": lambda t: Ridge().fit(TABLE[FEATURES], TABLE.y).score(TABLE[FEATURES], t.y),
}


@pytest.mark.parametrize("call", CALLS)
def test_an_index_in_another_order_gets_a_warning(call):
    assert with_warnings(lambda: CALLS[call](TABLE))[1] == []
    with pytest.warns(UserWarning, match="labels of a's index in another order"):
        CALLS[call](SHUFFLED)


@pytest.mark.parametrize("pick", [lambda t: t.shop, lambda t: t.k, lambda t: t.k.values], ids=["text", "ids", "array"])
def test_lazy_groups_give_scikit_learns_folds(pick):
    t, rows = LAZY[LAZY.u > -1], TABLE[TABLE.u > -1]
    ours = RidgeCV(ALPHAS, cv=GroupKFold(3)).fit(t[FEATURES], t.y, groups=pick(t))
    search = GridSearchCV(linear_model.Ridge(), {"alpha": ALPHAS}, cv=GroupKFold(3))
    assert_allclose(ours.best_score_, search.fit(rows[FEATURES], rows.y, groups=pick(rows)).best_score_, rtol=1e-12)


@pytest.mark.parametrize(
    "cv", [GroupKFold(3), StratifiedKFold(3), PredefinedSplit(TABLE.k % 3)], ids=lambda cv: type(cv).__name__
)
def test_splits_that_name_rows_need_an_order_that_repeats(cv):
    def fit(t, cv):
        groups = t.shop if isinstance(cv, GroupKFold) else None
        return RidgeCV(ALPHAS, cv=cv).fit(t[FEATURES], t.k, groups=groups).best_score_

    t = LAZY.shuffle("id", shuffle_method="disk")
    with pytest.raises(ValueError, match=r"cannot be paired.*Call t = t.persist\(\)"):
        fit(t, cv)
    assert fit(t, TimeSeriesSplit(3)) < 0.1
    t = t.persist()
    assert_allclose(fit(t, cv), fit(t.compute(), cv))


def test_groups_that_a_splitter_cannot_use(tmp_path):
    TABLE.to_csv(tmp_path / "t.csv", index=False)
    t, model = daskqr.open_matrix(tmp_path / "t.csv", columns=[*FEATURES, "k", "y"]), RidgeCV(cv=GroupKFold(3))
    with pytest.raises(TypeError, match="groups in memory"):
        model.fit(t[FEATURES], t["y"], groups=t["k"])
    with pytest.raises(ValueError, match="groups has 100 rows"):
        model.fit(t[FEATURES], t["y"], groups=TABLE.k[:100])
