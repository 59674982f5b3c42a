"""The spectrum, drawn."""

from pathlib import Path

import numpy as np

from ..hints import Figure
from ..text import library

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def new_figure(width: float = 6.4, height: float = 4) -> Figure:
    """A figure that needs no display."""
    return library("matplotlib.figure", "plot", "--plot").Figure((width, height), dpi=120, layout="constrained")


def draw_spectrum(values: np.ndarray, label: str, title: str, path: Path) -> None:
    figure = new_figure()
    axes = figure.subplots()
    axes.plot(np.arange(1, len(values) + 1), values, "o-", markersize=4)
    positive = values[values > 0]
    if len(positive) and positive.max() > 20 * positive.min():
        axes.set_yscale("log", nonpositive="mask")
    else:
        axes.set_ylim(bottom=0)
    axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set(xlabel="component", ylabel=label)
    axes.set_title(title, parse_math=False)  # a file's name is text, whatever dollars it has
    axes.grid(alpha=0.3)
    save_figure(figure, path)


def save_figure(figure: Figure, path: Path) -> None:
    figure.savefig(path, format=path.suffix[1:].lower(), bbox_inches="tight")
