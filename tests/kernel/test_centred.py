"""A mean and a triangle for each key, against LAPACK's R of each key's rows."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

from daskqr.kernel import Centred, KeyRuns, Pieces

# No rows, fewer than columns, around a vector and a tile, and more than one running R takes.
SIZES = [0, 1, 2, 3, 7, 8, 9, 40, 383, 385, 0, 13_000]
EPS = np.finfo(float).eps


def problem(width, seed=0):
    rng = np.random.default_rng(seed)
    places = rng.permutation(np.repeat(np.arange(len(SIZES)), SIZES))
    return rng.normal(size=(len(places), width)), places, rng.choice([0, 0.1, 1, 30], len(places))


def centred(pieces, places, weights, shared=False):
    rows = Pieces(pieces, np.dtype(float), len(places), None if weights is None else weights[:, None])
    return Centred.of_rows(rows, places, np.bincount(places, minlength=len(SIZES)), shared=shared)


def less_means(rows, places, weights):
    for key in range(len(SIZES)):
        own, w = rows[places == key], weights[places == key]
        mean = w @ own / (w.sum() or 1)
        yield mean, np.sqrt(w)[:, None] * (own - mean)


def assert_r_of(r, rows, scale=1):
    """Short runs have many triangles, so this compares what they stand for."""
    r, theirs = r / scale, np.linalg.qr(rows, mode="r")
    assert_array_equal(r, np.triu(r))
    assert (r.diagonal() >= 0).all()
    assert_allclose(r.T @ r, theirs.T @ theirs, rtol=0, atol=50 * EPS * max((rows**2).sum(axis=0).max(), 1))


def assert_triangles(found, rows, places, weights, scale=1):
    by_key = [own for _, own in less_means(rows, places, weights)]
    for r, own in zip(found.triangles, [np.vstack(by_key)] if found.shared else by_key, strict=True):
        assert_r_of(r, own, scale)


@pytest.fixture(params=[False, True], ids=["each", "shared"])
def shared(request):
    return request.param


@pytest.mark.parametrize("width", [1, 3, 6, 13])
def test_halves_merge_to_the_whole(kernel, monkeypatch, width, shared):
    monkeypatch.setattr("daskqr.kernel.centred._SLAB_NUMBERS", 5)
    rows, places, weights = problem(width)
    first, second = (centred([rows[i::2]], places[i::2], weights[i::2], shared) for i in (0, 1))
    everywhere = np.arange(len(SIZES))
    found = first.merged(second, everywhere, everywhere, len(SIZES))
    means = [mean for mean, _ in less_means(rows, places, weights)]
    assert_array_equal(found.means.counts, np.bincount(places, weights > 0))
    assert_allclose(found.means.mean + found.means.rest, means, atol=20 * EPS)
    assert_triangles(found, rows, places, weights)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_ends_of_the_range(kernel, scale, shared):
    rows, places, weights = problem(4)
    scales = np.array([1, scale, 1, 1])
    assert_triangles(centred([rows * scales], places, weights, shared), rows, places, weights, scales)


def test_an_offset_costs_no_digits_and_a_constant_is_exactly_zero(kernel, shared):
    rows, places, weights = problem(3)
    rows = np.round(rows * 2**20) / 2**20 * [1, 0, 1]
    found = centred([rows + np.array([1e9, 0.1, -1e9])], places, weights, shared)
    assert not found.triangles[:, :, 1].any()
    assert_triangles(found, rows, places, weights)


def test_a_light_outlier_that_comes_first_costs_no_digits(kernel, shared):
    rows, places, weights = problem(3)
    firsts = np.unique(places, return_index=True)[1]
    rows[firsts], weights[firsts] = 1e9, 1e-30
    assert_triangles(centred([rows], places, weights, shared), rows, places, weights)


def test_pieces_of_every_kind(kernel, shared):
    rows, places, _ = problem(7)
    rows = np.round(rows * 8)
    pieces = [rows[:, :2].astype("f4"), np.asfortranarray(rows[:, 2:4]), rows[:, 4:5].astype(int)]
    pieces += [scipy.sparse.csr_array(rows[:, 5:6]), rows[::-1, 6:].copy()[::-1]]
    found, plain = (centred(each, places, None, shared) for each in (pieces, [rows]))
    assert_array_equal(found.triangles, plain.triangles)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("key", [1, 11], ids=["alone", "among many"])
@pytest.mark.filterwarnings("error")
def test_what_is_not_finite_shows(kernel, shared, bad, key):
    rows, places, _ = problem(3)
    rows[np.flatnonzero(places == key)[-1], 1] = bad
    assert not centred([rows], places, None, shared).is_finite


def test_a_row_without_weight_may_hold_anything(kernel):
    rows = np.asfortranarray([[np.nan, 1], [1, 2], [np.inf, 0], [3, 6]] * 5)
    found = Centred.of(KeyRuns(rows, np.tile([0.0, 1], 10), np.array([20])))
    assert_allclose(found.means.mean, [[2, 4]])
    assert_allclose(found.triangles[0], np.array([[1, 2], [0, 0]]) * 10**0.5, atol=1e-14)
    assert not Centred.of(KeyRuns(np.array([[np.inf], [1]]), np.ones(2), np.array([2]))).is_finite
