import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import xarray as xr
from numpy.testing import assert_allclose

import daskqr
from tests.support.matrices import DTYPES, assert_is_qr_of, random_matrix, with_condition


def products(engine, a, b, z, reread=False, **options):
    def job(api, a, b):
        f = api.factor(a, reread=reread)
        return f.q_times(z), f.residual(b), f.r, f.qh_times(b), f.persist().solve(b)

    return engine.run(job, a, b, tall=[0, 1], **options)


@pytest.mark.parametrize(("dtype", "b_dtype"), ["ff", "dd", "DD", "dD", "Ff", "fd"])
@pytest.mark.parametrize(("shape", "k", "reread"), [((90, 6), 3, False), ((90, 6), None, True), ((4, 6), 2, False)])
def test_against_scipy(engine, shape, k, reread, dtype, b_dtype):
    a, b, z = random_matrix(*shape, dtype), random_matrix(shape[0], k or 1, b_dtype, 1), random_matrix(min(shape), 3)
    b, z = (b, z.astype(b_dtype)) if k else (b[:, 0], z[:, 0].astype(b_dtype))
    q, r = scipy.linalg.qr(a, mode="economic")
    q, r = q * np.sign(r.diagonal()), r * np.sign(r.diagonal()).conj()[:, None]
    expected = (q @ z, b - q @ (q.conj().T @ b), r, q.conj().T @ b, scipy.linalg.lstsq(a, b)[0])
    for ours, scipys in zip(products(engine, a, b, z, reread), expected, strict=True):
        assert (ours.shape, ours.dtype) == (scipys.shape, scipys.dtype)
        assert_allclose(ours, scipys, rtol=0, atol=300 * np.finfo(dtype).eps)


@pytest.mark.filterwarnings("ignore:a.s columns are dependent")
@pytest.mark.parametrize("a", [random_matrix(70, 3)[:, [0, 1, 1, 2, 0]], np.zeros((70, 5))])
def test_dependent_columns(engine, a):
    b = random_matrix(70, 2, seed=1)
    q, residual, r, top, x = products(engine, a, b, np.eye(5))
    assert_is_qr_of(a, q, r)
    assert_allclose(top, q.T @ b, atol=1e-13)
    assert_allclose(residual, b - q @ top, atol=1e-13)
    assert_allclose(x, np.linalg.lstsq(a, b)[0], atol=1e-13)


def test_solve_cuts_no_column_off_for_its_units(engine):
    a, b, scales = random_matrix(70, 3), random_matrix(70, 1, seed=1), np.array([1e-20, 1, 1e20])
    x = engine.run(lambda api, a, b: api.factor(a).solve(b), a * scales, b)
    assert_allclose(x * scales[:, None], np.linalg.lstsq(a, b)[0])


@pytest.mark.parametrize(
    ("a", "words"),
    [
        (random_matrix(70, 2)[:, [0, 0, 1, 1]] * [1e6, 1e6, 1e-6, 1e-6], "of rank 2,"),
        (np.vander(np.linspace(1990, 2020, 70), 3).astype(np.float32), "convert a to double precision"),
    ],
)
def test_solve_warns_of_what_it_cuts_off(engine, a, words):
    def job(api, a, b):
        with pytest.warns(UserWarning, match=f"columns are dependent.*{words}"):
            x = api.factor(a).solve(b)
            return x.compute(scheduler="sync") if hasattr(x, "dask") else x

    x = engine.run(job, a, a[:, 0])
    assert np.linalg.norm(a @ x - a[:, 0]) < 100 * np.finfo(a.dtype).eps * np.linalg.norm(a[:, 0])


def test_no_columns_and_no_rows(engine):
    assert [x.shape for x in products(engine, np.ones((9, 2)), np.ones((9, 0)), np.ones((2, 0)))] == [
        *[(9, 0)] * 2,
        (2, 2),
        *[(2, 0)] * 2,
    ]
    assert [x.shape for x in products(engine, np.ones((0, 2)), np.ones(0), np.ones(0))] == [
        *[(0,)] * 2,
        (0, 2),
        (0,),
        (2,),
    ]


