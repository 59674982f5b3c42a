"""Categories, groups and long double, where the ranks differ."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sklearn.pipeline import make_pipeline

from daskqr import mpi
from daskqr.estimators import PCA, Ridge
from daskqr.kernel import extended
from tests.support.models import assert_same_fit, clustered, sales

pytestmark = pytest.mark.mpi

T = sales()
MODEL = smf.ols("y ~ x + shop", T)


def blocks(comm, dtype="category"):
    """The last rank has none."""
    return [T[50 * i :][:50].astype({"shop": dtype}) for i in range(4 * comm.rank, min(4 * comm.rank + 4, 8))]


def test_lists_of_blocks_and_a_rank_without_any(three_ranks):
    def job(comm):
        a, y, towns = ([block[name] for block in blocks(comm)] for name in (["x", "shop"], "y", "town"))
        return mpi.regress(a, y, cov_type="cluster", groups=towns)

    for fit in three_ranks.run(job):
        assert_same_fit(fit, clustered(MODEL, T.town))


def test_an_iterator_must_declare_its_levels(three_ranks):
    def job(comm, dtype, **options):
        parts = blocks(comm, dtype)
        return mpi.regress((each[["x", "shop"]] for each in parts), (each.y for each in parts), **options)

    declared = pd.CategoricalDtype(np.unique(T.shop))
    assert_same_fit(three_ranks.run(lambda comm: job(comm, declared))[2], MODEL.fit())
    with pytest.raises(ValueError, match="level 'é', which the first block does not declare"):
        three_ranks.run(lambda comm: job(comm, "category"))
    with pytest.raises(TypeError, match="an iterator cannot do"):
        three_ranks.run(lambda comm: job(comm, declared, cov_type="HC1"))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (["shop", "x"], {}, "disagree on the column names"),
        (["x", "z"], {}, "disagree on the column names"),
        (["x", "shop"], {"cov_type": "HC1"}, "disagree on cov_type"),
        (["x", "shop"], {"cov_type": "cluster"}, "rank 1: cov_type='cluster' needs groups"),
    ],
)
def test_one_rank_differs(three_ranks, columns, options, message):
    def job(comm):
        t = T[comm.rank :: 3].astype({"shop": "category"})
        return mpi.regress(t[columns], t.y, **options) if comm.rank == 1 else mpi.regress(t[["x", "shop"]], t.y)

    with pytest.raises(ValueError, match=message):
        three_ranks.run(job)


@pytest.mark.parametrize(
    ("columns", "kind", "message"),
    [
        (["x", "shop"], TypeError, "rank 1: a has columns that are not numbers"),
        ("x", ValueError, "rank 1: a must be 2-D"),
    ],
)
def test_the_rank_without_categories_gives_its_own_error(three_ranks, columns, kind, message):
    with pytest.raises(kind, match=message):
        three_ranks.run(
            lambda comm: mpi.regress(
                T[columns] if comm.rank == 1 else T[["x", "shop"]].astype({"shop": "category"}), T.y
            )
        )


def test_an_empty_first_block_without_categories_loses_no_rows(three_ranks):
    def job(comm):
        t = T[comm.rank :: 3].astype({"shop": pd.CategoricalDtype(np.unique(T.shop))})
        a = t[["x", "shop"]]
        return mpi.regress(iter([a[:0].astype(float), a]) if comm.rank == 1 else a, t.y.to_numpy())

    assert_same_fit(three_ranks.run(job)[0], MODEL.fit())


@pytest.mark.parametrize("nothing", [np.empty((0, 2)), T[["x", "z"]][:0].set_axis(["x", "shop"], axis=1)])
def test_a_rank_with_no_rows_and_no_categories(three_ranks, nothing):
    def job(comm, odd):
        t = T[comm.rank - 1 :: 2].astype({"shop": "category"})
        return mpi.regress(t[["x", "shop"]], t.y) if comm.rank else mpi.regress(odd, np.ones(len(odd)))

    assert_same_fit(three_ranks.run(lambda comm: job(comm, nothing))[0], MODEL.fit())
    with pytest.raises(ValueError, match="rank 0: the ranks disagree on which columns are categories;.*rank$"):
        three_ranks.run(lambda comm: job(comm, np.ones((5, 2))))


def test_estimators_compare_names_and_allow_an_empty_rank(three_ranks):
    def job(comm, columns):
        t = T[comm.rank - 1 :: 2][: 999 * comm.rank]
        pipeline = make_pipeline(PCA(1), Ridge()).fit(t[columns], t.y, pca__comm=comm, ridge__comm=comm)
        return pipeline.predict(t[columns]).sum()

    assert sum(three_ranks.run(lambda comm: job(comm, ["x", "z"]))) == pytest.approx(T.y.sum())
    with pytest.raises(ValueError, match="disagree on the column names"):
        three_ranks.run(lambda comm: job(comm, ["z", "x"] if comm.rank == 1 else ["x", "z"]))


@pytest.mark.parametrize("unlike", [0, 1])
def test_a_rank_whose_long_double_is_double(three_ranks, unlike):
    def job(comm):
        own = T[comm.rank :: comm.size]
        with pytest.MonkeyPatch.context() as patch:
            if comm.rank == unlike:
                patch.setattr(extended, "_REAL", "d")
            fit = mpi.regress(own[["x"]], own.y)
        return fit._state.summary.r.dtype.char, extended.narrowed(fit._state.summary.r).tobytes(), fit.coef

    kinds, triangles, coefs = zip(*three_ranks.run(job), strict=True)
    assert kinds == tuple("d" if rank == unlike else "g" for rank in range(3))
    assert len(set(triangles)) == 1
    np.testing.assert_allclose(coefs, [smf.ols("y ~ x", T).fit().params] * 3, rtol=1e-12)
