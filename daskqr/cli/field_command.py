"""What `daskqr eof` and `daskqr trend` share: opening the field, joining the ranks' results, and writing them."""

import argparse
import contextlib
import json
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import dask

from ..engine import Engine
from ..files.gridded.field import Field, FieldSource, open_field
from ..files.gridded.surprises import late_dates, nominal_axes, unmarked_radians
from ..files.options import ReadOptions
from ..files.output import check_library
from ..hints import Dataset
from ..text import library
from .engines import engines
from .outputs import Outputs, writing

_SUFFIXES = (".nc", ".zarr")


@contextlib.contextmanager
def computed(
    arguments: argparse.Namespace, method: Callable[[Engine, Field, FieldSource, argparse.Namespace], Dataset]
) -> Iterator[tuple[Engine, Dataset, Field, Outputs]]:
    """Each rank calls `method` on its own share of the grid, and gets the result of all. That of -o is staged."""
    with engines(arguments) as engine_for, contextlib.ExitStack() as cleanup:
        outputs = engine_for(1).team.once(lambda: _prepare(arguments, cleanup))
        engine = engine_for(2)
        options = ReadOptions(arguments.dataset, format=arguments.format, missing=tuple(arguments.missing or ()))
        source = FieldSource(
            arguments.inputs,
            options,
            arguments.dim,
            arguments.select or (),
            cleanup,
            pools_cells=arguments.command == "eof",
        )

        def analyse(engine: Engine, arguments: argparse.Namespace) -> tuple[Dataset, Field]:
            """The ranks compare the arguments of what the engine runs."""
            field = _opened(source, engine, arguments)
            return _joined(engine.team.gather(method(engine, field, source, arguments).compute()), field), field

        found, field = engine.run(analyse, arguments)
        if arguments.output is not None:
            engine.team.once(lambda: _write(found, field, arguments.output, outputs))
        yield engine, found, field, outputs


def _prepare(arguments: argparse.Namespace, cleanup: contextlib.ExitStack) -> Outputs:
    library("xarray", "xarray", f"daskqr {arguments.command}")
    outputs = Outputs(arguments, _SUFFIXES)
    if arguments.output is not None:
        check_library(arguments.output.suffix.lower())
    return outputs.staged_in(cleanup)


def _opened(source: FieldSource, engine: Engine, arguments: argparse.Namespace) -> Field:
    field = open_field(source, engine.team.share)
    if getattr(arguments, "season", None) or field.selects_steps:
        field.notices.extend(late_dates(field.whole, field.dim, field.dataset))
    if getattr(arguments, "area_weights", False) or arguments.select:
        field.notices.extend(nominal_axes(field.whole, field.dim) + unmarked_radians(field.whole, field.dim))
    return field


def _joined(shares: list[Dataset], field: Field) -> Dataset:
    import xarray

    rules = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "override"}
    return xarray.concat(shares, field.shared_dim, **rules) if shares[1:] else shares[0]


def _write(found: Dataset, field: Field, target: Path, outputs: Outputs) -> None:
    found = found.drop_encoding()  # it describes the input's storage, and names variables that are not here
    if (projection := field.whole.encoding.get("grid_mapping")) in found.coords:
        for variable in found.data_vars.values():
            if set(variable.dims) >= set(field.values.dims) - {field.dim}:
                variable.encoding["grid_mapping"] = projection
    # On a cluster, xarray would take a lock there.
    with writing(target), warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore")  # of what Zarr's standard does not cover yet
        if (path := outputs.staged[target]).suffix == ".zarr":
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
