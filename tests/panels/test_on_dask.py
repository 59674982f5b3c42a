import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import zarr
from dask.callbacks import Callback
from dask.sizeof import sizeof
from distributed import Client, wait
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import daskqr
from tests.support.matrices import assert_is_qr_of, assert_is_r_of, numpy_r, random_matrix, with_condition
from tests.support.panels import small_panels

A, B = random_matrix(90, 40), random_matrix(90, 12, seed=1)


@pytest.fixture
def small():
    with small_panels(), dask.config.set(scheduler="sync"):
        yield


@pytest.fixture
def over_limit(small, monkeypatch):
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "1e-6")


def goes_by_panels(result):
    return any("panel_qr" in str(key) for key in result.dask)


def cuts_of(size):
    return st.lists(st.integers(0, size), max_size=5).map(
        lambda cuts: tuple(np.diff([0, *sorted(cuts), size]).tolist())
    )


@pytest.mark.parametrize(
    ("shape", "chunks", "for_r", "for_q"),
    [
        ((4000, 4000), 1000, True, True),
        ((1000, 4000), -1, True, True),
        ((100_000, 1000), 500, True, True),
        ((100_000, 1000), 1000, False, True),
        ((100_000, 1000), (10_000, -1), False, False),
        ((100_000, 1000), -1, False, False),
        ((40_000, 2000), 2000, True, True),
        ((16_000, 4000), (8000, -1), True, True),
        ((64_000, 4000), (8000, -1), False, True),
        ((4000, 999), 500, False, False),
        ((999, 4000), 500, False, False),
    ],
)
def test_the_path_goes_by_shape(shape, chunks, for_r, for_q):
    a = da.ones(shape, chunks=chunks)
    assert goes_by_panels(daskqr.tsqr_r(a)) == goes_by_panels(daskqr.svd(a, compute_uv=False)) == for_r
    assert goes_by_panels(q := daskqr.qr(a)[0]) == for_q
    assert q.chunks == (a.chunks[0], (min(shape),))
    assert daskqr.tsqr_r(a).npartitions == 1
    assert not goes_by_panels(daskqr.qr(a, reread=True)[0])


@settings(max_examples=8)
@given(cuts_of(90), cuts_of(40), cuts_of(90), cuts_of(12))
def test_any_chunking_gives_the_same_bits(small, rows, columns, rows_of_b, columns_of_b):
    a, b = da.from_array(A, (rows, columns)), da.from_array(B, (rows_of_b, columns_of_b))
    lazy = *daskqr.qr(a), daskqr.lstsq(a, b)[0]
    assert lazy[0].chunks[0] == rows
    for ours, whole in zip(dask.compute(*lazy), dask.compute(*daskqr.qr(A), daskqr.lstsq(A, B)[0]), strict=True):
        assert_array_equal(ours, whole)


def test_kinds_of_input(small, tmp_path):
    a = np.round(A).astype(np.int16)
    np.save(tmp_path / "a.npy", a)
    stored = zarr.create_array(tmp_path / "a.zarr", data=a, chunks=(25, 9))
    sparse = da.from_array(a, 25).map_blocks(scipy.sparse.csr_array)
    for each in (
        np.asfortranarray(a),
        scipy.sparse.csc_array(a),
        sparse,
        stored,
        daskqr.open_matrix(tmp_path / "a.npy"),
    ):
        assert goes_by_panels(r := daskqr.tsqr_r(each))
        assert_allclose(r, numpy_r(a), atol=1e-12)


def test_a_tall_matrix_of_short_chunks_is_not_held_whole(small):
    a = da.random.default_rng(0).standard_normal((12_000, 24), chunks=(48, 12))
    held = []

    def note(key, result, graph, state, worker):
        held.append(sum(map(sizeof, state["cache"].values())))

    with small_panels(12, 100), Callback(posttask=note):
        r = daskqr.tsqr_r(a).compute()
    assert max(held) < a.nbytes / 4
    assert_is_r_of(a.compute(), r)


@pytest.mark.parametrize("n_targets", [2, 12])
def test_a_tall_lstsq_merges_its_runs_of_rows(small, n_targets):
    a, b = random_matrix(500, 24), random_matrix(500, n_targets, seed=1)
    found = daskqr.lstsq(da.from_array(a, ((0, 10, 0, *[70] * 7, 0), 10)), b)
    for ours, numpys in zip(dask.compute(*found), np.linalg.lstsq(a, b), strict=True):
        assert_allclose(ours, numpys, atol=1e-12)


def test_errors_name_the_column_of_a_later_chunk_and_a_false_shape(small):
    a = A.copy()
    a[52, 33] = np.nan
    with pytest.raises(ValueError, match=r"a at chunk 2, row 2, column 33 \(row 52 overall\)"):
        daskqr.tsqr_r(da.from_array(a, (25, 10))).compute()
    filtered = da.from_array(A, (45, -1)).map_blocks(lambda chunk: chunk[1:])
    with pytest.raises(ValueError, match=r"shape \(44, 40\), but \(45, 40\) was declared.*compute_chunk_sizes"):
        daskqr.tsqr_r(filtered).compute()
    with pytest.raises(ValueError, match="split_every must be"):
        daskqr.tsqr_r(A, split_every=1)


