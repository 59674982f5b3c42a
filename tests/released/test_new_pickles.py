"""What is pickled today pins nothing private, and means the same on every platform."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import daskqr
from daskqr import estimators
from tests.released.levels import BINS, MONTHS, Y as LEVELS_Y, table
from tests.released.models import OPTIONS, TABLE, WIDE, Y
from tests.support.platforms import needs_16_byte_floats
from tests.support.processes import ROOT, python, run_ok

MODELS = {
    "fit": lambda: daskqr.regress(TABLE, Y),
    "complex fit": lambda: daskqr.regress(TABLE * 1j, Y),
    "bins": lambda: daskqr.regress(table(BINS), LEVELS_Y, cov_type="HC1"),
    "months": lambda: daskqr.regress(table(MONTHS), LEVELS_Y),
    "pca": lambda: daskqr.pca(TABLE, 0.9),
    "wide pca": lambda: daskqr.pca(WIDE, 2),
    **{name: lambda name=name: getattr(estimators, name)(**OPTIONS[name]).fit(TABLE, Y) for name in OPTIONS},
}


class Recording(pickle.Pickler):
    def __init__(self):
        super().__init__(io.BytesIO())
        self.modules, self.dtypes = set(), set()

    def persistent_id(self, value):
        if isinstance(value, type):
            self.modules.add(value.__module__)
        if isinstance(value, np.dtype):
            self.dtypes.add(value.char)


@pytest.mark.parametrize("name", MODELS)
def test_only_public_modules_and_no_long_double(name):
    (pickler := Recording()).dump(MODELS[name]())
    ours = {each for each in pickler.modules if not each.startswith(("numpy", "builtins"))}
    assert ours and ours <= {"daskqr", "daskqr.estimators"}
    assert pickler.dtypes & set("dD") and not pickler.dtypes & set("gG")


def test_two_doubles_keep_every_bit_of_an_update():
    powers = pd.DataFrame(np.vander(np.linspace(9, 11, 40), 7)[:, :-1])
    fit = daskqr.regress(powers[:30], Y[:30])
    coefs = [each.update(powers[30:], Y[30:]).coef for each in (fit, pickle.loads(pickle.dumps(fit)))]
    assert coefs[0].tobytes() == coefs[1].tobytes()


@pytest.mark.parametrize("name", ["fit", "pca", "Ridge"])
def test_a_later_format_is_refused(name):
    model = MODELS[name]()
    assert model.__getstate__()["_format"] == 4
    with pytest.raises(ValueError, match="has format 5, but daskqr .* reads those up to 4"):
        type(model).__new__(type(model)).__setstate__(model.__getstate__() | {"_format": 5})


@needs_16_byte_floats
@pytest.mark.parametrize("name", ["0.1.0-dask", "0.2.0-models"])
def test_old_pickles_load_before_daskqr_is_imported(name):
    code = f"import pickle; print(len(pickle.load(open('tests/released/{name}.pickle', 'rb'))) > 1)"
    assert run_ok(python("-c", code), cwd=ROOT).stdout == "True\n"
