"""Checks for `on_ranks_job`: columns reach the function as they are, from every kind of input."""

from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

import daskqr
from daskqr import mpi, on_ranks, open_matrix

M = 240
LEVELS = ["low", "mid", "high"]


def observations():
    """In float64, the 30 ids would be 3."""
    rng = np.random.default_rng(0)
    group, x = rng.integers(0, 30, M), rng.normal(size=M)
    return pd.DataFrame(
        {
            "row": np.arange(M),
            "x": x,
            "single": rng.normal(size=M).astype("f4"),
            "flag": rng.random(M) < 0.5,
            "small": rng.integers(-9, 9, M, "i1"),
            "id": 6 * 10**17 + 8 * group,
            "unsigned": np.uint64(2**64 - 99) + group.astype("u8"),
            "gappy": pd.array(np.where(group % 7, 2**60 + group, None), "Int64"),
            "level": pd.Categorical(rng.choice(LEVELS, M), LEVELS),
            "text": [f"firm {each}" for each in group],
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(group, "D"),
            "y": x + rng.normal(size=30)[group] + rng.normal(size=M),
        }
    )


T = observations()


def arrived(*arrays):
    """The blocks of each array, in the order of the rows, which the last one numbers."""
    found = [row for lists in on_ranks(lambda *lists, comm: lists, *arrays) for row in zip(*lists, strict=True)]
    found = sorted((row for row in found if len(row[-1])), key=lambda row: np.asarray(row[-1])[0])
    return list(zip(*found, strict=True))[:-1]


def assert_is_clustered_fit(table, a, b, groups):
    """Against the textbook's formula, on `table`, whose columns are x and perhaps the levels."""
    design = pd.get_dummies(table.drop(columns=["y", "id"]), drop_first=True).to_numpy(float)
    design = np.c_[np.ones(len(table)), design]
    inverse, y = np.linalg.pinv(design), table.y.to_numpy(float)
    scores = pd.DataFrame(inverse.T * (y - design @ inverse @ y)[:, None]).groupby(table.id.factorize()[0]).sum()
    (m, n), g = design.shape, len(scores)
    stderr = np.linalg.norm(scores, axis=0) * (g / (g - 1) * (m - 1) / (m - n)) ** 0.5

    fit = on_ranks(lambda a, b, g, comm: mpi.regress(a, b, cov_type="cluster", groups=g, comm=comm), a, b, groups)[0]
    assert_allclose([fit.coef, fit.stderr], [inverse @ y, stderr], rtol=1e-9)
    return fit


def check_pandas_groups_beside_dask_columns(folder, workers):
    table = T[["x", "y", "id"]]
    lazy = dd.from_pandas(table, npartitions=3)
    assert_is_clustered_fit(table, lazy[["x"]], lazy.y, table.id)
    with pytest.warns(UserWarning, match="index of array 3 has the labels of a's index in another order"):
        arrived(lazy[["x"]], lazy.y, table.id[::-1], np.arange(M))


def check_an_estimator_takes_blocks_of_a_dataframe(folder, workers):
    from daskqr.estimators import LinearRegression

    lazy = dd.from_pandas(T[["x", "y"]], npartitions=3)
    model = on_ranks(lambda a, b, comm: LinearRegression().fit(a, b, comm=comm), lazy[["x"]], lazy.y)[0]
    assert_allclose([*model.coef_, model.intercept_], np.polyfit(T.x, T.y, 1))
    assert list(model.feature_names_in_) == ["x"]


def check_tables_in_memory(folder, workers):
    import polars as pl

    numbers, arrow = da.arange(M, chunks=70), pa.table(T)
    for table in (pl.from_pandas(T), pa.concat_tables([arrow[:50], arrow[50:]])):
        blocks, ids, flags, gappy = arrived(table, table["id"], table["flag"], table["gappy"], numbers)
        assert_frame_equal(pd.concat(blocks, ignore_index=True), T, check_categorical=False)
        assert_array_equal(np.concatenate(ids), T.id, strict=True)
        assert_array_equal(np.concatenate(flags), T.flag, strict=True)
        assert pd.concat(gappy, ignore_index=True).equals(T.gappy)

    used, enum = T[["x", "level", "y", "id"]], pl.from_pandas(T).cast({"level": pl.Enum(LEVELS)})
    decimals = pa.array(map(Decimal, T.id.tolist()), pa.decimal128(20))
    for a, b, groups in [
        (enum[["x", "level"]], enum["y"], enum["text"]),
        (arrow.select(["x", "level"]), da.from_array(T.y.to_numpy(), 70), decimals),
        (T[["x", "level"]], T.y, T.day),
        (T[["x", "level"]], T.y, T.text.tolist()),
        (T[["x", "level"]], T.y, da.from_array(T.text.to_numpy(str), 70)),
    ]:
        fit = assert_is_clustered_fit(used, a, b, groups)
        assert fit.names == ["intercept", "x", "level[mid]", "level[high]"]


