"""What only the Dask engine promises of the methods that take several passes."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import xarray as xr
import zarr
from dask.array.utils import assert_eq
from distributed import Client
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.linear_model import RidgeCV

import daskqr
from daskqr import estimators
from tests.support.fields import assert_like_eofs, cosines, ocean
from tests.support.matrices import random_matrix, with_condition
from tests.support.models import assert_same_fit, sales
from tests.support.sources import Source


@pytest.mark.parametrize("chunks", [(7, -1), (7, 11)])
@pytest.mark.parametrize("shape", [(60, 25), (25, 60)])
def test_graphs_are_well_formed(shape, chunks):
    a = da.from_array(random_matrix(*shape), chunks)
    calls = [daskqr.svd(a, k=3), daskqr.svd(a, k=3, reread=True, weights=abs(a[:, 0])), daskqr.svd_compressed(a, 3)]
    for u, s, vh in calls:
        assert u.chunks[0] == a.chunks[0]
        for lazy in (u, s, vh):
            assert_eq(lazy, lazy.compute())


def test_results_without_a_seed_belong_together():
    a = random_matrix(200, 60)
    u, s, vh = (each.compute() for each in daskqr.svd_compressed(a, 3))
    assert_allclose(u.T @ a, s[:, None] * vh, atol=1e-12)
    assert not np.allclose(s, daskqr.svd_compressed(a, 3)[1].compute())


@pytest.mark.parametrize("delayed", [False, True])
@pytest.mark.parametrize(
    ("call", "passes"),
    [
        (lambda a: daskqr.svd(a, k=2, reread=True), 2),
        (lambda a: daskqr.svd_compressed(a, 2, n_power_iter=2), 3),
        (lambda a: daskqr.svd_compressed(a.T, 2, n_power_iter=1), 4),
        (lambda a: [daskqr.pca(a, 2, solver="randomized", n_power_iter=1)], 3),
        (lambda a: [daskqr.pca(a.T, 2)], 2),
        (lambda a: [daskqr.eof(xr.DataArray(a, dims=["cell", "time"]), "time", k=2)], 2),
    ],
    ids=["svd", "compressed", "compressed by columns", "randomized pca", "wide pca", "eof"],
)
def test_each_pass_reads_again_and_holds_few_chunks(monkeypatch, call, passes, delayed):
    monkeypatch.setattr("daskqr.fields.grid._CHUNK_BYTES", 1)
    source = Source(64, delayed)
    with dask.config.set(scheduler="threads", num_workers=2):
        dask.compute(*call(source.array))
    assert source.reads == 64 * passes
    assert source.most_alive <= 6


def test_nothing_is_read_before_it_is_computed_unless_asked():
    source = Source(4, False)
    daskqr.svd(source.array, k=2), daskqr.svd_compressed(source.array, 2)
    assert source.reads == 0
    dask.compute(*daskqr.svd_compressed(source.array, 2, compute=True), scheduler="sync")[0] @ np.ones(2)
    assert source.reads == 4


def test_column_chunks_that_change_between_their_reads():
    a = da.zeros((60, 40), chunks=20).map_blocks(lambda x: np.random.default_rng().random(x.shape))
    with pytest.raises(ValueError, match="differ from one read to the next"):
        daskqr.svd_compressed(a, 2)[1].compute()


def test_a_shuffled_table_and_its_weights():
    a = with_condition(300, 4, 100)
    rows = pd.DataFrame(a, columns=list("abcd")).assign(key=np.arange(300) % 7, w=np.arange(300) % 3)
    t = dd.from_pandas(rows, npartitions=5).sort_values("key")
    u, s, vh = dask.compute(*daskqr.svd(t[list("abcd")], weights=t.w))
    assert_allclose(s, np.linalg.svd(a * np.sqrt(rows[["w"]].values))[1])
    assert_allclose(np.sort((u * s @ vh)[:, 0]), np.sort(a[:, 0]), atol=1e-14)
    found = daskqr.pca(t[list("abcd")], 2, weights=t.w, solver="randomized")
    assert_allclose(found.components, PCA(2).fit(a.repeat(rows.w, axis=0)).components_, atol=1e-12)


def test_no_limit_on_the_width(monkeypatch, tmp_path):
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "0.0001")
    a = random_matrix(300, 4) @ random_matrix(4, 900, seed=1)
    np.save(tmp_path / "a.npy", a)
    for each in (a, zarr.create_array(tmp_path / "a.zarr", data=a), daskqr.open_matrix(tmp_path / "a.npy")):
        with pytest.raises(ValueError, match="too wide"):
            daskqr.svd(each)
        assert_allclose(daskqr.svd_compressed(each, 4)[1], np.linalg.svd(a)[1][:4])
    wide = daskqr.pca(a[:50], 3)
    assert_allclose(wide.components, PCA(3, svd_solver="full").fit(a[:50]).components_, atol=1e-12)
    with pytest.raises(ValueError, match="too little to be updated"):
        wide.update(a)


def test_on_worker_processes(worker_processes, tmp_path):
    a, field = with_condition(200, 50, 1e40), ocean()
    expected, weights = np.linalg.svd(a)[1][:3], cosines(field.lat)
    field.to_netcdf(tmp_path / "sst.nc")
    with Client(worker_processes):
        for x in (a, da.from_array(a, (20, 50)).persist(), da.from_array(a, (70, 20))):
            assert_allclose(dask.compute(*daskqr.svd(x, k=3, weights=np.ones(200)))[1], expected)
            assert_allclose(dask.compute(*daskqr.svd_compressed(x, 3, n_power_iter=1, compute=True))[1], expected)
            assert_allclose(daskqr.pca(x.T, 3).components, PCA(3).fit(a.T).components_, atol=1e-11)
        t = dd.from_pandas(rows := sales(), npartitions=5).astype({"shop": "category"})
        fit = daskqr.regress(t[["x", "shop"]], t.y, cov_type="HC3")
        assert_same_fit(fit, smf.ols("y ~ x + shop", rows).fit(cov_type="HC3"))
        ridge = estimators.RidgeCV(cv=3).fit(t[["x", "z"]], t.y)
        assert_allclose(ridge.best_score_, RidgeCV(cv=3).fit(rows[["x", "z"]], rows.y).best_score_)
        with xr.open_dataarray(tmp_path / "sst.nc") as stored:
            for x in (stored, stored.chunk(time=1)):
                assert_like_eofs(daskqr.eof(x, "time", k=3, weights=weights), field, weights)
