"""`regress(absorb=)`, against pyfixest."""

import pickle
import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import daskqr
from tests.support.jobs import with_warnings
from tests.support.models import on_table, sales

pytestmark = pytest.mark.filterwarnings("ignore:left out", "ignore:.*singleton", "ignore:there are only")

# Three towns have one row, and each county holds whole towns.
T = sales().assign(town=lambda t: t.town.where(t.index % 150 > 0, "alone " + t.index.astype(str)))
T["county"], T["month"] = pd.factorize(T.town)[0] // 3, T.month.astype("category")
COLUMNS, FORMULA = ["x", "month", "z"], "y ~ x + C(month) + z | town"
ERRORS = {"nonrobust": "iid", "HC1": "HC1", "town": {"CRV1": "town"}, "county": {"CRV1": "county"}}
ERRORS["shop"] = {"CRV1": "shop"}


def assert_like_pyfixest(fit, t, errors="nonrobust", weights=None, formula=FORMULA):
    import pyfixest

    theirs = pyfixest.feols(formula, t, vcov=ERRORS[errors], weights=weights)
    names = [re.sub(r"C\((\w+)\)\[T\.", r"\1[", name) for name in theirs.coef().index]
    assert sorted(names) == sorted(set(fit.names) - set(fit.dependent))
    assert_allclose(fit.to_frame().loc[names], theirs.tidy(), rtol=1e-7, atol=1e-12)
    theirs_fit = [theirs._N, theirs._r2, theirs._adj_r2, theirs._r2_within]
    assert_allclose([fit.n_rows, fit.r_squared, fit.adj_r_squared, fit.within_r_squared], theirs_fit, rtol=1e-9)


@pytest.mark.parametrize("errors", ERRORS)
@pytest.mark.parametrize("weights", [None, "w"])
def test_every_kind_of_error(engine, errors, weights):
    def job(api, t):
        kind = {"cov_type": "cluster", "groups": t[errors]} if errors in t.columns else {"cov_type": errors}
        return with_warnings(lambda: api.regress(t[COLUMNS], t.y, absorb=t.town, weights=weights and t.w, **kind))

    fit, said = on_table(engine, T, job, lambda t: dd.from_pandas(t, npartitions=3))
    assert_like_pyfixest(fit, T, errors, weights)
    assert said[0] == "left out 3 singleton(s): rows that are alone in their absorbed level"
    assert (fit.names, fit.n_levels, fit.n_singletons) == (["x", "month[10]", "month[11]", "z"], 23, 3)
    assert "23 levels are absorbed, and 3 singleton(s) left out; within R-squared" in str(fit)


def test_nested_clusters_beside_empty_chunks(engine):
    def job(api, t):
        t = t[t.shop > "b c"]
        return api.regress(t[COLUMNS], t.y, absorb=t.town, cov_type="cluster", groups=t.county)

    assert_like_pyfixest(
        on_table(engine, T, job, lambda t: dd.from_pandas(t, npartitions=4)), T[T.shop > "b c"], "county"
    )


def test_a_tuple_is_one_level_whatever_its_integers():
    pairs = pd.MultiIndex.from_arrays([T.county, T.month.astype(int)])
    fit = daskqr.regress(T[["x"]], T.y, absorb=pairs)
    again = pd.Series(list(zip(T.county.to_numpy(), T.month.to_numpy(), strict=True)))
    assert fit.update(T[["x"]], T.y, absorb=again).n_levels == pairs.nunique()


def test_predictions_and_f_are_those_of_indicators(engine):
    def job(api, t):
        fit = api.regress(t[COLUMNS], t.y, absorb=t.town, weights=t.w)
        return fit.predict(t[COLUMNS[::-1]], absorb=t.town), fit

    fitted, fit = on_table(engine, T, job, lambda t: dd.from_pandas(t, npartitions=3), tall=[0])
    theirs = smf.wls("y ~ x + month + z + town", T, weights=T.w).fit()
    assert_allclose(fitted, theirs.fittedvalues)
    assert_allclose(fit.residual_std**2, theirs.scale)
    assert_allclose(fit.f_value, theirs.compare_f_test(smf.wls("y ~ town", T, weights=T.w).fit())[0])


def test_an_update_with_new_levels_after_a_pickle(engine):
    def job(api, t):
        is_old = (t.month != 2) & (t.county > 1) & (t.z < 0.8)
        old, new = t[is_old], t[~is_old]
        fit = api.regress(old[COLUMNS], old.y, absorb=old.town, weights=old.w)
        return pickle.loads(pickle.dumps(fit)).update(new[COLUMNS], new.y, absorb=list(new.town), weights=new.w)

    fit = on_table(engine, T, job, lambda t: t)
    assert fit.names == ["x", "month[10]", "month[11]", "z"]
    assert_like_pyfixest(fit, T, weights="w")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_column_that_is_constant_within_every_level(engine, dtype):
    size = np.sqrt(T.county + 1e3).astype(dtype)
    t = T.assign(size=np.where(T.z > 0.5, size, np.nextafter(size, np.inf)), county=T.county.astype("category"))

    def job(api, t):
        return api.regress(t[["size", "x", "county", "z"]], t.y, absorb=t.town, cov_type="HC1")

    fit = on_table(engine, t, job, lambda t: t)
    assert set(fit.names) - set(fit.dependent) == {"x", "z"}
    assert_like_pyfixest(fit, t, "HC1", formula="y ~ x + z | town")


@pytest.mark.parametrize("chunk", [2, 400])
def test_an_offset_in_each_level_costs_no_digits(engine, chunk):
    t = T[:120]
    rows, towns = np.round(t[["x", "z", "y"]].to_numpy() * 2**20) / 2**20, pd.factorize(t.town)[0]

    def job(api, a, b, key):
        return api.regress(a, b, absorb=key, cov_type="HC1")

    shifted = rows + 1e9 + 1e7 * towns[:, None]
    plain, fit = (
        job(daskqr, rows[:, :2], rows[:, 2], towns),
        engine.run(job, shifted[:, :2], shifted[:, 2], towns, chunk=chunk),
    )
    assert_allclose([fit.coef, fit.stderr], [plain.coef, plain.stderr], rtol=1e-12)


def test_what_is_refused():
    fit, plain = daskqr.regress(T[["x"]], T.y, absorb=T.town), daskqr.regress(T[["x"]], T.y)
    for work, kind, message in [
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=T.town, cov_type="HC3"), ValueError, "cannot go with absorb"),
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=T.index), ValueError, "too few rows.*400 that are alone"),
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=T[["town", "shop"]]), ValueError, "absorb must be 1-D"),
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=T.town, weights=0 * T.x), ValueError, "no rows to fit"),
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=T.town.str.split()), TypeError, "some are of type list"),
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=iter([T.town])), TypeError, "absorb is an iterator"),
        (lambda: daskqr.regress(T[["x"]], T.y, absorb=T[["town"]].to_records()), TypeError, "Series of tuples"),
        (lambda: fit.predict(T), TypeError, "pass absorb="),
        (lambda: fit.update(T, T.y), TypeError, "pass absorb="),
        (lambda: fit.predict(T, absorb=T.shop), ValueError, "the level 'a,1', which the fit has not seen"),
        (lambda: plain.predict(T, absorb=T.town), TypeError, "made without absorb"),
    ]:
        with pytest.raises(kind, match=message):
            work()
    with pytest.warns(UserWarning, match="index of absorb has the labels of a's index in another order"):
        fit.predict(T, absorb=T.town[::-1])
