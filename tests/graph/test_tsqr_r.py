import dask
import dask.array as da
import dask.dataframe as dd
import h5py
import numpy as np
import pandas as pd
import pytest
from dask.array.utils import assert_eq
from dask.utils import key_split
from distributed import Client
from hypothesis import given, strategies as st

import daskqr
from daskqr import tsqr_r
from daskqr.graph.tree import Tree
from daskqr.kernel.uppers import merge_pairwise
from tests.support.kinds import KINDS
from tests.support.matrices import DTYPES, assert_is_qr_of, assert_is_r_of, numpy_r, random_matrix, zoo


@st.composite
def chunked_matrices(draw):
    rows = draw(st.lists(st.sampled_from([0, 1, 2, 3, 7, 20, 400]), min_size=1, max_size=9))
    columns = draw(st.lists(st.integers(1, 7), min_size=1, max_size=3))
    a = random_matrix(sum(rows), sum(columns), draw(st.sampled_from(DTYPES)))
    a[:, : draw(st.integers(0, 2))] = 0
    return a, da.from_array(a, chunks=(tuple(rows), tuple(columns)))


@given(chunked_matrices(), st.sampled_from([None, 2, 3, 100]))
def test_any_chunks_dtype_and_tree(kernel, matrices, split_every):
    a, chunked = matrices
    lazy = tsqr_r(chunked, split_every=split_every)
    r = lazy.compute(scheduler="sync")
    assert (lazy.shape, lazy.dtype, r.dtype) == (r.shape, a.dtype, a.dtype)
    assert_is_r_of(a, r)


@given(chunked_matrices(), st.booleans())
def test_q_on_any_chunks(matrices, reread):
    a, chunked = matrices
    with dask.config.set(split_every=3, scheduler="sync"):
        q, r = daskqr.qr(chunked, reread=reread)
        assert q.chunks[0] == chunked.chunks[0]
        assert_is_qr_of(a, *dask.compute(q, r))


@pytest.mark.parametrize("dtype", DTYPES)
def test_zoo_in_chunks(kernel, dtype):
    for a in zoo(300, 10, dtype).values():
        assert_is_r_of(a, tsqr_r(da.from_array(a, chunks=(23, 4))).compute())


def test_flat_tree_over_many_chunks_stays_accurate():
    a = np.random.default_rng(0).random((20_000, 3), np.float32) + 1
    assert_is_r_of(a, tsqr_r(da.from_array(a, chunks=(10, 3)), split_every=10**6).compute())


def test_graph_is_well_formed_and_named():
    a = random_matrix(80, 5)
    chunked = da.from_array(a, chunks=(10, 5))
    assert_eq(tsqr_r(chunked), numpy_r(a))
    assert tsqr_r(chunked).name == tsqr_r(chunked).name != tsqr_r(chunked, split_every=2).name
    for split_every, merges in ((2, 7), (8, 1), ({0: 2}, 7), ({0: 4, 1: 2}, 3)):
        with dask.config.set(split_every=split_every):
            configured = tsqr_r(chunked)
        for r in (configured, tsqr_r(chunked, split_every=split_every)):
            assert sum("qr_uppers" in key_split(key) for key in r.dask) == merges


@given(st.integers(1, 70), st.integers(2, 9))
def test_the_tree_is_that_of_a_dask_reduction(count, fan_in):
    def merge(nodes, **_):
        return merge_pairwise(nodes, "({} {})".format)

    options = {"concatenate": False, "keepdims": True, "dtype": object, "meta": np.empty(0, object)}
    theirs = da.reduction(da.arange(count, chunks=1), lambda x, **_: str(x[0]), merge, split_every=fan_in, **options)
    ours = Tree(fan_in).merged(range(count), lambda node: str(node[0]) if len(node) == 1 else None, "({} {})".format)
    assert ours == dask.get(dict(theirs.dask), (theirs.name, 0))


