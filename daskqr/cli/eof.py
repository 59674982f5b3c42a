"""`daskqr eof`: open the field, find its modes, write and draw them."""

import argparse
import contextlib
import json
import warnings
from pathlib import Path

import dask

from ..engine import Engine
from ..fields.eof import eof
from ..files.areas import area_weights
from ..files.field import Field, open_field
from ..files.opened_file import quoted
from ..files.options import ReadOptions
from ..files.output import check_library
from ..hints import Dataset
from ..text import library, notify, printable, table
from .engines import engines
from .maps import draw_modes
from .outputs import Outputs, writing
from .report import as_json

_SUFFIXES = (".nc", ".zarr")


def run(arguments: argparse.Namespace) -> None:
    with engines(arguments) as engine_for, contextlib.ExitStack() as cleanup:
        outputs = engine_for(1).team.once(lambda: _prepare(arguments, cleanup))
        engine = engine_for(2)
        modes, field = engine.run(_modes, arguments)
        engine.team.once(lambda: _finish(arguments, modes, field, outputs))


def _prepare(arguments: argparse.Namespace, cleanup: contextlib.ExitStack) -> Outputs:
    library("xarray", "xarray", "daskqr eof")
    outputs = Outputs(arguments, _SUFFIXES)
    if arguments.output is not None:
        check_library(arguments.output.suffix.lower())
    return outputs.staged_in(cleanup)


def _modes(engine: Engine, arguments: argparse.Namespace) -> tuple[Dataset, Field]:
    """Each rank takes its own share of the grid, and gets the modes of all."""
    import xarray

    options = ReadOptions(arguments.dataset, format=arguments.format, missing=tuple(arguments.missing or ()))
    field = open_field(arguments.inputs, arguments.dim, options, engine.team.share)
    weights = area_weights(field.whole, field.dataset, field.notices) if arguments.area_weights else None
    if arguments.weights is not None:
        if arguments.weights not in field.dataset.variables:
            choices = quoted([str(name) for name, x in field.dataset.variables.items() if field.dim not in x.dims])
            raise ValueError(f"{arguments.inputs[0]} has no variable {quoted([arguments.weights])}; it has {choices}")
        weights = field.dataset[arguments.weights]
    found = eof(
        engine,
        field.values,
        field.dim,
        k=arguments.components,
        weights=None if weights is None else field.own_share(weights),
        standardize=arguments.standardize,
    )
    shares = engine.team.gather(found.compute())
    rules = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "override"}
    return xarray.concat(shares, field.shared_dim, **rules) if shares[1:] else shares[0], field


def _finish(arguments: argparse.Namespace, found: Dataset, field: Field, outputs: Outputs) -> None:
    if arguments.output is not None:
        with writing(arguments.output):
            _write(found, outputs.staged[arguments.output])
    if arguments.plot is not None:
        with writing(arguments.plot):
            draw_modes(found, field.dim, str(field.whole.name), outputs.staged[arguments.plot], field.notices)
    outputs.publish()
    for notice in field.notices:
        notify(notice)
    steps, cells = found.sizes[field.dim], int(found.modes[0].count())
    left_out, ratios = found.modes[0].size - cells, found.explained_variance_ratio.to_numpy()
    if arguments.json:
        arrays = {name: found[name].to_numpy() for name in ("scores", "explained_variance", "explained_variance_ratio")}
        print(as_json({"n_steps": steps, "n_cells": cells, "n_dropped": left_out, **arrays}))
        return
    columns = zip(found.explained_variance.to_numpy(), ratios, ratios.cumsum(), strict=True)
    rows = [
        [str(i), f"{each:.6g}", f"{share:.2%}", f"{total:.2%}"] for i, (each, share, total) in enumerate(columns, 1)
    ]
    print(
        printable(
            f"{field.whole.name}: {steps:,} steps of {field.dim} x {cells:,} cells, and {left_out:,} without values"
        )
    )
    print(table([["mode", "variance", "share", "cumulative"], *rows]), *outputs.written(), sep="\n")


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
