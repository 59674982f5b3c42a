import numpy as np
import pytest
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

from daskqr.kernel import factor_rows
from daskqr.kernel.update import multiply_add
from tests.support.matrices import DTYPES, assert_is_qr_of, numpy_r, random_matrix, zoo

SIZES = st.integers(1, 30) | st.sampled_from([47, 49, 240, 241, 300, 530])


@given(SIZES, SIZES, SIZES, st.sampled_from(DTYPES), st.sampled_from([np.array, np.tril, np.triu]), st.booleans())
def test_multiply_add(kernel, m, k, n, dtype, shaped, by_columns):
    a = np.array(shaped(random_matrix(m, k, dtype)), order="F" if by_columns else "C")
    b, c = random_matrix(k, n + 3, dtype, seed=1)[:, 3:], random_matrix(m, n, dtype, seed=2)
    product, tolerance = a.astype("D") @ b, 50 * np.finfo(dtype).eps * k**0.5
    assert_allclose(multiply_add(a, b), product, rtol=0, atol=tolerance)
    assert_allclose(multiply_add(a, b, c), product + c, rtol=0, atol=tolerance)

    around = np.pad(c, 1)
    multiply_add(a, b, around[1:-1, 1:-1], out=around[1:-1, 1:-1])
    np.testing.assert_array_equal(around, np.pad(multiply_add(a, b, c), 1))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("shape", [(150, 50), (33, 33), (16, 16), (20, 45), (3, 16), (5, 1), (1, 5)])
def test_the_zoo(kernel, shape, dtype):
    for a in zoo(*shape, dtype).values():
        reflectors, r = factor_rows(a[:2], a[2:])
        assert_is_qr_of(a, np.vstack(reflectors.times(np.eye(len(r), dtype=dtype), None)), r)


@pytest.mark.parametrize(("dtype", "largest"), [("f", 1e30), ("d", 1e290)])
def test_columns_of_any_size_keep_their_digits(kernel, dtype, largest):
    a, units = random_matrix(100, 40, dtype), np.geomspace(largest, 1 / largest, 40)[np.arange(40) * 7 % 40]
    r = factor_rows((a * units).astype(dtype))[1]
    assert_allclose(r / units, numpy_r(a), atol=500 * np.finfo(dtype).eps)


def test_times_undoes_project_and_neither_changes_its_input(kernel):
    reflectors, _ = factor_rows(numpy_r(random_matrix(30, 20)), numpy_r(random_matrix(9, 20, seed=1)))
    b = random_matrix(29, 5, complex)
    b.flags.writeable = False
    assert_allclose(np.vstack(reflectors.times(*reflectors.project(b[:20], b[20:]))), b)


def test_overflow(kernel):
    with pytest.raises(ValueError, match="R overflows float64"):
        factor_rows(np.full((40, 20), 1e308))
    with pytest.raises(ValueError, match="R overflows float64"):
        factor_rows(np.ones((40, 2)))[0].project(np.full((40, 1), 1e308))
