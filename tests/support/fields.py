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
