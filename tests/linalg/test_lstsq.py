import dask
import numpy as np
import pytest
from numpy.testing import assert_allclose

import daskqr
from tests.support.matrices import DTYPES, random_matrix, with_condition


def assert_like_numpy(engine, a, b, rcond=None):
    results = engine.run(lambda api, a, b: api.lstsq(a, b, rcond), a, b)
    for ours, numpys in zip(results, np.linalg.lstsq(a, b, rcond), strict=True):
        assert np.shape(ours) == np.shape(numpys)
        if np.ndim(numpys):
            assert ours.dtype == numpys.dtype
        tolerance = 1e-6 if np.asarray(numpys).dtype.char in "fF" else 1e-11
        assert_allclose(ours, numpys, rtol=0, atol=tolerance * np.max(abs(numpys), initial=0))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(100, 6), (7, 6), (6, 6), (4, 6), (20, 1), (0, 2)])
@pytest.mark.parametrize("targets", [None, 1, 4])
def test_numpys_results(engine, shape, targets, dtype):
    b = random_matrix(shape[0], targets or 1, dtype, seed=1)
    assert_like_numpy(engine, random_matrix(*shape, dtype), b if targets else b[:, 0])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("columns", [[0, 1, 1], [0, 0, 0, 2]])
def test_minimum_norm_when_columns_repeat(engine, columns, dtype):
    assert_like_numpy(engine, random_matrix(200, 3, dtype)[:, columns], random_matrix(200, 2, dtype, seed=1))


def test_zero_matrix_rcond_and_mixed_dtypes(engine):
    b = random_matrix(50, 1, np.complex64, seed=1)
    assert_like_numpy(engine, np.zeros((50, 3)), b)
    assert_like_numpy(engine, with_condition(50, 7, 1e6), b, rcond=3e-3)
    assert_like_numpy(engine, (random_matrix(50, 3) * 10).astype(int), b, rcond=-1)


def test_s_keeps_its_small_values(engine):
    s = engine.run(lambda api, a, b: api.lstsq(a, b)[3], with_condition(300, 5, 1e12), np.ones(300))
    assert s[-1] == pytest.approx(1e-12, rel=1e-3, abs=0)


@pytest.mark.parametrize(
    ("b", "rcond", "message"),
    [
        (np.ones(27), None, "row counts differ"),
        (np.ones(33), None, "row counts differ"),
        (np.ones((30, 2, 2)), None, "b must be 1-D or 2-D"),
        (np.r_[np.ones(29), np.inf], None, "infinity in b at"),
        (np.ones(30), "small", "rcond"),
    ],
)
def test_refusals(engine, b, rcond, message):
    with pytest.raises(ValueError, match=message):
        engine.run(lambda api, a, b: api.lstsq(a, b, rcond), random_matrix(30, 2), b)


@pytest.mark.parametrize("dtype", [np.float32, np.complex128])
@pytest.mark.parametrize("shape", [(100, 6), (7, 6), (6, 6), (4, 6), (0, 2)])
def test_many_right_hand_sides(engine, shape, dtype):
    a, b = random_matrix(*shape, dtype), random_matrix(shape[0], 25, dtype, seed=1)
    b[:, 7] = 0
    assert_like_numpy(engine, a, b)
    assert_like_numpy(engine, a[:, [0, 1, 1]].real, b)


def test_small_residuals_keep_their_digits(engine):
    a, noise = random_matrix(100, 3), random_matrix(100, 20, seed=1)
    residuals = engine.run(lambda api, a, b: api.lstsq(a, b)[1], a, a @ random_matrix(3, 20) + 1e-10 * noise)
    assert_allclose(residuals, 1e-20 * np.linalg.lstsq(a, noise)[1], rtol=1e-4)


def test_a_trend_for_each_cell_of_a_global_grid(engine):
    a, b = np.vander(np.arange(30.0), 2), random_matrix(30, 64_800, np.float32)
    assert_like_numpy(engine, a, b)
    b[17, 40_000] = np.nan
    with pytest.raises(ValueError, match=r"NaN in b at .*column 40000"):
        engine.run(lambda api, a, b: api.lstsq(a, b), a, b)


def test_x_of_a_clearly_regular_matrix_takes_no_svd_and_s_no_vectors(monkeypatch):
    a, b, calls = random_matrix(60, 8), random_matrix(60, 2, seed=1), []
    expected, svd = np.linalg.lstsq(a, b), np.linalg.svd
    monkeypatch.setattr(np.linalg, "svd", lambda r, **options: calls.append(options) or svd(r, **options))
    x, residuals, rank, s = daskqr.lstsq(a, b)
    assert_allclose(dask.compute(x, residuals, rank)[0], expected[0])
    assert calls == []
    assert_allclose(s.compute(), expected[3])
    assert calls == [{"compute_uv": False}]


@pytest.mark.parametrize("angle", [0.9, 1.05, 1.2, 1.35])
def test_a_triangle_whose_diagonal_hides_its_rank(engine, angle):
    """Kahan's: no diagonal entry is small, though one singular value is."""
    a = np.sin(angle) ** np.arange(70)[:, None] * (np.eye(70) - np.cos(angle) * np.triu(np.ones((70, 70)), 1))
    x, _, rank, _ = engine.run(lambda api, a, b: api.lstsq(a, b, 1e-9), a, np.ones(70))
    expected = np.linalg.lstsq(a, np.ones(70), 1e-9)
    assert rank == expected[2]
    assert_allclose(x, expected[0], atol=1e-6 * abs(expected[0]).max())