def test_same_bits_on_every_scheduler():
    a = da.random.default_rng(0).random((30_000, 20), chunks=(2_100, 20))
    results = [tsqr_r(a), *daskqr.qr(a, reread=True), tsqr_r(a * 1j)]
    runs = [dask.compute(*results, scheduler="threads", num_workers=count) for count in (1, 4)]
    runs.append(dask.compute(*results, scheduler="processes", num_workers=2))
    with Client(n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        runs.append(dask.compute(*results))
        persisted = a.persist()
        runs.append(dask.compute(tsqr_r(persisted), *daskqr.qr(persisted, reread=True), results[-1]))
        shuffled = a.rechunk((5000, 7), method="p2p")
        assert_is_qr_of(a.compute(), *dask.compute(*daskqr.qr(shuffled, reread=True)))
    assert len({b"".join(x.tobytes() for x in run) for run in runs}) == 1


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_input(kind, tmp_path):
    a = random_matrix(130, 5)
    assert_is_r_of(a, tsqr_r(KINDS[kind](a, tmp_path)).compute())


@pytest.mark.parametrize(("given", "kept"), [("?", "d"), ("b", "d"), ("Q", "d"), ("e", "f"), (">f4", "f")])
def test_dtype_conversions(given, kept):
    a = (np.arange(60).reshape(20, 3) ** 2 % 7).astype(given)
    r = tsqr_r(da.from_array(a, chunks=7)).compute()
    assert r.dtype == kept
    assert_is_r_of(a.astype(kept), r)


def test_h5py_on_the_process_scheduler(tmp_path):
    a = random_matrix(50, 3)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["a"] = a
    with h5py.File(tmp_path / "a.h5") as file:
        assert_is_r_of(a, tsqr_r(file["a"]).compute(scheduler="processes", num_workers=1))


def test_dataframe_of_mixed_types():
    frame = pd.DataFrame({"i": [1, 2, 3, 5], "f": [0.5, 1, 0, 2], "b": [True, False, True, True]})
    for table in (frame, frame.convert_dtypes(), dd.from_pandas(frame.convert_dtypes(), npartitions=2)):
        assert_is_r_of(frame.to_numpy(float), tsqr_r(table).compute())


def test_numpy_input_is_split_but_neither_copied_nor_hashed():
    a = np.ones((400_000, 4))
    r = tsqr_r(a)
    views = [node.value for key, node in r.dask.items() if key_split(key) == "rows"]
    assert len(views) > 1
    assert all(np.shares_memory(view, a) for view in views)
    assert r.name != tsqr_r(a).name


def test_unknown_lengths_take_one_pass_and_are_padded():
    a, reads = random_matrix(40, 6), []
    counted = da.from_array(a, chunks=(10, 6)).map_blocks(lambda x: reads.append(1) or x, meta=a[:0])
    lazy = tsqr_r(counted[da.arange(40, chunks=10) % 13 == 0])
    assert (lazy.shape, reads) == ((6, 6), [])
    r = lazy.compute()
    assert len(reads) == 4
    assert_is_r_of(a[::13], r, rows=6)
    assert not r[4:].any()


@pytest.mark.parametrize("m", [2, 50])
def test_unknown_width(m):
    a = random_matrix(m, 8)
    chunked = da.from_array(a, chunks=(10, 3))
    narrowed = chunked[:, da.arange(8, chunks=3) % 2 == 0]
    assert_is_r_of(a[:, ::2], tsqr_r(narrowed).compute())
    assert_is_qr_of(a[:, ::2], *dask.compute(*daskqr.qr(narrowed)))


def test_updating_r():
    a = random_matrix(100, 6)
    assert_is_r_of(a, daskqr.qr_uppers(tsqr_r(a[:2]).compute(), tsqr_r(a[2:]).compute()))


def test_bad_entries_are_located():
    a = random_matrix(100, 6)
    a[57, 4] = np.nan
    where = r"at chunk 2, row 7, column 4 \(row 57 overall\)"
    with pytest.raises(ValueError, match="NaN in a " + where):
        tsqr_r(da.from_array(a, chunks=(25, 3))).compute()
    with pytest.raises(ValueError, match="masked entry in a " + where):
        tsqr_r(da.from_array(np.ma.masked_invalid(a), chunks=(25, 3))).compute()
    with pytest.raises(ValueError, match="NaN in a at chunk 2, row 7, column 4;"):
        tsqr_r(dd.from_pandas(pd.DataFrame(a).astype("Float64"), npartitions=4)).compute()
    with pytest.raises(ValueError, match="NaN in a .*row 4, column 57"):
        daskqr.svd(a.T, compute_uv=False).compute()


def test_a_block_that_is_not_what_was_declared():
    a = da.ones((10, 2), chunks=5).map_blocks(lambda x: x * 1j, dtype=float, meta=np.empty((0, 0)))
    with pytest.raises(TypeError, match="complex128, but float64 was declared"):
        tsqr_r(a).compute()


class GpuArray(np.ndarray):
    __cuda_array_interface__ = None


@pytest.mark.parametrize(
    ("a", "error", "message"),
    [
        (da.ones(5), ValueError, "must be 2-D.*1 dimension"),
        (np.ones((2, 2, 2)), ValueError, "must be 2-D.*3 dimension"),
        (np.array([["a"]]), TypeError, "<U1.*not a number"),
        (np.ones((2, 2), object), TypeError, "object"),
        (np.ones((2, 2), "m8[s]"), TypeError, "timedelta"),
        (pd.DataFrame({"x": [1], "city": ["Oslo"]}), TypeError, "'city'"),
        (dd.from_dict({"x": [1], "city": ["Oslo"]}, npartitions=1), TypeError, "'city'"),
        (da.ones((2, 2)).map_blocks(abs, meta=np.ones((0, 0)).view(GpuArray)), TypeError, "GPU.*GpuArray"),
        ("data.npy", TypeError, "str, not an array"),
        (da.ones((10**6, 10**5)), ValueError, "too wide.*limit is 2 GiB.*DASKQR_MAX_R_GIB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_as_the_graph_is_built(a, error, message):
    with pytest.raises(error, match=message):
        tsqr_r(a)


def test_the_width_limit_can_be_raised(monkeypatch):
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "100")
    assert tsqr_r(da.ones((10**6, 10**5), chunks=(10**5, -1))).shape == (10**5, 10**5)
    monkeypatch.setenv("DASKQR_MAX_R_GIB", "lots")
    with pytest.raises(ValueError, match="positive number"):
        tsqr_r(np.eye(2))


@pytest.mark.parametrize("split_every", [0, 1, 2.5, "2", True, {0: 1}, {1: 2}])
def test_bad_split_every(split_every):
    with pytest.raises(ValueError, match="split_every"):
        tsqr_r(np.eye(2), split_every=split_every)
