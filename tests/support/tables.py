"""Tables made as users make them: chains of filters, merges, sorts and shuffles."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import xarray
from hypothesis import strategies as st

NAMES = ["id", "k", "u", "v", "w", "y"]
FEATURES = ["u", "v"]
# Some keys match twice, and some never.
LOOKUP = pd.DataFrame({"k": [*range(2, 20), 3, 4, 5]})


def observations(m=400, seed=0):
    """Columns as in NAMES: distinct ids, keys with many ties, two features, weights and a response."""
    rng = np.random.default_rng(seed)
    u, v = rng.normal(size=(2, m))
    y = 1 + 2 * u - 3 * v + rng.normal(size=m) / 10
    return np.column_stack([rng.permutation(m), rng.integers(0, 20, m), u, v, rng.random(m) + 0.1, y])


def frame(rows):
    return pd.DataFrame(rows, columns=NAMES).astype({"id": int, "k": int})


def coefficients(table, weighted=False):
    """NumPy's, for y on an intercept and FEATURES."""
    scale = np.sqrt(table.w.to_numpy()) if weighted else np.ones(len(table))
    design = np.column_stack([np.ones(len(table)), table[FEATURES]])
    return np.linalg.lstsq(design * scale[:, None], table.y.to_numpy() * scale)[0]


DASK_STEPS = {
    "filter": lambda t: t[t.u > -1],
    "isin": lambda t: t[~t.k.isin([6, 7])],
    "merge": lambda t: t.merge(dd.from_pandas(LOOKUP, npartitions=3), on="k", broadcast=False),
    "merge pandas": lambda t: t.merge(LOOKUP, on="k", how="left"),
    "sort": lambda t: t.sort_values("k"),
    "set_index": lambda t: t.assign(key=t.k % 7).set_index("key"),
    "shuffle": lambda t: t.shuffle("k"),
    "more partitions": lambda t: t.repartition(npartitions=7),
    "fewer partitions": lambda t: t.repartition(npartitions=2),
    "reorder": lambda t: t[list(t.columns[::-1])],
    "centre": lambda t: t.map_partitions(lambda p, mean: p.assign(v=p.v - mean), t.v.mean()),
    "concat": lambda t: dd.concat([t[t.k < 9], t[t.k >= 9]]),
}
PANDAS_STEPS = {
    "filter": lambda t: t[t.u > -1],
    "merge": lambda t: t.merge(LOOKUP, on="k"),
    "sort": lambda t: t.sort_values("k"),
    "shuffle": lambda t: t.sample(frac=1, random_state=0),
    "reorder": lambda t: t[t.columns[::-1]],
    "concat": lambda t: pd.concat([t[t.k < 9], t[t.k >= 9]]),
}
POLARS_STEPS = {
    "filter": lambda t: t.filter(pl.col("u") > -1),
    "merge": lambda t: t.join(pl.from_pandas(LOOKUP), on="k"),
    "sort": lambda t: t.sort("k"),
    "shuffle": lambda t: t.sample(fraction=1, shuffle=True, seed=0),
    "reorder": lambda t: t.select(t.columns[::-1]),
    "concat": lambda t: pl.concat([t[1:30], t[33:]], rechunk=False),
}
ARROW_STEPS = {
    "filter": lambda t: t.filter(pc.field("u") > -1),
    "merge": lambda t: t.join(pa.table(LOOKUP), "k"),
    "sort": lambda t: t.sort_by("k"),
    "shuffle": lambda t: t.take(np.random.default_rng(0).permutation(len(t))),
    "reorder": lambda t: t.select(t.column_names[::-1]),
    "concat": lambda t: pa.concat_tables([t[1:30], t[33:]]),
}
XARRAY_STEPS = {
    "filter": lambda t: t.isel(row=t.sel(column="u").values > -1),
    "sort": lambda t: t.sortby(t.sel(column="k", drop=True).compute()),
    "reorder": lambda t: t.isel(column=slice(None, None, -1)),
    "transpose": lambda t: t.T,
    "chunk": lambda t: t.chunk(row=50, column=4),
}


def _as_xarray(table):
    return xarray.DataArray(table.to_numpy(), {"row": table.index, "column": NAMES})


# How to make one from pandas, its steps, how to pick columns, and how to get pandas back.
LIBRARIES = {
    "dask": (lambda t: dd.from_pandas(t, npartitions=4), DASK_STEPS, lambda t, c: t[c], lambda t: t.compute()),
    "pandas": (lambda t: t, PANDAS_STEPS, lambda t, c: t[c], lambda t: t),
    "polars": (pl.from_pandas, POLARS_STEPS, lambda t, c: t[c], lambda t: t.to_pandas()),
    "arrow": (pa.table, ARROW_STEPS, lambda t, c: t.select(c) if isinstance(c, list) else t[c], pa.Table.to_pandas),
    "xarray": (_as_xarray, XARRAY_STEPS, lambda t, c: t.sel(column=c), lambda t: t.transpose("row", ...).to_pandas()),
}


def chains(library):
    return st.lists(st.sampled_from(list(LIBRARIES[library][1])), min_size=1, max_size=4)


def built(table, library, chain):
    make, steps, *_ = LIBRARIES[library]
    table = make(table)
    for step in chain:
        table = steps[step](table)
    return table
