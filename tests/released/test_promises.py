"""Programs written against a release keep working, and what they saved still opens. `surface.py` made the records."""

import copy
import inspect
import json
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

import daskqr
from daskqr.methods import METHODS
from tests.released import surface
from tests.support.platforms import needs_16_byte_floats
from tests.support.processes import python, run_ok

HERE = Path(__file__).parent

# The pickles hold a fit to the first 30 of these rows, and a PCA of all.
STEPS = np.arange(40.0)
TABLE = pd.DataFrame({"u": np.sin(STEPS), "v": np.cos(3 * STEPS)})
Y = 1 + 2 * TABLE.u - 3 * TABLE.v + np.sin(STEPS**2) / 10
DESIGN = np.c_[np.ones(40), TABLE]

# What a command's results have gained since the last record.
ADDED_KEYS = {"eof": ["variance_error", "separated", "n_dropped_steps", "n_dropped_cells"]}
ADDED_ARRAYS = {"eof": ["variance_error", "fitted_mean"]}


@pytest.fixture(params=["0.1.0", "0.2.0", "0.3.0"])
def released(request):
    return json.loads((HERE / f"{request.param}.json").read_text())


def test_signatures_gain_only_keywords_with_defaults(released):
    now = surface.signatures()
    for name, parameters in released["signatures"].items():
        added = [each for each in now[name] if each not in parameters]
        assert [each for each in now[name] if each not in added] == parameters, name
        assert all(kind == "KEYWORD_ONLY" and "_empty" not in default for _, kind, default in added), name


def test_flags_stay_and_new_ones_are_optional(released):
    now = json.loads(json.dumps(surface.flags()))
    for command, flags in released["flags"].items():
        assert {flag: now[command][flag] for flag in flags} == flags
        assert not any(required for flag, (_, _, required, _) in now[command].items() if flag not in flags)


def test_json_keys_and_saved_arrays(released):
    now = surface.results()
    for command, old in released["results"].items():
        assert now[command]["json"] == old["json"] + ADDED_KEYS.get(command, [])
        added = ADDED_ARRAYS.get(command, [])
        assert {name: shape for name, shape in now[command]["arrays"].items() if name not in added} == old["arrays"]


@pytest.mark.parametrize("name", sorted(METHODS.keys() - {"factor", "orthogonalize"}))
@pytest.mark.parametrize("home", [daskqr, daskqr.mpi], ids=["dask", "mpi"])
def test_functions_document_every_argument_and_pickle_by_name(home, name):
    function = getattr(home, name)
    for parameter, *_ in surface.signatures()[f"{home.__name__}.{name}"]:
        assert f"\n{parameter} : " in inspect.getdoc(function)
    assert pickle.loads(pickle.dumps(function)) is function


def use(pickled):
    fit, pca = pickle.loads(pickled)
    reordered = TABLE[["v", "u"]]
    assert_allclose(fit.cov, fit.residual_std**2 * np.linalg.inv(DESIGN[:30].T @ DESIGN[:30]))
    assert_allclose(fit.f_value, fit.r_squared / (1 - fit.r_squared) * 27 / 2)
    assert fit.to_frame().shape == (3, 6) and "<th>v</th>" in fit._repr_html_() and "<th>v</th>" in pca._repr_html_()
    assert_allclose(pca.inverse_transform(pca.transform(reordered)), TABLE, atol=1e-12)
    assert_allclose(pca.singular_values, np.linalg.svd(TABLE - TABLE.mean())[1])
    return fit.predict(reordered), fit.update(reordered[30:], Y[30:]).coef, np.asarray(pca.transform(reordered))


@needs_16_byte_floats
@pytest.mark.mpi
@pytest.mark.parametrize("engine", ["dask", "mpi", "mpi-self"])
@pytest.mark.parametrize("saved_again", [False, True])
def test_released_pickles_predict_and_update(shared_ranks, engine, saved_again):
    old = (HERE / f"0.1.0-{engine}.pickle").read_bytes()
    ((fitted, coef, scores),) = shared_ranks(1).run(
        lambda _: use(pickle.dumps(pickle.loads(old)) if saved_again else old)
    )
    assert_allclose(fitted, DESIGN @ np.linalg.lstsq(DESIGN[:30], Y[:30])[0])
    assert_allclose(coef, np.linalg.lstsq(DESIGN, Y)[0])
    assert_allclose(scores, PCA().fit_transform(TABLE), atol=1e-12)


@pytest.mark.mpi
def test_results_of_a_split_communicator_pickle_as_plain_data(three_ranks, tmp_path):
    def job(comm):
        half = comm.Split(comm.rank // 2)
        mine = slice(half.rank, 30, half.size)
        fit, pca = daskqr.mpi.regress(TABLE[mine], Y[mine], comm=half), daskqr.mpi.pca(TABLE[mine], comm=half)
        pickled, new = pickle.dumps((fit, pca)), slice(30 + half.rank, None, half.size)
        with pytest.raises(ValueError, match="pass comm="):
            pickle.loads(pickled)[0].update(TABLE[new], Y[new])
        fits = [
            pickle.loads(pickled)[0].update(TABLE[new], Y[new], comm=half),
            copy.copy(fit).update(TABLE[new], Y[new]),
        ]
        return pickled, [each.coef for each in fits]

    (pickled, *_), coefs = zip(*three_ranks.run(job), strict=True)
    assert_allclose(np.vstack(coefs), [np.linalg.lstsq(DESIGN, Y)[0]] * 6)
    words = {str(argument) for _, argument, _ in pickletools.genops(pickled)}
    assert {word for word in words if "daskqr" in word or "mpi4py" in word} == {"daskqr"}
    (tmp_path / "fit.pickle").write_bytes(pickled)
    code = """
import pickle, sys
fit, pca = pickle.load(open("fit.pickle", "rb"))
print(fit.predict([[0, 0]]).round(1), pca.transform([[0, 0]]).shape, {"dask", "mpi4py.MPI"} & set(sys.modules))
print(fit.update([[0, 0]], [1]).n_rows)
"""
    assert run_ok(python("-c", code), cwd=tmp_path).stdout == "[1.] (1, 2) set()\n31\n"
