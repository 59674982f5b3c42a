import os

import pytest

from benchmarks.nist import REQUIRED_DIGITS, load, right_digits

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
