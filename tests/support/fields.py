"""Gridded fields, and their modes by the eofs package."""

import numpy as np
import pandas as pd
import xarray as xr
from eofs.examples import example_data_path
from eofs.standard import Eof
from numpy.testing import assert_allclose, assert_array_equal

PACIFIC = example_data_path("sst_ndjfm_anom.nc")


def ocean(steps=24, lats=9, lons=8):
    """From pole to pole, in kelvin, with some land."""
    rng = np.random.default_rng(0)
    values = 290 + np.einsum(
        "tk,kyx->tyx", rng.normal(size=(steps, 6)) * 0.6 ** np.arange(6), rng.random((6, lats, lons))
    )
    values[:, 2:4, :3] = np.nan
    coords = {
        "time": pd.date_range("2001-01-01", periods=steps, freq="MS"),
        "lat": np.linspace(90, -90, lats, dtype="f4"),
        "lon": np.arange(lons) * 360 / lons,
    }
    return xr.DataArray(values + 0.01 * rng.random(values.shape), coords, name="sst")


def cosines(latitude):
    return np.cos(np.deg2rad(latitude.astype(float)))


def assert_like_eofs(found, field, weights=None, dim="time", tolerance=1e-9):
    """That package takes the roots of the weights, and its signs are arbitrary."""
    field, k = field.transpose(dim, ...).astype(float), found.sizes["mode"]
    roots = None if weights is None else np.sqrt(weights.broadcast_like(field[0]).transpose(*field.dims[1:]).values)
    theirs = Eof(field.values, weights=roots)
    assert_allclose(found.explained_variance, theirs.eigenvalues(k), rtol=tolerance)
    assert_allclose(found.explained_variance_ratio, theirs.varianceFraction(k), rtol=tolerance)
    scores = theirs.pcs(npcs=k) * np.sign((found.scores.values * theirs.pcs(npcs=k)).sum(axis=0))
    assert_allclose(found.scores, scores, atol=tolerance * abs(scores).max())
    # A cell's value in a mode is its regression on the scores, whatever its weight.
    modes = np.tensordot(scores / (scores**2).sum(axis=0), (field - field.mean(dim)).values, (0, 0))
    assert_allclose(found.modes.transpose("mode", *field.dims[1:]), modes, atol=tolerance * np.nanmax(abs(modes)))
    flat = found.modes.values.reshape(k, -1)
    assert (np.nanmax(flat, axis=1) >= -np.nanmin(flat, axis=1)).all()
    for name in field.coords:
        assert_array_equal(found[name], field[name])


def saved(name):
    with xr.open_dataset(name) as found:
        return found.load()


def with_seasons(times, lats=9, lons=8):
    """The ocean at those times, under an annual cycle and a trend that are larger than its own variation."""
    field = ocean(len(times), lats, lons).assign_coords(time=times).assign_attrs(units="K")
    cycle = np.cos(2 * np.pi * field.time.dt.dayofyear / 365 + field.lon / 100) * field.lat / 10
    return field + cycle.variable + (days_of(field) / 300 * np.sin(field.lon)).variable


def days_of(field, origin=None):
    origin = field.time.values[0] if origin is None else origin
    return field.time.copy(data=[pd.Timedelta(each - origin) / pd.Timedelta(days=1) for each in field.time.values])


def residuals(field, season=None, detrend=False, fitted_on=None):
    """What NumPy's least squares on indicators and the days leaves of each cell."""
    fitted_on = field if fitted_on is None else fitted_on

    def design(x):
        keys = {"month": "month", "day": "dayofyear"}.get(season)
        means = x[f"time.{keys}"].values[:, None] == np.unique(fitted_on[f"time.{keys}"]) if keys else np.ones(len(x))
        return np.column_stack([means, *[days_of(x, fitted_on.time.values[0]) / 1000] * detrend])

    coefficients = np.linalg.lstsq(design(fitted_on), fitted_on.fillna(0).values.reshape(len(fitted_on), -1))[0]
    return field - (design(field) @ coefficients).reshape(field.shape)


def gappy():
    """With land, a tenth missing, and a cell that has two values."""
    field = with_seasons(pd.date_range("2001-01-01", periods=40, freq="MS"), 5, 4).assign_attrs(units="K")
    field.values[np.random.default_rng(0).random(field.shape) < 0.1] = np.nan
    field.values[2:4, :, 1] = 290 + np.arange(10).reshape(2, 5) ** 0.5
    field.values[:, 2, 1], field.values[2:, 0, 3] = np.nan, np.nan
    return field.rename("sst")


def years_of(field):
    return (days := days_of(field)).copy(data=(days - days.mean()).values / 365.2425)


def assert_like_statsmodels(found, field, predictors, weights=1):
    """For the terms that `found` has."""
    import statsmodels.api as sm

    table = xr.Dataset({"y": field, "intercept": 1.0, **predictors, "w": weights}).to_dataframe()
    terms, grid = ["intercept", *predictors], list(found.n_steps.dims)
    for place, rows in table.groupby(grid):
        ours, rows = found.sel(dict(zip(grid, place, strict=True))), rows[rows.w > 0].dropna()
        assert ours.n_steps == len(rows)
        numbers = np.array([ours.coef, ours.stderr, ours.p_value])
        if len(rows) <= len(terms):
            assert np.isnan(numbers).all() and ours.r_squared.isnull()
            continue
        theirs = sm.WLS(rows.y, rows[terms], rows.w).fit()
        assert_allclose(numbers, [x[found.term.values] for x in (theirs.params, theirs.bse, theirs.pvalues)], 1e-7)
        assert_allclose(ours.r_squared, theirs.rsquared, atol=1e-10)
