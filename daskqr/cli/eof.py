"""`daskqr eof`: open the field, find its modes, write and draw them."""

import argparse
import contextlib
from collections.abc import Iterator

from ..engine import Engine
from ..fields.anomalies import CURE_FOR_GAPS
from ..fields.checks import NO_CELL
from ..fields.eof import eof
from ..files.gridded.areas import area_weights
from ..files.gridded.field import Field, FieldSource
from ..files.gridded.gaps import cause_of_gaps
from ..files.opened_file import quoted
from ..hints import DataArray, Dataset
from ..text import notify
from .eof_report import annual_cycles, as_json_report, as_summary
from .field_command import computed
from .maps import check_can_draw, draw_modes
from .outputs import Outputs, writing


def run(arguments: argparse.Namespace) -> None:
    with computed(arguments, _modes) as (engine, found, field, outputs):
        engine.team.once(lambda: _finish(arguments, found, field, outputs))


def _modes(engine: Engine, field: Field, source: FieldSource, arguments: argparse.Namespace) -> Dataset:
    if arguments.plot is not None:
        check_can_draw(field.values, field.dim)
    with _explaining_gaps(engine, field, source):
        return eof(
            engine,
            field.values,
            field.dim,
            k=arguments.components,
            weights=_weights(field, arguments),
            standardize=arguments.standardize,
            season=arguments.season,
            detrend=arguments.detrend,
            drop_missing=arguments.drop_missing,
        )


def _weights(field: Field, arguments: argparse.Namespace) -> DataArray | None:
    if arguments.area_weights:
        return field.own_share(area_weights(field.whole, field.dim, field.dataset, field.notices))
    if arguments.weights is None:
        return None
    if arguments.weights not in field.dataset.variables:
        choices = quoted([str(name) for name, x in field.dataset.variables.items() if field.dim not in x.dims])
        raise ValueError(f"{arguments.inputs[0]} has no variable {quoted([arguments.weights])}; it has {choices}")
    return field.own_share(field.dataset[arguments.weights])


@contextlib.contextmanager
def _explaining_gaps(engine: Engine, field: Field, source: FieldSource) -> Iterator[None]:
    """The error is known by its words, since only those reach the other ranks."""
    try:
        yield
    except ValueError as error:
        if NO_CELL in str(error) and field.valid_ranges:
            raise ValueError(
                f"{error}. Values outside the variable's valid range, {' or '.join(field.valid_ranges)}, count as "
                "missing: if that range is of other values, as anomalies inherit it, delete it from the file"
            ) from error
        if CURE_FOR_GAPS not in str(error):
            raise
        causes = engine.team.gather(engine.team.agreed(lambda: cause_of_gaps(field, source, engine.team.share)))
        if not any(causes):
            raise
        raise ValueError(f"{next(filter(None, causes))}, and leaves a gap in that cell; {CURE_FOR_GAPS}") from error


def _finish(arguments: argparse.Namespace, found: Dataset, field: Field, outputs: Outputs) -> None:
    if arguments.plot is not None:
        with writing(arguments.plot):
            draw_modes(found, field.dim, field.whole, outputs.staged[arguments.plot], field.notices)
    outputs.publish()
    for notice in dict.fromkeys(field.notices + ([] if arguments.season else annual_cycles(found, field.dim))):
        notify(notice)
    if arguments.json:
        print(as_json_report(found, field.dim))
    else:
        print(as_summary(found, field.dim, field.whole.name), *outputs.written(), sep="\n")
