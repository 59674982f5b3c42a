"""Robust errors at outliers and in any units, against mpmath; and their p-values from t, against statsmodels."""

import functools
import pickle
import sys

import mpmath
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import daskqr
from tests.support.jobs import with_warnings
from tests.support.models import assert_same_fit

M = 48
GROUPS = np.arange(M) % 12
COV_TYPES = ["HC0", "HC2", "HC3", "cluster"]


def problem(case):
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(M, 3)), rng.uniform(0.5, 2, M)
    y = x @ [1, 2, 3] + rng.normal(size=M)
    match case:
        case "1e6" | "1e10" | "1e18":
            x[7, 1] = float(case)
        case "several":
            x[[7, 20, 30, 45], [1, 1, 0, 2]] = 1e18, 1e9, -1e18, 1e12
        case "units and an offset":
            x[7, 1] = 1e12
            x, y = (x + np.array([1e6, 0, 0])) * [1e18, 1e-8, 1], y * 1e-8
        case "also in the response":
            x[7, 1], y[7] = 1e18, 2e18
        case "a heavy row":
            w[11] = 1e18
        case "beside a pair":
            x[:, 0], x[7, 1] = np.arange(M) < 2, 1e18
    return x, y, w


@functools.cache
@mpmath.workdps(120)
def exact(case):
    """The coefficients, and for each kind of error their covariance and Wald's statistic."""

    def inverse(matrix):
        return np.array((mpmath.matrix(matrix.tolist()) ** -1).tolist())

    x, y, w = map(np.vectorize(mpmath.mpf), problem(case))
    a, b = np.c_[np.ones(M), x] * w[:, None] ** 0.5, y * w**0.5
    influence = a @ inverse(a.T @ a)
    coef, room = b @ influence, 1 - (influence * a).sum(axis=1, keepdims=True)
    scores = influence * (b - a @ coef)[:, None]
    sums = np.array([scores[group == GROUPS].sum(axis=0) for group in range(12)])
    roots = [scores, scores / room**0.5, scores / room, sums * (12 / 11 * (M - 1) / (M - 4)) ** 0.5]
    covs = [root.T @ root for root in roots]
    return coef.astype(float), [(cov.astype(float), coef[1:] @ inverse(cov[1:, 1:]) @ coef[1:] / 3) for cov in covs]


def fits_of(engine, x, y, w, cov_types=COV_TYPES):
    def job(api, x, y, w, groups):
        by_type = {"cluster": groups}
        return tuple(api.regress(x, y, weights=w, cov_type=each, groups=by_type.get(each)) for each in cov_types)

    return engine.run(job, x, y, w, GROUPS, chunk=10)


@pytest.mark.parametrize(
    "case",
    ["1e6", "1e10", "1e18", "several", "units and an offset", "also in the response", "a heavy row", "beside a pair"],
)
def test_outliers(engine, case):
    coef, expected = exact(case)
    for fit, (cov, f_value) in zip(fits_of(engine, *problem(case)), expected, strict=True):
        stderr = np.sqrt(np.diag(cov))
        assert_allclose([*fit.coef, *fit.stderr, fit.f_value], [*coef, *stderr, float(f_value)], rtol=1e-7)
        assert_allclose((fit.cov - cov) / np.outer(stderr, stderr), 0, atol=1e-7)


def test_a_complex_outlier():
    x, y, _ = problem("1e10")
    a, b = sm.add_constant(x + 1j * x[::-1]), y + 1j * np.roll(y, 1)
    a[M - 8, 2] = 1j
    scales = np.linalg.norm(a, axis=0)
    refits = [np.linalg.lstsq(np.delete(a, i, 0) / (1 if i == 7 else scales), np.delete(b, i))[0] for i in range(M)]
    moves = np.array([each / (1 if i == 7 else scales) for i, each in enumerate(refits)])
    moves -= (coef := np.linalg.lstsq(a / scales, b)[0] / scales)
    fit, cov = daskqr.regress(a[:, 1:], b, cov_type="HC3"), moves.T @ moves.conj()
    assert_allclose(fit.cov, cov, rtol=1e-7)
    assert_allclose(fit.f_value, (coef[1:].conj() @ np.linalg.solve(cov[1:, 1:], coef[1:])).real / 3, rtol=1e-7)


