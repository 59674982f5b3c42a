"""Some columns of a Dask dataframe are those of the whole table, whatever Dask makes of them alone."""

import dask.dataframe as dd
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import daskqr
from tests.support.tables import FEATURES, coefficients, frame, observations

TABLE = frame(observations())

# Each takes a table and its library.
STEPS = {
    "inner concat": lambda t, lib: lib.concat([t[[*FEATURES, "y"]], t.w[t.w > 0.5]], axis=1, join="inner"),
    "concat of other columns": lambda t, lib: lib.concat([t, t[["w"]]]).fillna(0),
    "standardized": lambda t, _: (t - t.mean()) / t.std(),
    "divided by a column": lambda t, _: t.div(t.w, axis=0),
    "added": lambda t, _: t.add(t[["u", "w"]], fill_value=0),
    "filled with means": lambda t, _: t.where(t < 2).fillna(t.mean()),
}


@pytest.mark.parametrize("step", STEPS)
def test_steps_with_several_tables(step):
    t, expected = STEPS[step](dd.from_pandas(TABLE, npartitions=4), dd), STEPS[step](TABLE, pd)
    fit = daskqr.regress(t[FEATURES], t.y)
    assert_allclose(fit.coef, coefficients(expected), atol=1e-12)
    assert_allclose(fit.predict(t[FEATURES]).compute(), fit.predict(expected[FEATURES]))


def test_a_function_of_each_file_sees_one_file(tmp_path):
    dd.from_pandas(TABLE.assign(u=TABLE.u + TABLE.index // 100), npartitions=4).to_parquet(tmp_path)
    t = dd.read_parquet(tmp_path)
    t["u"] = t.u.map_partitions(lambda u: u - u.mean())
    expected = TABLE.assign(u=TABLE.u - TABLE.u.groupby(TABLE.index // 100).transform("mean"))
    assert_allclose(daskqr.regress(t[FEATURES], t.y).coef, coefficients(expected))


@pytest.mark.parametrize(
    "step", [lambda t: t.where(t < 2).fillna({"y": 0}), lambda t: t.isin({"k": [], "y": TABLE.y[::3]})]
)
def test_a_lone_series_after_a_step_that_names_columns(step):
    y = step(dd.from_pandas(TABLE, npartitions=4)).y
    assert_allclose(daskqr.regress(TABLE[FEATURES], y).coef, coefficients(TABLE.assign(y=step(TABLE).y + 0.0)))
