import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from examples.flights import flights_file
from tests.support.matrices import random_matrix


def problem(m=120, n=4):
    a = random_matrix(m, n) + 3
    return a, a @ np.arange(n) / 10 + random_matrix(m, 1, seed=1)[:, 0]


def regress(engine, a, b, **options):
    wrap = (lambda rows: pd.DataFrame(rows, columns=a.columns)) if isinstance(a, pd.DataFrame) else None
    chunk = max(len(a) // 7, 1)
    return engine.run(lambda api, a, b: api.regress(a, b, **options), np.asarray(a), b, wrap=wrap, chunk=chunk)


def assert_like_statsmodels(fit, reference, kept=slice(None), rtol=1e-9):
    assert_allclose(fit.coef[kept], reference.params, rtol=rtol)
    assert_allclose(fit.stderr[kept], reference.bse, rtol=rtol)
    assert_allclose(fit.t_values[kept], reference.tvalues, rtol=rtol)
    assert_allclose(fit.p_values[kept], reference.pvalues, rtol=1000 * rtol, atol=1e-300)
    assert_allclose([fit.r_squared, fit.residual_std**2], [reference.rsquared, reference.scale], rtol=rtol)
    assert (fit.rank, fit.n_rows) == (len(reference.params), reference.nobs)


@pytest.mark.parametrize("intercept", [True, False])
def test_plain_and_weighted(engine, intercept):
    a, b = problem()
    design = sm.add_constant(a) if intercept else a
    fit = regress(engine, a, b, intercept=intercept)
    assert_like_statsmodels(fit, sm.OLS(b, design).fit())
    assert fit.names == ["intercept"] * intercept + ["x0", "x1", "x2", "x3"]
    assert ("uncentred R-squared" in str(fit)) == (not intercept)

    w = np.arange(len(a)) % 5
    fit = engine.run(lambda api, a, b, w: api.regress(a, b, intercept=intercept, weights=w), a, b, w)
    assert_like_statsmodels(fit, sm.WLS(b[w > 0], design[w > 0], w[w > 0]).fit())


def test_flights(engine):
    columns = ["year", "dep_delay", "hour", "minute", "sched_dep_time", "distance", "air_time"]
    flights = pd.read_csv(flights_file(), usecols=[*columns, "arr_delay"]).dropna()
    fit = regress(engine, flights[columns], flights.arr_delay.to_numpy())
    assert fit.names == ["intercept", *columns]
    assert fit.dependent == ["year", "sched_dep_time"]
    kept = ~np.isin(fit.names, fit.dependent)
    assert np.isnan([fit.coef[~kept], fit.stderr[~kept], fit.t_values[~kept], fit.p_values[~kept]]).all()
    design = sm.add_constant(flights[columns].drop(columns=fit.dependent))
    assert_like_statsmodels(fit, sm.OLS(flights.arr_delay, design).fit(), kept, rtol=1e-8)
    assert "not estimated: year, sched_dep_time" in str(fit)


def test_rank_does_not_depend_on_units(engine):
    a, b = problem()
    scales = np.array([1e-150, 1, 1e150, 1e-20])
    assert_allclose(regress(engine, a * scales, b).coef[1:] * scales, regress(engine, a, b).coef[1:])


def test_dependent_columns(engine):
    a, b = problem()
    start = 1e9 + np.round(1000 * a[:, 0])
    duration = np.round(10 * a[:, 1])
    columns = np.column_stack([0 * b, start, start + duration, duration, a[:, 2]])
    assert regress(engine, columns, b).dependent == ["x0", "x3"]
    single = a.astype(np.float32)
    single[:, 2] = single[:, 0] + single[:, 1]
    assert regress(engine, single, b).dependent == ["x2"]
    mixed = engine.run(
        lambda api, a, b: api.regress(a, b),
        single,
        b,
        wrap=lambda x: pd.DataFrame(x).assign(i=10**9 + (x[:, 3] ** 4).astype(int)),
    )
    assert mixed.dependent == ["2"]
    assert regress(engine, 0 * a, b, intercept=False).rank == 0


def test_update_and_predict_match_columns_by_name(engine):
    a, b = problem()

    def job(api, old_a, old_b, new_a, new_b):
        fit = api.regress(old_a, old_b)
        shuffled = old_a[list("dbca")].assign(note="text")
        return (
            fit.update(new_a, new_b),
            fit.n_rows,
            fit.predict(shuffled),
            fit.update(shuffled, old_b).coef,
            fit.coef,
        )

    updated, n_rows, fitted, doubled, coef = engine.run(
        job,
        a[:118],
        b[:118],
        a[118:],
        b[118:],
        tall=[2],
        wrap=lambda x: pd.DataFrame(x, columns=list("abcd")),
    )
    assert_like_statsmodels(updated, sm.OLS(b, sm.add_constant(a)).fit())
    assert (updated.names[1:], n_rows) == (list("abcd"), 118)
    assert_allclose(fitted, sm.OLS(b[:118], sm.add_constant(a[:118])).fit().fittedvalues)
    assert_allclose(doubled, coef)


def test_complex_exact_and_constant_responses(engine):
    a = random_matrix(50, 2, complex)
    fit = regress(engine, a, a @ [2, 1j] + 3)
    assert_allclose(fit.coef, [3, 2, 1j])
    assert fit.r_squared == 1
    assert np.isnan(regress(engine, a.real, np.full(50, 0.1)).r_squared)


def test_names_are_printed_as_text(engine):
    a, b = problem(n=1)
    assert r"\x1b[31mred\n" in str(regress(engine, pd.DataFrame(a, columns=["\x1b[31mred\n"]), b))


@pytest.mark.parametrize(
    ("job", "message"),
    [
        (lambda api, a, b, two, w: api.regress(a, b, weights=w), "not negative.*-1"),
        (lambda api, a, b, two, w: api.regress(a, b, weights=np.ones(2)), "row counts differ"),
        (lambda api, a, b, two, w: api.regress(a, two), "one response"),
        (
            lambda api, a, b, two, w: api.regress(a, b).update(two, b),
            "2 columns, but the fit was made with 4",
        ),
        (lambda api, a, b, two, w: api.regress(a, b).predict(two), "2 columns, but the fit was made with 4"),
        (lambda api, a, b, two, w: api.regress(np.ones((1, 4)), np.ones(1)), "too few rows"),
    ],
)
def test_refusals(engine, job, message):
    a, b = problem()
    with pytest.raises(ValueError, match=message):
        engine.run(job, a, b, a[:, :2], np.r_[np.ones(119), -1])
