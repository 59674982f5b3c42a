import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.kinds import KINDS
from tests.support.matrices import DTYPES, assert_is_qr_of, assert_is_r_of, random_matrix, with_condition, zoo

SHAPES = [(200, 9), (9, 9), (4, 9), (3, 60), (50, 1), (0, 3)]


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("reread", [False, True])
def test_qr_on_the_zoo(engine, dtype, reread):
    for a in [*zoo(150, 10, dtype).values(), with_condition(150, 10, 1e15, dtype)]:
        q, r = engine.run(lambda api, a: api.qr(a, reread=reread), a, tall=[0])
        assert q.dtype == r.dtype == dtype
        assert_is_qr_of(a, q, r)


@pytest.mark.parametrize("shape", SHAPES)
def test_qr_shapes(engine, shape):
    a = random_matrix(*shape)
    a[:, 0] *= shape[1] == 1
    assert_is_qr_of(a, *engine.run(lambda api, a: api.qr(a), a, tall=[0], chunk=2))
    assert_is_r_of(a, engine.run(lambda api, a: api.qr(a, mode="r"), a, chunk=2))


@pytest.mark.parametrize(("mode", "message"), [("complete", "m by m"), ("raw", "'reduced' or 'r'")])
def test_qr_modes_refused(engine, mode, message):
    with pytest.raises(ValueError, match=message):
        engine.run(lambda api, a: api.qr(a, mode), np.eye(3))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", SHAPES[:-1])
@pytest.mark.parametrize("reread", [False, True])
def test_svd(engine, shape, dtype, reread):
    a, tolerance = random_matrix(*shape, dtype), 100 * np.finfo(dtype).eps
    u, s, vh = engine.run(lambda api, a: api.svd(a, reread=reread), a, tall=[0])
    expected = np.linalg.svd(a, compute_uv=False)
    assert (u.dtype, s.dtype, vh.dtype) == (dtype, expected.dtype, dtype)
    assert_allclose(s, expected, atol=tolerance * s[0], rtol=0)
    assert_allclose(engine.run(lambda api, a: api.svd(a, compute_uv=False), a), s, atol=tolerance * s[0], rtol=0)
    assert_allclose(u * s @ vh, a, atol=tolerance * s[0], rtol=0)
    assert_allclose(u.conj().T @ u, np.eye(len(s)), atol=tolerance)
    assert_allclose(vh @ vh.conj().T, np.eye(len(s)), atol=tolerance)
    peaks = vh[np.arange(len(s)), abs(vh).argmax(axis=1)]
    assert (peaks == abs(peaks)).all()


def test_a_very_wide_matrix_has_a_small_r(engine):
    a = random_matrix(4, 20_000)
    u, s, vh = engine.run(lambda api, a: api.svd(a), a, tall=[0])
    assert_allclose(u * s @ vh, a, atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_every_function_takes_every_kind_of_input(engine, kind, tmp_path):
    a, b = random_matrix(130, 5), random_matrix(130, 1, seed=1)[:, 0]

    def job(api, a, b):
        fit, components = api.regress(a, b, intercept=False), api.pca(a)
        tall = (api.qr(a, reread=True)[0], fit.predict(a), components.transform(a))
        return *tall, api.tsqr_r(a), api.svd(a)[1], api.lstsq(a, b)[0], components.mean

    q, fitted, scores, r, s, x, mean = engine.run(job, a, b, tall=[0, 1, 2], wrap=lambda x: KINDS[kind](x, tmp_path))
    assert_is_qr_of(a, q, r)
    assert_allclose(s, np.linalg.svd(a, compute_uv=False))
    assert_allclose(x, np.linalg.lstsq(a, b)[0])
    assert_allclose(fitted, a @ x)
    assert_allclose(mean, a.mean(axis=0))
    assert_allclose((scores**2).sum(axis=1), ((a - mean) ** 2).sum(axis=1))
