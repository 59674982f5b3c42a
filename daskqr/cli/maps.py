"""Results on a field's grid, drawn: each mode's map above its scores, or one map with some cells hatched."""

from collections.abc import Callable, Hashable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..fields.dates import dates_along
from ..files.gridded.axes import place, rotated
from ..files.gridded.field import Field
from ..files.gridded.sphere import cell_widths, in_one_piece
from ..hints import Axes, DataArray, Dataset
from ..text import library, printable
from .plot import new_figure, save_figure
from .raster import Raster

_ACROSS, _MOST_MODES = 3, 12
_THINNEST = 5  # a rectangular grid that is longer than this for its width is stretched
_DARK = 0.6  # beyond this share of their range, the colours hide dark lines
_GAP = 1.9  # a step of this many cells' widths has room for another cell


class _Maps(NamedTuple):
    """`values` is along the modes and two axes at most, the upright one first. `aspect` is matplotlib's."""

    values: DataArray
    aspect: float | str


def check_can_draw(field: DataArray, dim: Hashable) -> None:
    if hasattr(dates_along(field, dim), "calendar"):
        library("nc_time_axis", "plot", "drawing a model's dates")


def draw_modes(found: Dataset, dim: Hashable, source: DataArray, path: Path, notices: list[str]) -> None:
    """`source` is the variable in its file, which knows which coordinates are its own."""
    count = min(found.sizes["mode"], _MOST_MODES)
    modes, scores = found.modes[:count].real.copy(), found.scores.real.copy()
    modes.encoding = scores.encoding = {"coordinates": source.encoding.get("coordinates")}
    maps = _as_maps(modes.assign_coords(_moving_places(source, found, dim)), dim, notices)
    if count < found.sizes["mode"]:
        notices.append(f"the plot shows the first {count} modes")
    across, down = min(count, _ACROSS), -(-count // _ACROSS)
    figure = new_figure(4.6 * across, 4.4 * down)
    cells = figure.add_gridspec(2 * down, across, height_ratios=[2, 1] * down)
    for i in range(count):
        above, below = (figure.add_subplot(cells[2 * (i // across) + row, i % across]) for row in (0, 1))
        _draw_map(above, maps.values[i], maps.aspect, _colour_limit(maps.values[i], 0.995, share_of_peak=1 / 3))
        share = float(found.explained_variance_ratio[i])
        above.set_title(printable(f"{source.name}, mode {i + 1}: {share:.1%}"), parse_math=False)
        _draw_scores(below, scores[:, i], dim)
    save_figure(figure, path)


def draw_hatched(values: DataArray, hatched: DataArray, title: str, field: Field, path: Path) -> None:
    """`hatched` is true in some cells. On a line, those points are crossed out."""
    import xarray

    layers = xarray.concat([values, hatched.where(values.notnull())], "mode", coords="minimal", compat="override")
    layers.encoding = {"coordinates": field.whole.encoding.get("coordinates")}
    moving = _moving_places(field.whole, field.values, field.dim)
    maps, figure = _as_maps(layers.assign_coords(moving), field.dim, field.notices), new_figure(7, 4.6)
    axes, most = figure.subplots(), _colour_limit(maps.values[0], 0.98, share_of_peak=0)  # a peak has few values
    _draw_map(axes, maps.values[0], maps.aspect, most)
    chosen, is_dark = maps.values[1].to_numpy() == 1, abs(maps.values[0].to_numpy()) > _DARK * most
    if chosen.ndim < 2:
        axes.plot(*axes.lines[0].get_xydata()[chosen.ravel()].T, "x", color="0.2")
    else:
        _hatch(axes, chosen & ~is_dark, "0.2")
        _hatch(axes, chosen & is_dark, "white")
    axes.set_title("\n".join(map(printable, title.split("\n"))), parse_math=False)
    save_figure(figure, path)


def _hatch(axes: Axes, chosen: np.ndarray, colour: str) -> None:
    """With one rectangle for each run of cells in a row."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path as Outline

    corners = axes.collections[0].get_coordinates()
    rows, edges = np.nonzero(np.diff(chosen, axis=1, prepend=False, append=False))
    row, left, right = rows[::2], edges[::2], edges[1::2]
    runs = np.stack([corners[row, left], corners[row, right], corners[row + 1, right], corners[row + 1, left]], axis=1)
    outline = Outline.make_compound_path_from_polys(runs)
    axes.add_artist(PathPatch(outline, hatch="////", fill=False, edgecolor=colour, linewidth=0))


def _moving_places(source: DataArray, found: Dataset | DataArray, dim: Hashable) -> dict[Hashable, DataArray]:
    """A latitude or longitude that is stored for each step is no coordinate of the modes."""
    repeated = [name for name, each in found.coords.items() if dim in each.dims and each.ndim > 1]
    names = [each.name for kind in ("latitude", "longitude") if (each := place(source, kind, dim)) is not None]
    return {name: found[name].variable.isel({dim: 0}) for name in names if name in repeated}


def _draw_scores(axes: Axes, scores: DataArray, dim: Hashable) -> None:
    from matplotlib import dates as real_dates

    if (dates := dates_along(scores, dim)) is not None and not dates.hasnans:
        scores, dates = scores[order := dates.argsort()], dates[order]
    axes.axhline(0, color="0.7", linewidth=0.8)
    axes.set_xlabel(printable(str(dim)), parse_math=False)
    # A climatology may be dated in the year 0, which no axis takes.
    if dates is None or dates.hasnans or min(dates.year) < 1:
        times = _labelled(axes.set_xlabel, scores, dim)
    elif hasattr(dates, "calendar"):
        model_dates, times = library("nc_time_axis", "plot", "drawing a model's dates"), dates.to_numpy()
        axes.xaxis.update_units(times)
        axes.xaxis.set_major_locator(locator := model_dates.NetCDFTimeDateLocator(3, dates.calendar))
        axes.xaxis.set_major_formatter(model_dates.AutoCFTimeFormatter(locator, dates.calendar))
    else:
        times = dates.to_numpy()
        axes.xaxis.set_major_locator(locator := real_dates.AutoDateLocator(minticks=2, maxticks=6))
        axes.xaxis.set_major_formatter(real_dates.ConciseDateFormatter(locator))
    axes.margins(x=0)
    axes.plot(times, scores.to_numpy(), color="black", linewidth=1)
    units = scores.attrs.get("units", "1")
    axes.set_ylabel(printable("score" if units == "1" else f"score, {units}"), parse_math=False)


def _as_maps(modes: DataArray, dim: Hashable, notices: list[str]) -> _Maps:
    latitude, longitude = (place(modes, kind, dim) for kind in ("latitude", "longitude"))
    if latitude is not None and longitude is not None and set(latitude.dims) == set(longitude.dims):
        cells = _first_along_others(modes, list(latitude.dims), notices)
        north, east = (each.transpose(*latitude.dims).to_numpy() for each in (latitude, longitude))
        if (has_values := cells[0].notnull().to_numpy() & np.isfinite(north + east)).any():
            raster = Raster.of(north, east, has_values)
            coords = {"mode": cells["mode"].to_numpy(), "latitude": raster.latitude, "longitude": raster.longitude}
            pictures = type(modes)([raster.picture(each) for each in cells.to_numpy()], coords, list(coords))
            return _Maps(pictures, _true_aspect(raster.latitude))
    if latitude is None and longitude is None:
        latitude, longitude = (rotated(modes, kind) for kind in ("latitude", "longitude"))
    latitude, longitude = (x if x is not None and x.ndim == 1 else None for x in (latitude, longitude))
    return _rectangular(modes, latitude, longitude, notices)


def _rectangular(
    modes: DataArray, latitude: DataArray | None, longitude: DataArray | None, notices: list[str]
) -> _Maps:
    upright, level = (None if each is None else each.dims[0] for each in (latitude, longitude))
    if latitude is not None:
        modes = _with_empty_gaps(modes.assign_coords({upright: latitude.to_numpy()}), upright)
    if longitude is not None:
        modes = modes.assign_coords({level: in_one_piece(longitude.to_numpy())})
        modes = _with_empty_gaps(modes.drop_duplicates(level), level)  # some files repeat the first meridian
    long = [dim for dim in modes.dims[1:] if modes.sizes[dim] > 1]
    drawn = sorted(long, key=lambda dim: dim in (upright, level))[-2:]
    drawn.sort(key=lambda dim: (dim == level) - (dim == upright))
    maps = _first_along_others(modes, drawn, notices)
    if drawn != [upright, level]:
        return _Maps(maps, "auto")
    north, east = (maps[dim].to_numpy() for dim in drawn)
    height, width = _true_aspect(north) * np.ptp(north), np.ptp(east)
    return _Maps(maps, _true_aspect(north) if max(height, width) < _THINNEST * min(height, width) else "auto")


def _with_empty_gaps(modes: DataArray, dim: Hashable) -> DataArray:
    """In ascending order. A cell is painted halfway to the next, so those beside a gap get an empty neighbour."""
    modes = modes.sortby(dim)
    places = modes[dim].to_numpy()
    if len(places) < 3 or not (np.diff(places) > 0).all():
        return modes
    widths = cell_widths(places)
    gaps = np.diff(places) > _GAP * np.maximum(widths[:-1], widths[1:])
    empty = np.append((places + widths)[:-1][gaps], (places - widths)[1:][gaps])
    return modes.reindex({dim: np.union1d(places, empty)})


def _true_aspect(latitude: np.ndarray) -> float:
    """Distances are right at the middle latitude."""
    return float(1 / max(np.cos(np.radians((latitude.min() + latitude.max()) / 2)), 0.1))


def _first_along_others(modes: DataArray, drawn: list[Hashable], notices: list[str]) -> DataArray:
    others = [dim for dim in modes.dims[1:] if dim not in drawn]
    if hidden := [str(dim) for dim in others if modes.sizes[dim] > 1]:
        notices.append(f"the maps show the first position along {' and '.join(hidden)}")
    return modes.isel(dict.fromkeys(others, 0)).transpose("mode", *drawn)


def _draw_map(axes: Axes, mode: DataArray, aspect: float | str, most: float) -> None:
    x = _labelled(axes.set_xlabel, mode, mode.dims[-1]) if mode.ndim else 0
    if mode.ndim < 2:
        axes.plot(x, mode, ".-")
        return
    y, values = _labelled(axes.set_ylabel, mode, mode.dims[0]), mode.to_numpy()
    axes.set_facecolor("0.6")
    picture = axes.pcolormesh(x, y, values, cmap="RdBu_r", vmin=-most, vmax=most, rasterized=True)
    axes.set_aspect(aspect)
    axes.figure.colorbar(picture, cax=axes.inset_axes((1.03, 0, 0.035, 1)), extend="both")


def _colour_limit(values: DataArray, quantile: float, share_of_peak: float) -> float:
    """A few large cells must not bleach the rest, but a mode that lies in a few must not drown in its noise."""
    sizes = np.append(abs(values.to_numpy()[np.isfinite(values.to_numpy())]), 0)
    return float(max(np.quantile(sizes, quantile), sizes.max() * share_of_peak) or sizes.max() or 1)


def _labelled(set_label: Callable[..., object], x: DataArray, dim: Hashable) -> np.ndarray:
    """Names an axis, and returns what it shows: the coordinate if that can be an axis, or else the positions."""
    labels = x[dim].to_numpy()
    in_order = labels.dtype.kind in "iufM" and ((labels[1:] > labels[:-1]).all() or (labels[1:] < labels[:-1]).all())
    set_label(printable(str(dim) if in_order else f"position along {dim}"), parse_math=False)
    return np.asarray(labels) if in_order else np.arange(len(labels))
