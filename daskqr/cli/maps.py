"""A field's modes, drawn: each one's map above its scores."""

from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np

from ..files.areas import coordinate
from ..hints import DataArray, Dataset
from ..text import printable
from .plot import new_figure, save_figure

_ACROSS, _MOST_MODES = 3, 12


def draw_modes(found: Dataset, dim: Hashable, name: str, path: Path, notices: list[str]) -> None:
    count = min(found.sizes["mode"], _MOST_MODES)
    maps, drawn = _as_maps(found.modes.real, notices)
    if count < found.sizes["mode"]:
        notices.append(f"the plot shows the first {count} modes")
    across, down = min(count, _ACROSS), -(-count // _ACROSS)
    figure = new_figure(4.6 * across, 4.4 * down)
    cells = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
    for i in range(count):
        above, below = (figure.add_subplot(cells[2 * (i // across) + row, i % across]) for row in (0, 1))
        _draw_map(above, maps[i], drawn)
        share = float(found.explained_variance_ratio[i])
        above.set_title(printable(f"{name}, mode {i + 1}: {share:.1%} of the variance"), parse_math=False)
        below.axhline(0, color="0.7", linewidth=0.8)
        below.plot(_positions(found, dim), found.scores[:, i].real, color="black", linewidth=1)
        if found[dim].dtype.kind == "M":
            _shorten_dates(below.xaxis)
        below.set_xlabel(printable(str(dim)), parse_math=False)
        below.set_ylabel("score")
    save_figure(figure, path)


def _shorten_dates(axis: Any) -> None:
    from matplotlib import dates

    axis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=6))
    axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def _as_maps(modes: DataArray, notices: list[str]) -> tuple[DataArray, list[Hashable]]:
    """With two dimensions of the grid at most, the upright one first: the latitude, if it is there."""
    upright, level = (getattr(coordinate(modes, kind), "name", None) for kind in ("latitude", "longitude"))
    if level is not None:  # a region across 0 degrees is one piece
        modes = modes.assign_coords({level: modes[level].copy(data=np.unwrap(modes[level], period=360))}).sortby(level)
    long = [dim for dim in modes.dims[1:] if modes.sizes[dim] > 1]
    drawn = sorted(long, key=lambda dim: dim in (upright, level))[-2:]
    drawn.sort(key=lambda dim: (dim == level) - (dim == upright))
    if hidden := [str(dim) for dim in long if dim not in drawn]:
        notices.append(f"the maps show the first position along {' and '.join(hidden)}")
    return modes.isel({dim: 0 for dim in modes.dims[1:] if dim not in drawn}).transpose("mode", *drawn), drawn


def _draw_map(axes: Any, mode: DataArray, dims: list[Hashable]) -> None:
    for set_label, dim in zip((axes.set_xlabel, axes.set_ylabel), reversed(dims), strict=False):
        set_label(printable(str(dim)), parse_math=False)
    if len(dims) < 2:
        axes.plot(_positions(mode, dims[0]) if dims else 0, mode, ".-")
        return
    values = mode.to_numpy()
    most = np.nanquantile(np.append(abs(values), 0), 0.995) or 1  # a few wild cells must not bleach the rest
    axes.set_facecolor("0.6")
    y, x = (_positions(mode, dim) for dim in dims)
    picture = axes.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-most, vmax=most, rasterized=True)
    axes.figure.colorbar(picture, ax=axes, extend="both")


def _positions(x: DataArray | Dataset, dim: Hashable) -> np.ndarray:
    """The labels, if they can be an axis, or else their places."""
    labels = x[dim].to_numpy()
    if hasattr(labels[0], "dayofyr"):  # a date of a model's calendar
        labels = np.array([each.year + (each.dayofyr - 1 + each.hour / 24) / 366 for each in labels])
    in_order = labels.dtype.kind in "iufM" and ((labels[1:] > labels[:-1]).all() or (labels[1:] < labels[:-1]).all())
    return np.asarray(labels) if in_order else np.arange(len(labels))
