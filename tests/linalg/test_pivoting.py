import dask
import dask.array as da
import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose, assert_array_equal

import daskqr
from tests.support.matrices import DTYPES, assert_is_qr_of, random_matrix


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(60, 8), (8, 8), (5, 9)])
def test_against_scipy(engine, shape, dtype):
    a = random_matrix(*shape, dtype)

    def job(api, a):
        return *api.qr(a, pivoting=True), *api.qr(a, "r", pivoting=True)

    q, r, p, r_alone, p_alone = engine.run(job, a, tall=[0])
    _, expected_r, expected_p = scipy.linalg.qr(a, mode="economic", pivoting=True)
    assert q.dtype == r.dtype == r_alone.dtype == dtype
    assert_is_qr_of(a[:, p], q, r)
    for order, triangle in ((p, r), (p_alone, r_alone)):
        assert_array_equal(order, expected_p, strict=True)
        assert_allclose(triangle, expected_r * np.sign(expected_r.diagonal())[:, None], atol=200 * np.finfo(dtype).eps)


def test_dependent_columns_come_last(engine):
    a = random_matrix(50, 4) @ random_matrix(4, 9, seed=1)
    q, r, p = engine.run(lambda api, a: api.qr(a, pivoting=True), a, tall=[0])
    assert_is_qr_of(a[:, p], q, r)
    assert np.count_nonzero(r.diagonal() > 1e-12) == np.linalg.matrix_rank(a[:, p[:4]]) == 4


@pytest.mark.parametrize("shape", [(0, 3), (3, 0)])
def test_empty(engine, shape):
    q, r, p = engine.run(lambda api, a: api.qr(a, pivoting=True), np.empty(shape), tall=[0])
    assert (q.shape, r.shape, list(p)) == ((shape[0], 0), (0, shape[1]), list(range(shape[1])))


def test_unknown_rows_are_padded_and_read_once():
    a, reads = random_matrix(6, 5), []
    lazy = da.from_array(a, (3, 5)).map_blocks(lambda chunk: reads.append(1) or chunk, meta=a[:0])
    q, r, p = dask.compute(*daskqr.qr(lazy[da.arange(6, chunks=3) % 2 == 0], pivoting=True), scheduler="sync")
    assert (q.shape, r.shape, len(reads)) == ((3, 5), (5, 5), 2)
    assert_allclose(q @ r, a[::2, p])


def test_a_norm_that_only_pivoting_shows_to_overflow(engine):
    with pytest.raises(ValueError, match="R overflows float32"):
        engine.run(lambda api, a: api.qr(a, "r", pivoting=True), np.array([[1, 3e38], [0, 3e38]], np.float32))
