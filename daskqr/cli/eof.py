"""`daskqr eof`: open the field, find its modes, write and draw them."""

import argparse
import contextlib
import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import dask

from ..engine import Engine
from ..fields.anomalies import CURE_FOR_GAPS
from ..fields.checks import NO_CELL
from ..fields.eof import eof
from ..files.gridded.areas import area_weights
from ..files.gridded.field import Field, FieldSource, open_field
from ..files.gridded.gaps import cause_of_gaps
from ..files.gridded.surprises import late_dates, nominal_axes, unmarked_radians
from ..files.opened_file import quoted
from ..files.options import ReadOptions
from ..files.output import check_library
from ..hints import DataArray, Dataset
from ..text import library, notify
from .engines import engines
from .eof_report import annual_cycles, as_json_report, as_summary
from .maps import check_can_draw, draw_modes
from .outputs import Outputs, writing

_SUFFIXES = (".nc", ".zarr")


def run(arguments: argparse.Namespace) -> None:
    with engines(arguments) as engine_for, contextlib.ExitStack() as cleanup:
        outputs = engine_for(1).team.once(lambda: _prepare(arguments, cleanup))
        engine = engine_for(2)
        options = ReadOptions(arguments.dataset, format=arguments.format, missing=tuple(arguments.missing or ()))
        source = FieldSource(arguments.inputs, options, arguments.dim, arguments.select or (), cleanup)

        def modes(engine: Engine, arguments: argparse.Namespace) -> tuple[Dataset, Field]:
            return _modes(engine, source, arguments)  # the ranks compare the arguments of what the engine runs

        found, field = engine.run(modes, arguments)
        engine.team.once(lambda: _finish(arguments, found, field, outputs))


def _prepare(arguments: argparse.Namespace, cleanup: contextlib.ExitStack) -> Outputs:
    library("xarray", "xarray", "daskqr eof")
    outputs = Outputs(arguments, _SUFFIXES)
    if arguments.output is not None:
        check_library(arguments.output.suffix.lower())
    return outputs.staged_in(cleanup)


def _modes(engine: Engine, source: FieldSource, arguments: argparse.Namespace) -> tuple[Dataset, Field]:
    """Each rank takes its own share of the grid, and gets the modes of all."""
    import xarray

    field = open_field(source, engine.team.share)
    if arguments.season or field.selects_steps:
        field.notices.extend(late_dates(field.whole, field.dim, field.dataset))
    if arguments.area_weights or arguments.select:
        field.notices.extend(nominal_axes(field.whole, field.dim) + unmarked_radians(field.whole, field.dim))
    if arguments.plot is not None:
        check_can_draw(field.values, field.dim)
    with _explaining_gaps(engine, field, source):
        found = eof(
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
    shares = engine.team.gather(found.compute())
    rules = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "override"}
    return xarray.concat(shares, field.shared_dim, **rules) if shares[1:] else shares[0], field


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
    if arguments.output is not None:
        with writing(arguments.output):
            _write(found, outputs.staged[arguments.output])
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


def _write(found: Dataset, path: Path) -> None:
    found = found.drop_encoding()  # it describes the input's storage, and names variables that are not here
    # On a cluster, xarray would take a lock there.
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore")  # of what Zarr's standard does not cover yet
        if path.suffix == ".zarr":
            found.to_zarr(path, write_empty_chunks=True)
        else:  # through memory: HDF5 does not report every failed write
            for variable in found.variables.values():
                variable.attrs = {name: _for_netcdf(value) for name, value in variable.attrs.items()}
            path.write_bytes(found.to_netcdf(engine="h5netcdf"))


def _for_netcdf(value: object) -> object:
    """Zarr's attributes may be any JSON."""
    items = value if isinstance(value, list) else [value]
    is_plain = len(set(map(type, items))) == 1 and not isinstance(items[0], dict | list | bool | None)
    return value if is_plain else json.dumps(value)