def check_dask_frames(folder, workers):
    used = T[["x", "level", "y", "id"]]
    t = dd.from_pandas(T, npartitions=3).shuffle("small", shuffle_method="tasks")
    assert_is_clustered_fit(used, t[["x", "level"]], t.y, t.text)
    by_id = dd.from_pandas(T.set_index("id"), npartitions=3)
    assert_is_clustered_fit(used, by_id[["x", "level"]], by_id.y, by_id.index)

    # Each partition has categories of its own, and each block spans several partitions.
    ordered = T.sort_values("text", ascending=False, ignore_index=True)
    unknown = dd.from_pandas(ordered[["text"]], npartitions=5).astype("category")
    _, blocks = arrived(da.arange(M, chunks=130), unknown, np.arange(M))
    assert [text for block in blocks for text in block.text] == list(ordered.text)
    assert all(block.text.cat.categories.is_monotonic_increasing for block in blocks)


def saved_in_parts(folder, suffix, save, table=T):
    paths = [folder / f"part{i}.{suffix}" for i in range(3)]
    for i, path in enumerate(paths):
        save(table[80 * i : 80 * (i + 1)].reset_index(drop=True), path)
    return paths


def check_typed_files(folder, workers):
    numbers = ["x", "single", "flag", "small", "id", "unsigned", "gappy"]
    for suffix, save in [("parquet", pd.DataFrame.to_parquet), ("feather", pd.DataFrame.to_feather)]:
        f = open_matrix(
            saved_in_parts(folder, suffix, save), columns=["row", "y", *numbers], categories=["level", "text", "day"]
        )
        blocks, texts, ids = arrived(f[[*numbers, "level"]], f["text"], f["id"], f["row"])
        assert_frame_equal(pd.concat(blocks, ignore_index=True), T[[*numbers, "level"]])
        assert list(pd.concat(texts).cat.categories) == sorted(set(T.text))
        assert not any(block.flags.writeable for block in ids)
        assert_is_clustered_fit(T[["x", "level", "y", "id"]], f[["x", "level"]], f["y"], f["unsigned"])
    _, blocks = arrived(da.arange(M, chunks=100), f[["id", "level"]], np.arange(M))
    assert_frame_equal(pd.concat(blocks, ignore_index=True), T[["id", "level"]])


def check_text_files(folder, workers):
    table = T[["row", "x", "id", "unsigned", "gappy", "text", "y"]].assign(huge=T.x * 1e18)
    table.loc[:79, "id"] = table.id[:80] % 1000  # the first file has only short ones
    paths = saved_in_parts(folder, "csv", lambda part, path: part.to_csv(path, index=False), table)
    f, numbers = open_matrix(paths, columns=table.columns, categories="text"), ["id", "unsigned", "gappy", "huge"]
    (blocks,) = arrived(f[numbers], f["row"])
    assert_frame_equal(pd.concat(blocks, ignore_index=True), table[numbers], check_exact=True)
    assert_is_clustered_fit(table[["x", "y", "id"]], f[["x"]], f["y"], f["id"])

    (folder / "long.csv").write_text(f"x,id\n1.5,{10**22}\n2.5,{10**22 + 1}\n")
    with pytest.warns(UserWarning, match="more than 64 bits"):
        on_ranks(lambda ids, comm: None, open_matrix(folder / "long.csv")["id"])


def check_array_files(folder, workers):
    import h5py

    table = pd.DataFrame({"x": T.small, "y": (T.y * 100).astype(int), "id": T.id})
    np.save(folder / "ids.npy", table.to_numpy())
    scipy.io.mmwrite(folder / "ids.mtx", table.to_numpy())
    for name in ("ids.npy", "ids.mtx"):
        (blocks,) = arrived(open_matrix(folder / name), np.arange(M))
        assert_array_equal(np.vstack(blocks), table.to_numpy(), strict=True)

    marked = table.assign(id=table.id.mask(T.row == 5, -9999))
    np.save(folder / "marked.npy", marked.to_numpy())
    with h5py.File(folder / "marked.h5", "w") as file:
        file.create_dataset("t", data=marked.to_numpy()).attrs["_FillValue"] = -9999
    for f in (
        open_matrix(folder / "marked.npy", missing=-9999, drop_missing=True),
        open_matrix(folder / "marked.h5", dataset="t", drop_missing=True),
    ):
        with pytest.warns(UserWarning, match="dropped 1 row"):
            fit = assert_is_clustered_fit(table.drop(index=5), f[[0]], f[1], f[2])
        with pytest.warns(UserWarning, match="dropped 1 row"):
            assert_allclose(daskqr.regress(f[[0]], f[1], cov_type="cluster", groups=f[2]).stderr, fit.stderr)


def check_all_selections_lose_the_same_rows(folder, workers):
    """x and y lack equally many values in each file, so the counts of their rows cannot tell."""
    table = T[["x", "level", "y", "id"]].assign(id=T.gappy)
    table.loc[[3, 90], "x"], table.loc[[50, 140], "y"], table.loc[200, "level"] = np.nan, np.nan, np.nan
    paths = saved_in_parts(folder, "parquet", pd.DataFrame.to_parquet, table)
    f = open_matrix(paths, columns=table.columns, categories="level", drop_missing=True)
    with pytest.warns(UserWarning, match=f"dropped {M - len(table.dropna())} row"):
        assert_is_clustered_fit(table.dropna(), f[["x", "level"]], f["y"], f["id"])
    with pytest.warns(UserWarning, match="dropped 4 row"):
        fit = on_ranks(mpi.regress, f[["x"]], f["y"])[0]
    rows = table[["x", "y"]].dropna()
    assert_allclose(fit.coef, np.polyfit(rows.x, rows.y, 1)[::-1])
