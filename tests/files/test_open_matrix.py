"""Files from Python. Every rank opens the same paths, and reads its own share."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import daskqr
from tests.support.matrices import assert_is_qr_of, random_matrix

A = random_matrix(300, 4)
TABLE = pd.DataFrame(A, columns=["u", "v", "y", "w"]).assign(w=lambda t: t.w**2)
pytestmark = pytest.mark.filterwarnings("ignore:left out")


def on_files(engine, job, **options):
    return engine.run(lambda api, _: job(api), np.empty((3, 1)), **options)


def save_parts(table, folder, suffix, cuts=(40, 40, 41, 200)):
    folder.mkdir()
    for i, rows in enumerate(np.split(np.arange(len(table)), cuts)):
        part, path = table.iloc[rows], folder / f"{i}{suffix}"
        if suffix == ".npy":
            np.save(path, part)
        else:
            getattr(part.iloc[:, :: -1 if i else 1], f"to_{suffix[1:]}")(path, index=False)
    return folder


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".npy"])
def test_every_function(engine, tmp_path, suffix):
    folder = save_parts(TABLE, tmp_path / "parts", suffix)

    def job(api):
        t = daskqr.open_matrix(folder)
        a, y = t[:2], t[2]
        fit, pca = api.regress(a, y, weights=t[t.names[3]]), api.pca(t)
        tall = api.qr(t)[0], api.svd(t, reread=True)[0], fit.predict(a), pca.transform(t)
        return *tall, api.tsqr_r(t), api.svd(t, compute_uv=False), api.lstsq(a, t[[2, 3]])[0], fit.update(a, y), fit

    q, u, fitted, scores, r, s, x, updated, fit = on_files(engine, job, tall=range(4))
    values, reference = TABLE.to_numpy(), sm.WLS(TABLE.y, sm.add_constant(A[:, :2]), TABLE.w).fit()
    assert_is_qr_of(values, q, r)
    assert_allclose(s, np.linalg.svd(values, compute_uv=False))
    assert_allclose(abs(u), abs(np.linalg.svd(values, full_matrices=False)[0]), atol=1e-12)
    assert_allclose(x, np.linalg.lstsq(A[:, :2], values[:, 2:])[0])
    assert_allclose([fit.coef, fit.stderr], [reference.params, reference.bse])
    assert_allclose(fitted, reference.fittedvalues)
    assert_allclose((scores**2).sum(axis=1), ((values - values.mean(axis=0)) ** 2).sum(axis=1))
    assert (fit.names[1:], updated.n_rows) == (["x0", "x1"] if suffix == ".npy" else ["u", "v"], 600)


def test_a_call_drops_the_rows_that_its_own_columns_lack(engine, tmp_path):
    holed = TABLE.mask(random_matrix(300, 4, seed=1) > 1.5).assign(city="Oslo")
    folder = save_parts(holed, tmp_path / "parts", ".csv")

    def job(api):
        t = daskqr.open_matrix(folder, drop_missing=True)
        with pytest.warns(UserWarning, match=f"dropped {holed[list('uvy')].isna().any(axis=1).sum()} row"):
            fit = api.regress(t[["v", "u"]], t["y"])
        return fit.predict(t), fit

    fitted, fit = on_files(engine, job, tall=[0])
    reference = sm.OLS(holed.y, sm.add_constant(holed[["v", "u"]]), missing="drop").fit()
    assert_allclose(fit.coef, reference.params)
    assert fit.n_rows == reference.nobs
    assert_allclose(fitted, reference.predict(sm.add_constant(holed[["v", "u"]].dropna())))
    with pytest.raises(ValueError, match=r"NaN in .*0.csv, line \d+, column.*pass drop_missing=True"):
        on_files(engine, lambda api: api.pca(daskqr.open_matrix(folder / "0.csv")))
    with pytest.raises(ValueError, match="drop_missing pairs only with selections of itself"):
        on_files(engine, lambda api: api.regress(daskqr.open_matrix(folder, drop_missing=True), np.ones(300)))


@pytest.mark.parametrize("suffixes", [(".npy", ".npy"), (".csv", ".parquet"), (".csv", ".csv")])
def test_a_and_b_in_files_of_their_own(engine, tmp_path, suffixes):
    a = save_parts(TABLE[["u", "v"]], tmp_path / "a", suffixes[0])
    b = save_parts(TABLE[["y"]], tmp_path / "b", suffixes[1], cuts=(100, 110, 120, 290))
    fit = on_files(engine, lambda api: api.regress(daskqr.open_matrix(a), daskqr.open_matrix(b)[0]))
    assert_allclose(fit.coef, sm.OLS(TABLE.y, sm.add_constant(A[:, :2])).fit().params)
    with pytest.raises(ValueError, match="row counts differ"):
        on_files(engine, lambda api: api.regress(daskqr.open_matrix(a), daskqr.open_matrix([b, b])))


def test_a_result_pairs_with_the_matrix_that_it_came_from(engine, tmp_path):
    folder = save_parts(TABLE, tmp_path / "parts", ".csv")

    def job(api):
        t = daskqr.open_matrix(folder)
        return api.lstsq(api.qr(t[["u", "v"]])[0], t["y"])[1]

    assert_allclose(on_files(engine, job), np.linalg.lstsq(A[:, :2], TABLE.y)[1])


def test_a_wide_text_file_has_a_small_r(engine, tmp_path):
    np.savetxt(path := tmp_path / "wide.csv", a := random_matrix(3, 20_000).round(), "%d", ",")
    assert_allclose(
        on_files(engine, lambda api: api.svd(daskqr.open_matrix(path))[1]), np.linalg.svd(a, compute_uv=False)
    )


def test_a_file_that_changed_after_it_was_opened(engine, tmp_path):
    TABLE.to_csv(path := tmp_path / "a.csv", index=False)
    with warnings.catch_warnings(action="error"):
        t = daskqr.open_matrix(path)
    TABLE[::-1].to_csv(path, index=False)
    with pytest.raises(ValueError, match="a.csv: it has changed since it was opened"):
        on_files(engine, lambda api: api.pca(t))


def test_an_unnamed_file_updates_a_named_fit_by_position(engine, tmp_path):
    np.save(path := tmp_path / "a.npy", A[:, :2])

    def job(api, a):
        t = daskqr.open_matrix(path)
        b = api.regress(t, t[0]).predict(t)  # this process's rows of the first column
        return api.regress(a, a.u).update(t, b).coef

    coef = engine.run(job, A[:, :2], wrap=lambda rows: pd.DataFrame(rows, columns=["u", "v"]))
    assert_allclose(coef, [0, 1, 0], atol=1e-13)


@pytest.mark.parametrize("categories", [(), ["v"]])
def test_another_version_is_not_taken_for_a_damaged_file(monkeypatch, tmp_path, categories):
    TABLE.round().to_csv(tmp_path / "a.csv", index=False)
    t = daskqr.open_matrix(tmp_path / "a.csv", categories=categories)
    monkeypatch.setattr("daskqr.version.__version__", "0.0.1")
    with pytest.raises(RuntimeError, match="^this worker has daskqr 0.0.1"):
        daskqr.regress(t[["u", "v"]], t["y"])