@pytest.mark.parametrize(
    ("method", "b", "message"),
    [
        ("qh_times", np.ones(27), "row counts differ"),
        ("solve", np.ones(33), "row counts differ"),
        ("residual", np.ones((30, 2, 2)), "b must be 1-D or 2-D"),
        ("residual", np.r_[np.ones(29), np.nan], "NaN in b at"),
        ("solve", np.r_[np.inf, np.ones(29)], "infinity in b at"),
        ("qh_times", np.full(30, 1e308), "overflows"),
    ],
)
def test_bad_b(engine, method, b, message):
    with pytest.raises(ValueError, match=message):
        engine.run(lambda api, a, b: getattr(api.factor(a), method)(b), random_matrix(30, 2), b)


@pytest.mark.parametrize(
    ("z", "message"),
    [
        (np.ones(3), "a row for each of Q's 2 columns, but it has 3"),
        (np.ones((2, 2, 2)), "z must be 1-D or 2-D"),
        ([[1, 2], [3, np.nan]], "NaN in z at row 1, column 1"),
        (np.ma.masked_equal([1, 2], 2), "masked entry in z at row 1"),
    ],
)
def test_bad_z(engine, z, message):
    with pytest.raises(ValueError, match=message):
        engine.run(lambda api, a: api.factor(a).q_times(z), random_matrix(30, 2))


def test_b_along_the_other_dimension(engine):
    def job(api, a):
        return api.factor(a).solve(xr.DataArray(np.ones(a.shape[1]), dims="x"))

    with pytest.raises(ValueError, match="factored with 'time' as its rows, but b lies along 'x'"):
        engine.run(job, random_matrix(4, 4), wrap=lambda rows: xr.DataArray(rows, dims=("time", "x")))


def test_files(engine, tmp_path):
    table = pd.DataFrame(random_matrix(90, 3), columns=["u", "v", "y"])
    for i in range(4):
        table[i * 25 : i * 25 + 25].to_csv(tmp_path / f"{i}.csv", index=False)
    np.save(tmp_path / "y.npy", table.y)
    paths = sorted(tmp_path.glob("*.csv"))

    def job(api, drop_missing=False):
        t = daskqr.open_matrix(paths, drop_missing=drop_missing)
        f = api.factor(t[["u", "v"]])
        return f.residual(t["y"]), f.solve(t["y"]), f.solve(daskqr.open_matrix(tmp_path / "y.npy")[0])

    residual, *solutions = engine.run(job, tall=[0])
    expected = np.linalg.lstsq(table[["u", "v"]], table.y)[0]
    assert_allclose(solutions, [expected] * 2)
    assert_allclose(residual, table.y - table[["u", "v"]] @ expected)
    with pytest.raises(ValueError, match="drop_missing loses other rows"):
        engine.run(lambda api: job(api, drop_missing=True))


def orthogonalized(engine, a, basis):
    return engine.run(lambda api, a, basis: api.orthogonalize(a, against=basis), a, basis, tall=[0])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("m", "p"), [(120, 7), (11, 7), (30, 0)])
def test_orthogonalize(engine, m, p, dtype):
    basis, plain = np.linalg.qr(random_matrix(m, p, dtype))[0], random_matrix(m, 4, dtype, seed=1)
    inside = basis @ random_matrix(p, 4, dtype, seed=2)
    eps = np.finfo(dtype).eps
    for a in (
        plain,
        inside,
        inside + eps * plain,
        0 * plain,
        plain[:, [0, 0, 1, 1]],
        with_condition(m, 4, 1e15, dtype),
    ):
        q, r, c = orthogonalized(engine, a, basis)
        assert [(x.shape, x.dtype) for x in (q, r, c)] == [((m, 4), dtype), ((4, 4), dtype), ((p, 4), dtype)]
        both = np.hstack([basis, q]).astype(np.promote_types(dtype, float))
        assert abs(both.conj().T @ both - np.eye(p + 4)).max() < 100 * eps
        assert np.linalg.norm(both @ np.vstack([c, r]) - a) <= 100 * eps * np.linalg.norm(a)
        assert not np.tril(r, -1).any()
        assert (r.diagonal() == abs(r.diagonal())).all()


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        (np.eye(12, 2) * 2, "against are not orthonormal"),
        (np.eye(12)[:, [0, 0]], "against are not orthonormal"),
        (np.eye(12, 10), "too few rows: 12 cannot hold the 10"),
        (np.eye(15, 2), "row counts differ.*against"),
        (np.r_[np.nan, np.ones(11)], "NaN in against at"),
    ],
)
def test_bad_basis(engine, basis, message):
    with pytest.raises(ValueError, match=message):
        orthogonalized(engine, random_matrix(12, 3), basis)