def test_calls_on_the_same_arrays_share_no_tasks_by_mistake(small):
    a, v = da.from_array(A, 30), da.from_array(abs(B[:, 0]), 30)
    s, x = dask.compute(daskqr.svd(a, weights=v, compute_uv=False), daskqr.lstsq(a, v)[0])
    assert_allclose(s, np.linalg.svd(A * abs(B[:, :1]) ** 0.5, compute_uv=False))
    assert_allclose(x, np.linalg.lstsq(A, abs(B[:, 0]))[0])


def test_a_persisted_result_beside_others(small):
    f = daskqr.factor(da.from_array(A, 30))
    kept = f.persist()
    for _, top, *_ in (dask.compute(f.r.persist(), g.qh_times(B), kept.r, kept.solve(B)) for g in (f, kept)):
        assert_allclose(numpy_r(A).T @ top, A.T @ B)


def test_workers_give_the_same_bits_and_redo_lost_work(worker_processes):
    a = da.from_array(A, 30)
    with small_panels(14, 50):
        expected = dask.compute(*daskqr.qr(a), daskqr.factor(a).residual(B), scheduler="threads")
        with Client(worker_processes) as client:
            found = dask.compute(*daskqr.qr(a))
        options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with Client(n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **options) as client:
            residual = (f := daskqr.factor(a).persist()).residual(B)
            wait(residual.persist())
            held = client.has_what()
            busiest = max(held, key=lambda address: len(held[address]))
            client.sync(next(each for each in client.cluster.workers.values() if each.address == busiest).close)
            found += (f.residual(B).compute(),)
    for ours, local in zip(found, expected, strict=True):
        assert_array_equal(ours, local)


@pytest.mark.parametrize("shape", [(90, 40), (40, 40), (30, 60)])
def test_an_r_over_the_limit_stays_in_tiles(over_limit, shape):
    a = random_matrix(*shape, complex)
    q, r = daskqr.qr(lazy := da.from_array(a, 15))
    assert max(r.chunksize) == q.chunksize[1] == 7
    assert_is_qr_of(a, *dask.compute(q, r))
    assert_array_equal(daskqr.tsqr_r(lazy), r)


def test_no_task_takes_more_than_a_few_tiles(over_limit):
    a = da.random.default_rng(0).standard_normal((140, 140), chunks=14)
    taken = []

    def note(key, graph, state):
        arrays = [state["cache"][each] for each in state["dependencies"][key]]
        taken.append(sum(each.nbytes for each in arrays if isinstance(each, np.ndarray)))

    with small_panels(14, 28), Callback(pretask=note):
        dask.persist(*daskqr.qr(a), daskqr.lstsq(a, a[:, 0])[0], optimize_graph=False)
    assert 28 * 14 * 8 <= max(taken) <= 7 * 28 * 14 * 8  # the most is the 16 columns that show the rank


@pytest.mark.parametrize("rows", [90, 40])
@pytest.mark.parametrize("b", [B[:, 0], B[:, :3].astype(complex), B], ids=["vector", "narrow", "wide"])
def test_solving_over_the_limit(over_limit, rows, b):
    a, b = A[:rows], b[:rows]
    x, residuals, rank, s = daskqr.lstsq(a, da.from_array(b, 5))
    expected = np.linalg.lstsq(a, b)
    for ours, numpys in zip(dask.compute(x, residuals, rank), expected, strict=False):
        assert np.shape(ours) == np.shape(numpys)
        assert_allclose(ours, numpys, atol=1e-10)
    with pytest.raises(ValueError, match="s needs all of R in one task.*compute only x"):
        s.compute()
    units = np.geomspace(1e-20, 1e20, 40)
    assert_allclose((daskqr.factor(a * units).persist().solve(b).T * units).T, expected[0], atol=1e-10)


@pytest.mark.parametrize(
    "a", [A * (np.arange(40) != 9), A[:, np.arange(40) % 39], with_condition(90, 40, 1e15), A[:30]]
)
def test_dependent_columns_over_the_limit_are_refused(over_limit, a):
    b = B[: len(a), 0]
    for result in (*(lambda i=i: daskqr.lstsq(a, b)[i] for i in range(3)), lambda: daskqr.factor(a).solve(b)):
        with pytest.raises(ValueError, match="columns are dependent.*DASKQR_MAX_R_GIB"):
            result().compute()


def test_what_needs_all_of_r_is_refused_at_once(over_limit):
    for call in (
        lambda: daskqr.qr(A, pivoting=True),
        lambda: daskqr.qr(A, reread=True),
        lambda: daskqr.svd(A),
        lambda: daskqr.regress(A, B[:, 0]),
        lambda: daskqr.tsqr_r(da.ones((70_000, 70_000))),
        lambda: daskqr.tsqr_r(da.ones((2_000_000, 20_000))),
    ):
        with pytest.raises(ValueError, match="too wide.*up to 32 GiB in tiles.*up to 256 GiB"):
            call()


def test_the_command_prints_all_of_r_so_it_keeps_the_limit(over_limit, daskqr):
    np.save("a.npy", A)
    assert "too wide" in daskqr.error("r", "a.npy", "a.npy")