@pytest.mark.parametrize("alone", [np.arange(M) == 3, np.arange(M) != 3], ids=["a later level", "the first level"])
def test_only_a_row_that_is_fitted_exactly_is_refused(engine, alone):
    x, y, w = problem("1e18")
    x[:, 0], x[:, 2] = alone, x[:, 2] + 1e6
    with pytest.raises(ValueError, match="HC2 is not defined.*row 3,"):
        fits_of(engine, x, y, w, ["HC2"])


@pytest.mark.parametrize("offset", [0, 1e9, 1e11])
def test_a_singular_covariance_has_no_f_at_any_offset(offset):
    x, y, _ = problem("plain")
    x, y = x + offset, y + offset
    two_alone = daskqr.regress(np.c_[x, np.eye(M)[:, :2]], y, cov_type="HC1")
    own_effects = daskqr.regress(np.c_[x, GROUPS == 0, GROUPS == 1], y, cov_type="cluster", groups=GROUPS)
    assert np.isnan([two_alone.f_value, own_effects.f_value]).all()
    expected = sm.OLS(y - offset, sm.add_constant(np.c_[x - offset, np.eye(M)[0]])).fit(cov_type="HC1")
    fit = daskqr.regress(np.c_[x, np.eye(M)[0]], y, cov_type="HC1")
    assert_allclose([fit.f_value, *fit.stderr[1:]], [expected.fvalue, *expected.bse[1:]], rtol=1e-9 + offset * 1e-14)


def test_the_table_says_when_one_pass_leaves_only_rounding():
    x, y, _ = problem("also in the response")
    with pytest.warns(UserWarning, match="only rounding"):
        assert "may be only rounding" in str(daskqr.regress(x, y))
    assert "may be only rounding" not in str(daskqr.regress(*problem("1e18")[:2]))


def test_use_t(engine):
    t = sm.datasets.grunfeld.load_pandas().data.query("firm != 'American Steel'")
    model, firms = smf.ols("invest ~ value + capital", t), pd.factorize(t.firm)[0]

    def job(api, a, b, groups):
        plain = api.regress(a, b, use_t=False)
        return (
            api.regress(a, b, cov_type="cluster", groups=groups),
            api.regress(a, b, cov_type="cluster", groups=groups, use_t=True),
            api.regress(a, b, cov_type="HC1", use_t=True),
            plain,
            pickle.loads(pickle.dumps(plain)).update(a[:0], b[:0]),
        )

    def on_own_rows(api, rows):
        return job(api, rows[["value", "capital"]], rows.invest.to_numpy(), rows.firm)

    fits = engine.run(on_own_rows, np.arange(len(t)), wrap=lambda rows: t.iloc[rows])
    normal, stata, hc1, plain, updated = (pickle.loads(pickle.dumps(fit)) for fit in fits)
    assert_allclose([normal.p_values[0], stata.p_values[0]], [0.036, 0.066], atol=1e-3)
    assert_same_fit(stata, model.fit(cov_type="cluster", cov_kwds={"groups": firms}, use_t=True))
    assert_same_fit(hc1, model.fit(cov_type="HC1", use_t=True))
    for fit in (plain, updated):
        assert_same_fit(fit, model.fit(use_t=False))
        assert "p is from the normal distribution" in str(fit)
    assert "p is from t with 9 degrees of freedom" in str(stata)


def test_use_t_is_a_truth_value():
    with pytest.raises(TypeError, match="use_t must be True, False or None, not 'no'"):
        daskqr.regress(*problem("plain")[:2], use_t="no")


@pytest.mark.parametrize(("n_groups", "count"), [(4, 1), (5, 0)])
def test_few_groups_get_a_warning(engine, n_groups, count):
    def job(api, x, y, groups):
        return with_warnings(lambda: api.regress(x, y, cov_type="cluster", groups=groups))[1]

    warned = engine.run(job, *problem("plain")[:2], np.arange(M) % n_groups)
    assert ["only 4 groups for 4 coefficients" in each for each in warned] == [True] * count


def test_to_frame_names_its_extra(monkeypatch):
    fit = daskqr.regress(*problem("plain")[:2])
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"to_frame needs pandas.*\[dataframe\] extra"):
        fit.to_frame()
