import functools
import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, strategies as st

from daskqr.kernel.block import Block, Place
from daskqr.kernel.local_r import block_r
from daskqr.kernel.shard_q import shard_qr
from daskqr.rows.dtypes import working_dtype
from tests.support.matrices import (
    DTYPES,
    assert_is_qr_of,
    assert_is_r_of,
    gram_error,
    random_matrix,
    with_condition,
    zoo,
)

pytestmark = pytest.mark.usefixtures("kernel")
REAL = DTYPES[:2]
zoo_for_all_kernels = functools.cache(zoo)


def block(a):
    return Block([a], working_dtype(a.dtype, "a"), Place("chunk 0"))


def r_of(a):
    return block_r(block(a))


def qr_of(a):
    q = shard_qr([block(a)], keep=True)
    r = q.summary.r
    return next(q.products(np.eye(len(r), dtype=r.dtype), last=True)), r


@pytest.mark.parametrize("dtype", DTYPES)
def test_zoo(dtype):
    sizes = [0, 1, 2, 3, 5, 10, 50]
    for m, n in [*itertools.product(sizes, sizes), (2000, 10)]:
        for a in zoo_for_all_kernels(m, n, dtype).values():
            assert (r := r_of(a)).dtype == dtype
            assert_is_r_of(a, r)
            assert_is_qr_of(a, *qr_of(a))


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("shape", [(30_000, 6), (1500, 141), (900, 263)])
def test_several_runs_and_several_blocks_of_panels(shape, dtype):
    a = random_matrix(*shape, dtype)
    assert_is_r_of(a, r_of(a))
    assert_is_qr_of(a, *qr_of(a))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("order", [1, -1])
def test_columns_of_very_different_scale(dtype, order):
    exponent = 250 if np.finfo(dtype).bits == 64 else 28
    a = (random_matrix(3000, 11, dtype) * np.logspace(-exponent, exponent, 11)[::order]).astype(dtype)
    assert_is_r_of(a, r_of(a))
    assert_is_qr_of(a, *qr_of(a))


@pytest.mark.parametrize("dtype", REAL)
@given(data=st.data())
def test_any_scale_in_any_part_of_any_column(dtype, data):
    most = int(np.finfo(dtype).maxexp * 0.85)
    exponents = st.lists(st.integers(-most, most), min_size=5, max_size=5)
    parts = [random_matrix(800, 5, seed=i) * np.exp2(data.draw(exponents)) for i in range(2)]
    a = np.vstack(parts).astype(dtype)
    assert_is_r_of(a, r_of(a))


def test_error_does_not_grow_with_the_rows():
    a = np.random.default_rng(0).random((20_000_000, 4), np.float32) + 1
    r = r_of(a).astype(float)
    gram = sum(rows.T @ rows for rows in (a[i : i + 100_000].astype(float) for i in range(0, len(a), 100_000)))
    assert abs((r.T @ r - gram) / np.sqrt(np.outer(gram.diagonal(), gram.diagonal()))).max() < 50 * 2**-23


@pytest.mark.parametrize("dtype", REAL)
@pytest.mark.parametrize("value", [0.1, 1 / 3, 1.7, 2013])
def test_rounding_errors_that_all_point_one_way(dtype, value):
    a = np.full((100_000, 3), value, dtype) * np.array([1, 0.7, 3], dtype)
    assert gram_error(a, r_of(a)) < 50


def test_smallest_singular_value_at_condition_1e12():
    a = with_condition(20_000, 20, 1e12)
    assert np.linalg.svd(r_of(a), compute_uv=False)[-1] == pytest.approx(1e-12, rel=1e-3, abs=0)


@given(st.integers(0, 1700), st.integers(1, 37), st.sampled_from(DTYPES))
def test_layout_changes_no_bit_and_input_is_left_alone(m, n, dtype):
    a = random_matrix(m, n, dtype)
    a.flags.writeable = False
    expected = r_of(a)
    assert_is_r_of(a, expected)
    spread = np.zeros((2 * m, 3 * n), dtype)
    spread[::2, ::3] = a
    for same in (np.asfortranarray(a), spread[::2, ::3], np.hstack([a, a])[:, :n], a[::-1].copy()[::-1]):
        assert r_of(same).tobytes() == expected.tobytes()
    assert block_r(Block(list(a.T.copy()), a.dtype, Place(""))).tobytes() == expected.tobytes()
    assert (a == random_matrix(m, n, dtype)).all()


@pytest.mark.parametrize("dtype", [np.float64, np.complex128])
def test_pieces_read_in_place_give_the_bits_of_converted_ones(dtype):
    """Integers are converted a slab at a time. There are five runs, so the trees must match too."""
    whole = np.random.default_rng(0).integers(-99, 99, (55_000, 14))
    weights = np.arange(len(whole)) % 5

    def r(*pieces):
        return block_r(Block(pieces[:-1], np.dtype(dtype), Place(""), b=pieces[-1:], weights=weights, intercept=True))

    single = whole.astype(np.float32 if dtype == np.float64 else np.complex64)
    pieces = (single[:, :9], np.asfortranarray(whole[:, 9:12], dtype), single[:, 12], whole.astype(dtype)[:, 13])
    assert r(*pieces).tobytes() == r(whole[:, :13], whole[:, 13]).tobytes()
    assert_is_r_of((np.insert(whole, 0, 1, axis=1) * np.sqrt(weights)[:, None]).astype(dtype), r(*pieces))


def test_broadcast_rows():
    a = np.broadcast_to(np.arange(3.0), (500, 3))
    assert_is_r_of(a, r_of(a))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity"), (-np.inf, "infinity")])
@pytest.mark.parametrize("factor", [r_of, qr_of])
def test_every_bad_entry_is_found(dtype, value, word, factor):
    for m, background in itertools.product((3, 6, 2500), (0, 1)):
        for row, column in itertools.product((0, m // 2, m - 1), range(6)):
            a = random_matrix(m, 6, dtype) * background
            a[row, column] = value
            with pytest.raises(ValueError, match=f"{word} in a at chunk 0, row {row}, column {column};"):
                factor(a)


@pytest.mark.parametrize("dtype", REAL)
def test_overflow_is_an_error(dtype):
    with pytest.raises(ValueError, match="overflows"):
        r_of(np.full((100, 2), np.finfo(dtype).max / 2, dtype))


@pytest.mark.parametrize(
    "make",
    [
        lambda: np.ones((200_000, 20)),
        lambda: np.ones((200_000, 20), np.int32),
        lambda: scipy.sparse.random(200_000, 20, 0.01, "csr", random_state=0),
    ],
)
def test_the_block_is_not_copied(make):
    a = make()
    r_of(a[:100])  # imports
    tracemalloc.start()
    r_of(a)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000 * 20 * 8 / 10
