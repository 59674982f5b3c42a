"""Tables with categories and groups, and statsmodels' answers for them."""

import re

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose


def sales(m=400, seed=0):
    """Sorted by shop, so that no part has all the levels. Errors grow with x, and are shared within a town."""
    rng = np.random.default_rng(seed)
    town = rng.integers(0, 23, m)
    t = pd.DataFrame(
        {
            "x": rng.normal(5, 2, m),
            "shop": np.sort(rng.choice(["d", "b c", "é", "a,1"], m)),
            "month": rng.choice([2, 10, 11], m),
            "z": rng.random(m),
            "town": [f"town {i}" for i in town],
            "w": rng.random(m) + 0.1,
        }
    )
    return t.assign(y=t.x + t.shop.str.len() + t.month / 5 + np.sin(town) + rng.normal(size=m) * t.x)


def on_table(engine, table, job, kind, tall=()):
    """job(api, t), where each rank has its own rows of the table, as `kind` makes them."""
    return engine.run(job, np.arange(len(table)), wrap=lambda rows: kind(table.iloc[rows]), tall=tall)


def clustered(model, groups):
    return model.fit(cov_type="cluster", cov_kwds={"groups": pd.factorize(groups)[0]})


def our_name(name):
    return re.sub(r"^C\((\w+)\)", r"\1", name).replace("[T.", "[").replace("Intercept", "intercept")


def assert_same_fit(fit, reference, rtol=1e-9):
    """`reference` is from a formula. It has none of the fit's dependent columns."""
    names = list(map(our_name, reference.params.index))
    assert sorted(names) == sorted(set(fit.names) - set(fit.dependent))
    at = list(map(fit.names.index, names))
    columns = [reference.params, reference.bse, reference.tvalues, reference.pvalues, *reference.conf_int().values.T]
    found = fit.to_frame().loc[names]
    for (name, ours), theirs in zip(found.items(), columns, strict=True):
        assert_allclose(ours, theirs, rtol=rtol * (1000 if name == "p" else 1), atol=1e-300, err_msg=name)
    scale = np.outer(reference.bse, reference.bse)
    assert_allclose(fit.cov[np.ix_(at, at)] / scale, reference.cov_params() / scale, atol=rtol)
    assert_allclose(fit.conf_int(alpha=0.2)[at], reference.conf_int(0.2), rtol=rtol)
    assert_allclose([fit.r_squared, fit.adj_r_squared], [reference.rsquared, reference.rsquared_adj], rtol=rtol)
    assert (fit.n_rows, fit.rank, fit.cov_type) == (reference.nobs, len(names), reference.cov_type)
    if not np.isnan(fit.f_value) or fit.cov_type != "cluster":
        assert_allclose(fit.f_value, reference.fvalue, rtol=100 * rtol)
