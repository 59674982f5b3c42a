"""What `daskqr eof` prints."""

from collections.abc import Hashable

import numpy as np
import scipy.special

from ..fields.dates import dates_along
from ..fields.result import north_errors
from ..hints import Dataset
from ..text import printable, table
from .report import as_json

_ARRAYS = ("scores", "explained_variance", "explained_variance_ratio", "variance_error")
_FEWEST_MONTHS_TO_REPEAT, _CHANCE = 6, 1e-3


def as_summary(found: Dataset, dim: Hashable, name: Hashable) -> str:
    cells, gapped = found.attrs["n_cells"], found.attrs["n_dropped_cells"]
    empty = found.modes[0].size - cells - gapped
    heading = f"{name}: {found.sizes[dim]:,} steps of {dim} x {cells:,} cells, and {empty:,} without values"
    if gapped or found.attrs["n_dropped_steps"]:
        heading += f"; dropped {found.attrs['n_dropped_steps']:,} missing step(s) and {gapped:,} cell(s) with gaps"
    ratios, mixed = found.explained_variance_ratio.to_numpy(), _not_separated(found)
    columns = (found.explained_variance.to_numpy(), ratios, ratios.cumsum(), found.variance_error.to_numpy(), mixed)
    rows = [
        [str(i), f"{variance:.6g}", f"{share:.2%}", f"{total:.2%}", f"{error:.3g}", "*" * int(marked)]
        for i, (variance, share, total, error, marked) in enumerate(zip(*columns, strict=True), 1)
    ]
    lines = [printable(heading), table([["mode", "variance", "share", "cumulative", "error", ""], *rows])]
    note = "* not told apart from a neighbouring mode: their errors overlap, so their patterns may be mixed"
    return "\n".join(lines + [note] * bool(mixed.any()))


def as_json_report(found: Dataset, dim: Hashable) -> str:
    cells = found.attrs["n_cells"]
    return as_json(
        {
            "n_steps": found.sizes[dim],
            "n_cells": cells,
            "n_dropped": found.modes[0].size - cells,
            **{name: found[name].to_numpy() for name in _ARRAYS},
            "separated": ~_not_separated(found),
            **{name: found.attrs[name] for name in ("n_dropped_steps", "n_dropped_cells")},
        }
    )


def _not_separated(found: Dataset) -> np.ndarray:
    """North's rule of thumb. The last mode's neighbour is the first that was not asked for."""
    variances = np.append(found.explained_variance, found.attrs["next_variance"])
    errors = north_errors(variances, len(found.scores))
    overlaps = -np.diff(variances) <= errors[:-1] + errors[1:]
    return np.asarray(overlaps | np.r_[False, overlaps[:-1]])


def annual_cycles(found: Dataset, dim: Hashable) -> list[str]:
    """A notice if the months' means explain most of some mode's scores, by more than chance would."""
    import pandas

    if (dates := dates_along(found.scores, dim)) is None:
        return []
    scores = pandas.DataFrame(found.scores.real.to_numpy().astype(float))
    monthly = scores.groupby([np.asarray(dates.month), np.asarray(dates.year)]).mean()
    cycle = monthly.groupby(level=0).transform("mean")
    months = monthly.index.get_level_values(0).nunique()
    if months < 2 or (repeats := len(monthly) - months) < _FEWEST_MONTHS_TO_REPEAT:
        return []
    # An analysis of variance, on monthly means since the days of one month are alike.
    explained, left = cycle.var(ddof=0), (monthly - cycle).var(ddof=0)
    chance = scipy.special.fdtrc(months - 1, repeats, (explained / (months - 1)) / (left / repeats))
    seasonal = np.flatnonzero((explained > scores.var(ddof=0) / 2) & (chance < _CHANCE)) + 1
    if not len(seasonal):
        return []
    modes = f"mode {seasonal[0]} is" if len(seasonal) == 1 else f"modes {', '.join(map(str, seasonal))} are"
    return [f"{modes} mostly the annual cycle; for the modes of the anomalies, add --season month"]
