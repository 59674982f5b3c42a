"""What only the Dask engine promises: chunks, laziness, passes over the data and memory held."""

import itertools

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import zarr
from dask.array.utils import assert_eq

import daskqr
from tests.support.matrices import assert_is_qr_of, random_matrix
from tests.support.sources import Source


@pytest.mark.parametrize("shape", [(60, 5), (5, 60)])
@pytest.mark.parametrize("reread", [False, True])
def test_graphs_are_well_formed(shape, reread):
    a = da.from_array(random_matrix(*shape), chunks=(3, 25))
    u, s, vh = daskqr.svd(a, reread=reread)
    assert u.chunks[0] == a.chunks[0]
    for lazy in (
        *daskqr.qr(a, reread=reread),
        u,
        s,
        vh,
        *daskqr.lstsq(a, a[:, 0]),
        daskqr.pca(a).transform(a),
    ):
        assert_eq(lazy, lazy.compute())


def test_the_svd_of_many_columns_forms_q_first():
    a = random_matrix(1100, 500)
    u, s, vh = daskqr.svd(da.from_array(a, chunks=(400, 500)))
    assert any(name.startswith("q_times") for name in u.dask.layers)
    assert_eq(u * s @ vh, a)


def test_q_and_r_computed_apart_agree():
    a = random_matrix(200, 6)[:, [0, 0, 1, 2]]
    q, r = daskqr.qr(da.from_array(a, chunks=30))
    assert_is_qr_of(a, q.compute(), r.compute())


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize(("reread", "reads", "held"), [(False, 64, range(64, 70)), (True, 128, range(1, 5))])
def test_what_storing_q_holds(tmp_path, reread, reads, held, delayed):
    source = Source(64, delayed)
    q, r = daskqr.qr(source.array, reread=reread)
    with source.watching(), dask.config.set(scheduler="threads", num_workers=2):
        q.to_zarr(tmp_path / "q.zarr")
    assert source.reads == reads
    assert source.most_alive in held
    assert_is_qr_of(source.values, zarr.open(tmp_path / "q.zarr")[:], r.compute())


def test_r_alone_keeps_no_q():
    source = Source(64)
    with source.watching():
        daskqr.qr(source.array)[1].compute(scheduler="sync", optimize_graph=False)
    assert 0 < source.most_alive < 5


@pytest.mark.parametrize("function", [daskqr.qr, daskqr.svd])
def test_a_chunk_that_changes_between_reads(function):
    signs = itertools.chain([1, 1], itertools.repeat(-1))  # R would not notice
    a = da.from_array(random_matrix(20, 3), chunks=10).map_blocks(
        lambda x: x * next(signs), meta=np.empty((0, 0)), name="flip"
    )
    with pytest.raises(ValueError, match="differs on the second read"):
        function(a, reread=True)[0].compute()


@pytest.mark.parametrize(
    "call",
    [
        lambda a: dask.compute(*daskqr.lstsq(a, a[:, 0])),
        lambda a: daskqr.regress(a[:, 1:], a[:, 0], weights=a[:, 1] ** 2),
        lambda a: daskqr.regress(a[a[:, 0] > 0][:, 1:], a[a[:, 0] > 0][:, 0]),
        lambda a: daskqr.pca(a).transform(a),
    ],
)
def test_one_pass(call):
    source = Source(8)
    with dask.config.set(scheduler="sync"):
        call(source.array)
    assert source.reads == 8


def test_b_chunked_unlike_a():
    a, b = random_matrix(90, 4), random_matrix(90, 3, seed=1)
    expected = np.linalg.lstsq(a, b)[0]
    frames = [dd.from_pandas(pd.DataFrame(x), npartitions=count) for x, count in ((a, 3), (b, 4))]
    for left, right in itertools.product(
        [a, da.from_array(a, chunks=(20, 3)), frames[0]], [b, da.from_array(b, chunks=(7, 2)), frames[1]]
    ):
        np.testing.assert_allclose(daskqr.lstsq(left, right)[0].compute(), expected)


def test_unknown_chunks_that_do_not_match():
    a = da.from_array(random_matrix(40, 2), chunks=20)
    index = da.arange(40, chunks=20)
    with pytest.raises(ValueError, match="row counts differ.*compute_chunk_sizes"):
        daskqr.regress(a[index != 0], a[index != 39][:, 0])


def test_unknown_height_below_the_width_is_padded():
    a = random_matrix(2, 4)
    table = dd.from_pandas(pd.DataFrame(a), npartitions=2)
    q, r = dask.compute(*daskqr.qr(table))
    u, s, vh = dask.compute(*daskqr.svd(table))
    assert (q.shape, r.shape, u.shape, s.shape, vh.shape) == ((2, 4), (4, 4), (2, 4), (4,), (4, 4))
    np.testing.assert_allclose(q @ r, a)
    np.testing.assert_allclose(u * s @ vh, a)


def test_predict_is_lazy_for_lazy_input():
    a = random_matrix(30, 2)
    fit = daskqr.regress(a, a[:, 0])
    assert isinstance(fit.predict(a), np.ndarray)
    assert_eq(fit.predict(da.from_array(a, chunks=7)), a[:, 0])
    assert isinstance(daskqr.pca(a).transform(a), da.Array)
