import numpy as np
import pytest

from daskqr import qr_uppers
from tests.support.matrices import DTYPES, assert_is_r_of, random_matrix

pytestmark = pytest.mark.usefixtures("kernel")


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("n", [1, 2, 3, 5, 10, 50, 133])
def test_merges_any_two_triangles_and_leaves_them_alone(n, dtype):
    r1, r2 = (np.triu(random_matrix(n, n, dtype, seed)) for seed in (1, 2))
    stack = np.vstack([r1, r2])
    r = qr_uppers(r1, r2)
    assert r.dtype == dtype
    assert_is_r_of(stack, r)
    assert (np.vstack([r1, r2]) == stack).all()


def test_triangle_taller_than_a_tile():
    r1, r2 = (np.triu(random_matrix(401, 401, seed=seed)) for seed in (1, 2))
    assert_is_r_of(np.vstack([r1, r2]), qr_uppers(r1, r2))


@pytest.mark.parametrize("heights", [(0, 0), (0, 3), (2, 2), (3, 3), (5, 4), (1, 6)])
def test_short_triangles_give_numpys_shape(heights):
    r1, r2 = (np.triu(random_matrix(height, 6, seed=i)) for i, height in enumerate(heights))
    assert_is_r_of(np.vstack([r1, r2]), qr_uppers(r1, r2))


def test_one_row_through_many_reflectors():
    for seed in range(5):
        row = random_matrix(1, 300, seed=seed) * np.where(np.arange(300) < 280, 0.01, 100)
        assert_is_r_of(np.vstack([np.eye(300), row]), qr_uppers(np.eye(300), row))


def test_tiny_column_over_a_zero_one():
    r1, r2 = np.array([[1, 1e-320], [0, 0]]), np.array([[1e-10, 0], [0, 0]])
    assert qr_uppers(r1, r2)[0, 1] == 1e-320
    r1 = np.array([[1e100, 1e-250], [0, 0]])
    assert_is_r_of(np.vstack([r1, r2 * 1e110]), qr_uppers(r1, r2 * 1e110))


def test_dtypes_are_promoted():
    assert qr_uppers([[3]], np.float32([[4]])).tolist() == [[5.0]]
    assert qr_uppers(np.eye(2), np.eye(2, dtype=np.complex64)).dtype == np.complex128


@pytest.mark.parametrize(
    ("r2", "message"),
    [
        (np.ones((2, 2)), "r2.*not upper triangular"),
        (np.eye(3, 2), "r2.*not upper triangular"),
        (np.eye(3), "r1 has 2 columns and r2 has 3"),
        (np.ones(2), "r2 must be 2-D"),
        ([[1, np.nan], [0, 1]], "NaN in r2 at row 0, column 1"),
    ],
)
def test_refusals(r2, message):
    with pytest.raises(ValueError, match=message):
        qr_uppers(np.eye(2), r2)
