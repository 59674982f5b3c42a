"""Products with a block's Q, against that Q formed, which test_block_r.py checks."""

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, settings, strategies as st

from daskqr.kernel.local_q import block_qr, stack_qr
from daskqr.kernel.pieces import Pieces
from tests.support.matrices import DTYPES, assert_is_qr_of, numpy_r, random_matrix

pytestmark = pytest.mark.usefixtures("kernel")


def assert_columns_close(ours, expected, sizes, dtype):
    assert ours.shape == expected.shape
    assert (abs(ours - expected) <= 100 * np.finfo(dtype).eps * sizes).all()


def check_products(a, b, exponents=0):
    q, r = block_qr(Pieces.of(a))
    formed = q.times(np.eye(len(r), dtype=a.dtype))
    dtype, scales = np.promote_types(a.dtype, b.dtype), np.exp2(exponents)
    wide = b.astype(np.promote_types(dtype, float))
    top, sizes = formed.conj().T @ wide, np.linalg.norm(wide, axis=0)
    expected = np.vstack([top, np.linalg.norm(wide - formed @ top, axis=0)])
    projection = q.project(Pieces([(b * scales).astype(b.dtype)], dtype, len(b)))
    assert projection.dtype == dtype
    assert_columns_close(projection / scales, expected, sizes, a.dtype)
    for last in (False, True):
        product = q.times((top * scales).astype(dtype), last=last)
        assert product.dtype == dtype
        assert_columns_close(product / scales, formed @ top, sizes, a.dtype)


@settings(max_examples=40)
@given(st.integers(0, 1000), st.integers(0, 21), st.integers(0, 21), st.sampled_from(DTYPES), st.sampled_from(DTYPES))
def test_any_shape_and_dtypes(m, n, k, dtype, b_dtype):
    a = random_matrix(m, n, dtype)
    a[:, 1::5] = 0
    check_products(a, np.asfortranarray(random_matrix(m, k, b_dtype, seed=1)))


@pytest.mark.parametrize(("m", "n", "k"), [(25_000, 3, 5), (12_290, 5, 5), (700, 3, 300), (600, 140, 140)])
@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_several_runs_and_several_blocks_of_panels(m, n, k, dtype):
    check_products(random_matrix(m, n, dtype), random_matrix(m, k, dtype, seed=1))


@pytest.mark.parametrize(("dtype", "b_dtype"), [("f", "f"), ("f", "d"), ("d", "d"), ("d", "D"), ("F", "F")])
@pytest.mark.parametrize("size_of_a", [-0.42, 0, 0.42, -0.8])
def test_columns_of_any_scale(dtype, b_dtype, size_of_a):
    a = (random_matrix(900, 4, dtype) * 2.0 ** (size_of_a * np.finfo(dtype).maxexp)).astype(dtype)
    b = random_matrix(900, 9, b_dtype, seed=1)
    b[:, 3] = 0
    check_products(a, b, (np.linspace(-0.8, 0.8, 9) * np.finfo(b_dtype).maxexp).round())


def test_b_that_needs_converting():
    a, b = random_matrix(600, 3), np.random.default_rng(0).integers(-9, 9, (600, 7))
    q = block_qr(Pieces.of(a))[0]
    mixed = Pieces([b[:, :2], scipy.sparse.csr_array(b[:, 2:5]), b[:, 5:].astype(np.float32)], a.dtype, 600)
    np.testing.assert_allclose(q.project(mixed), q.project(Pieces.of(b.astype(float))), atol=1e-12)


@pytest.mark.parametrize("heights", [(150, 150), (150, 40, 0, 150), (7, 150), (3, 4)])
def test_a_stack_of_triangles(heights):
    triangles = [np.triu(numpy_r(random_matrix(m, 150, seed=i))) for i, m in enumerate(heights)]
    q, r = stack_qr(triangles)
    assert_is_qr_of(np.vstack(triangles), np.vstack(q.split(np.eye(len(r)))), r)
