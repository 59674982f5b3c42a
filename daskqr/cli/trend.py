"""`daskqr trend`: fit a straight line in time to each cell of a field, write and draw the slopes."""

import argparse
from collections.abc import Hashable

import numpy as np

from ..engine import Engine
from ..fields.predictors import TREND
from ..fields.regress_field import SIGNIFICANT, TERM, TERM_UNITS, regress_field
from ..files.gridded.field import Field, FieldSource
from ..hints import Dataset
from ..text import notify, printable
from .field_command import computed
from .maps import draw_hatched
from .outputs import Outputs, writing
from .report import as_json


def run(arguments: argparse.Namespace) -> None:
    with computed(arguments, _trend) as (engine, found, field, outputs):
        engine.team.once(lambda: _finish(arguments, found.sel({TERM: TREND}), field, outputs))


def _trend(engine: Engine, field: Field, source: FieldSource, arguments: argparse.Namespace) -> Dataset:
    found = regress_field(engine, field.values, field.dim)
    if not engine.team.anyone(bool(found.coef.sel({TERM: TREND}).notnull().any())):
        hidden = f"; those outside {' or '.join(field.valid_ranges)} count as missing" if field.valid_ranges else ""
        raise ValueError(
            f"a trend needs values at 3 or more steps, and at different times, but no cell has them{hidden}. Pass a "
            "longer series, or select other cells"
        )
    return found


def _finish(arguments: argparse.Namespace, trend: Dataset, field: Field, outputs: Outputs) -> None:
    facts = _facts(trend, field.values.sizes[field.dim])
    if arguments.plot is not None:
        title = f"{field.whole.name}: trend, {_unit(trend)}\nmarked where p is not below {SIGNIFICANT}"
        with writing(arguments.plot):
            doubtful = trend.coef.notnull() & ~(trend.p_value < SIGNIFICANT)
            draw_hatched(trend.coef, doubtful, title, field, outputs.staged[arguments.plot])
    outputs.publish()
    for notice in dict.fromkeys(field.notices):
        notify(notice)
    if arguments.json:
        print(as_json(facts))
    else:
        print(_as_summary(facts, field.whole.name, field.dim), *outputs.written(), sep="\n")


def _unit(trend: Dataset) -> str:
    return str(trend[TERM_UNITS].item() or f"per {trend.attrs['time_unit']}")


def _facts(trend: Dataset, n_steps: int) -> dict[str, object]:
    slopes = trend.coef.to_numpy()
    fitted, significant = slopes[~np.isnan(slopes)], slopes[trend.p_value.to_numpy() < SIGNIFICANT]
    return {
        "n_steps": n_steps,
        "n_cells": fitted.size,
        "n_dropped": slopes.size - fitted.size,
        "units": _unit(trend),
        **dict(zip(("min", "median", "max"), np.quantile(fitted, [0, 0.5, 1]).tolist(), strict=True)),
        "n_rising": np.count_nonzero(significant > 0),
        "n_falling": np.count_nonzero(significant < 0),
    }


def _as_summary(facts: dict[str, object], name: Hashable, dim: Hashable) -> str:
    lines = (
        "{name}: {n_steps:,} steps of {dim} x {n_cells:,} cells, and {n_dropped:,} with too few values",
        "trend, {units}: median {median:.4g}, from {min:.4g} to {max:.4g}",
        "at p < {level}, {n_rising:,} cells rise and {n_falling:,} fall; that assumes independent steps",
    )
    return "\n".join(printable(line.format(name=name, dim=dim, level=SIGNIFICANT, **facts)) for line in lines)
