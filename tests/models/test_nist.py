import os

import dask.array as da
import pytest

import daskqr
from benchmarks.nist import REQUIRED_DIGITS, load, right_digits
from daskqr.kernel import extended

pytestmark = pytest.mark.skipif(
    "NIST_STRD_DIR" not in os.environ, reason="NIST_STRD_DIR does not name the folder of NIST's StRD files"
)


@pytest.mark.parametrize("name", REQUIRED_DIGITS)
def test_certified_digits(engine, name):
    p = load(name)
    for chunk in (1, 2, 3, 5, 8, 13, 100):
        fit = engine.run(lambda api, a, b: api.regress(a, b, intercept=p.intercept), p.a, p.b, chunk=chunk)
        assert right_digits(fit.coef, p.coef) >= REQUIRED_DIGITS[name]
        assert right_digits(fit.stderr, p.stderr) >= REQUIRED_DIGITS[name]
        assert right_digits(fit.r_squared, p.r_squared) >= 9


@pytest.mark.parametrize("name", REQUIRED_DIGITS)
def test_where_long_double_is_double(name, monkeypatch):
    """As on Apple silicon and Windows. In chunks of 9, Householder's reflections leave Filip under its bound."""
    monkeypatch.setattr(extended, "_REAL", "d")
    p = load(name)
    for chunk in (1, 2, 3, 6, 9, 15, 100):
        fit = daskqr.regress(da.from_array(p.a, (chunk, -1)), p.b, intercept=p.intercept)
        assert fit._state.summary.r.dtype.char == "d"
        assert right_digits(fit.coef, p.coef) >= REQUIRED_DIGITS[name]
        assert right_digits(fit.stderr, p.stderr) >= REQUIRED_DIGITS[name]
