import decimal
import pickle
import tracemalloc

import anndata
import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sparse
from hypothesis import given, strategies as st
from numpy.testing import assert_allclose

import daskqr
from daskqr.rows.recognition import recognise
from tests.support.kinds import KINDS
from tests.support.matrices import assert_is_r_of, random_matrix


def columns_of(a):
    return pa.table({f"c{i}": column for i, column in enumerate(a.T)})


@pytest.mark.parametrize("convert", [lambda t: t, lambda t: pl.from_arrow(t, rechunk=False)], ids=["arrow", "polars"])
@pytest.mark.parametrize("segment", [400_000, 150_000])
def test_columns_are_not_copied(convert, segment):
    a = random_matrix(400_000, 6)
    arrow = pa.Table.from_batches(columns_of(a).to_batches(segment))
    table = convert(arrow)
    for node in daskqr.tsqr_r(table).dask.values():
        for i, piece in enumerate(node.value.read() if hasattr(getattr(node, "value", None), "read") else ()):
            assert any(np.shares_memory(piece, each.to_numpy()) for each in arrow[i].chunks)
    daskqr.tsqr_r(table).compute()
    tracemalloc.start()
    r = daskqr.tsqr_r(table).compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < a.nbytes / 10
    assert_is_r_of(a, r)


def test_a_graph_carries_each_row_of_a_table_once():
    a = random_matrix(400_000, 4)
    assert len(pickle.dumps(daskqr.tsqr_r(columns_of(a)))) < 1.1 * a.nbytes


@given(st.lists(st.sampled_from([0, 1, 3, 4, 9, 30]), max_size=8), st.sampled_from([8, 64, 10**9]))
def test_reads_cover_the_segments(lengths, most_bytes):
    column = pa.chunked_array([np.arange(n, dtype=float) for n in lengths], pa.float64())
    heights = recognise(column, "a").heights(most_bytes)
    assert sum(heights) == sum(lengths)
    assert heights == [0] or min(heights) > 0


@pytest.mark.parametrize("convert", [lambda t: t, pl.from_arrow], ids=["arrow", "polars"])
def test_column_types_and_missing_values(convert):
    a = np.array([[1, 0, 3, 4, 1, 2], [2, 1, 1, 7, 5, 3]] * 9) * 1.0
    types = [pa.int8(), pa.bool_(), pa.uint64(), pa.float32(), pa.float16()]
    columns = [pa.array(column).cast(each) for column, each in zip(a.T, types, strict=False)]
    table = pa.table([*columns, pa.array(map(decimal.Decimal, a[:, 5]))], names=list("abcdef"))
    assert_is_r_of(a[3:], daskqr.tsqr_r(convert(table[3:])).compute())
    assert daskqr.tsqr_r(convert(table.select(["d", "e"]))).compute().dtype == np.float32
    for kind in (pa.int64(), pa.bool_(), pa.float64()):
        holed = pa.table({"x": pa.array([1] * 20 + [None, 1]).cast(kind)})[9:]
        with pytest.raises(ValueError, match="missing value or NaN in a at chunk 0, row 11"):
            daskqr.tsqr_r(convert(holed)).compute()


@pytest.mark.parametrize("kind", KINDS)
def test_svd_of_a_wide_one(kind, tmp_path):
    a = random_matrix(6, 9)
    u, s, vh = dask.compute(*daskqr.svd(KINDS[kind](a, tmp_path)))
    assert_allclose(u * s @ vh, a, atol=1e-13)


def test_sparse_blocks_with_a_fill_value():
    a = np.where(random_matrix(90, 4) > 0, 2.5, random_matrix(90, 4, seed=1).round())
    blocks = da.from_array(a, chunks=(20, 3)).map_blocks(sparse.COO.from_numpy, fill_value=2.5, meta=a[:0])
    assert_is_r_of(a, daskqr.tsqr_r(blocks).compute())
    x = daskqr.lstsq(a, sparse.COO.from_numpy(a[:, 1], fill_value=2.5))[0]
    assert_allclose(x.compute(), [0, 1, 0, 0], atol=1e-13)
    with pytest.raises(ValueError, match="NaN in a at chunk 0, row 0, column 1"):
        daskqr.tsqr_r(sparse.COO.from_numpy(np.array([[1, np.nan]]), fill_value=np.nan)).compute()


class ArrowOnly:
    def __arrow_c_stream__(self, requested_schema=None):
        raise AssertionError


@pytest.mark.parametrize(
    ("a", "message"),
    [
        (pl.LazyFrame({"x": [1]}), "polars LazyFrame.*collect"),
        (pl.DataFrame({"x": [1], "city": ["Oslo"]}), "'city'"),
        (pl.from_pandas(pd.DataFrame({"x": [1.0], "when": pd.to_datetime(["2020"])})), "'when'"),
        (pa.table({"x": [1], "city": ["Oslo"]}), "'city'"),
        (pa.table({"x": [1]}).to_reader(), "Arrow RecordBatchReader.*read_all"),
        (anndata.AnnData(np.eye(2)), "AnnData.*pass its X"),
        (dask.delayed(np.eye)(2), "Dask Delayed"),
        (ArrowOnly(), "ArrowOnly, a kind of table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refused_by_name(a, message):
    with pytest.raises(TypeError, match=message):
        daskqr.tsqr_r(a)


def test_a_list_of_masked_rows_keeps_its_masks():
    with pytest.raises(ValueError, match="masked entry"):
        daskqr.tsqr_r(list(np.ma.masked_greater(np.eye(3), 0.5))).compute()


def test_triangles_with_columns_in_other_orders():
    r = pd.DataFrame(np.eye(2), columns=["u", "v"])
    with pytest.raises(ValueError, match="different orders"):
        daskqr.qr_uppers(r, r.set_axis(["v", "u"], axis=1))
