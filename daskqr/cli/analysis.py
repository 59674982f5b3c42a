"""`daskqr r`, `qr`, `svd`, `pca` and `regress`: open the files, call the method, write and report."""

import argparse
import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..engine import Engine
from ..files import output, table_output
from ..files.columns import find_labels, find_numbers
from ..files.errors import errors_name
from ..files.matrix import Matrix, always_missing, default_matrix
from ..files.opened_file import quoted
from ..files.options import ReadOptions
from ..files.stack import Stack
from ..kernel import KEY_OPERANDS
from ..text import notify, printable
from .engines import engines
from .outputs import Outputs, writing
from .plot import draw_spectrum
from .report import as_json
from .results import TALL_FACTORS, Report, result_of


def run(arguments: argparse.Namespace) -> None:
    with engines(arguments) as engine_for, contextlib.ExitStack() as cleanup:
        operands, notices, shards, outputs = engine_for(1).team.once(lambda: _prepare(arguments, cleanup))
        engine, staged, tall = engine_for(shards), outputs.staged, None
        if arguments.output is not None and arguments.command in TALL_FACTORS:
            tall = output.TallFile(staged[arguments.output].with_name("tall.npy"))
            engine.hooks = engine.hooks._replace(sink=_Sink(tall, arguments.output))
            engine.team.once(tall.path.touch)
        with _naming_empty_columns(engine, operands):
            result = result_of(engine, arguments, operands, tall)
        if arguments.output is not None:
            with writing(arguments.output):
                notices += _write(engine, result, staged[arguments.output])
        engine.team.once(lambda: _finish(arguments, result, outputs, notices))


def _prepare(
    arguments: argparse.Namespace, cleanup: contextlib.ExitStack
) -> tuple[dict[str, Matrix], list[str], int, Outputs]:
    """Everything that can be refused before the long part: the operands, notices, shard count and staged outputs."""
    outputs = Outputs(arguments, output.SUFFIXES if getattr(arguments, "by", None) is None else table_output.SUFFIXES)
    if arguments.output is not None:
        output.check_library(arguments.output.suffix.lower())
    given = {name: value for name, value in vars(arguments).items() if name in ReadOptions.__dataclass_fields__}
    given["missing"] = tuple(arguments.missing or ())
    given["categories"] = tuple(given.get("categories") or ())
    stack = Stack(arguments.inputs, ReadOptions(**given))
    operands, notices = _operands(stack, arguments)
    return operands, notices, len(stack.heights), outputs.staged_in(cleanup)


def _operands(stack: Stack, arguments: argparse.Namespace) -> tuple[dict[str, Matrix], list[str]]:
    named = {"b": getattr(arguments, "target", None), "weights": getattr(arguments, "weights", None)}
    with errors_name(stack.first.path, stack.options):
        found = {
            operand: find_numbers(stack.first.columns, name) for operand, name in named.items() if name is not None
        }
        chosen = {i for name in arguments.columns or () for i in find_numbers(stack.first.columns, name)}
        for flag, used in (("--columns", chosen), ("--categories", set(stack.categories))):
            if used & set(found.get("b", ())):
                raise ValueError(f"the target is also in {flag}, where it would explain itself; remove it there")
        keys = {operand: name for operand in KEY_OPERANDS if (name := getattr(arguments, operand, None)) is not None}
        found |= {operand: [find_labels(stack.first.columns, name)] for operand, name in keys.items()}
    a, notices = default_matrix(stack, arguments.columns, beside=[i for each in found.values() for i in each])
    others = {name: Matrix(stack, each, vector=len(each) == 1, labels=name in keys) for name, each in found.items()}
    return {"a": a, **others}, notices


@contextlib.contextmanager
def _naming_empty_columns(engine: Engine, operands: dict[str, Matrix]) -> Iterator[None]:
    """For such a column the usual cure, --drop-missing, would leave no row."""
    try:
        yield
    except ValueError as error:
        if "missing value" in str(error):
            numbers = [x for operand, x in operands.items() if operand not in KEY_OPERANDS]
            names = engine.team.once(lambda: [name for x in numbers for name in always_missing(x)])
            if names:
                raise ValueError(
                    f"column {quoted(names)} is missing in every row; leave it out with --columns. If the columns "
                    "are the cells of a field, daskqr eof leaves such cells out"
                ) from error
        raise


@dataclasses.dataclass(frozen=True)
class _Sink:
    """Takes the tall factor's rows on any worker. An error in reading them is not one in writing."""

    tall: output.TallFile
    target: Path

    def __call__(self, first_row: int, blocks: Iterator[np.ndarray]) -> None:
        for block in blocks:
            with writing(self.target):
                self.tall.write(first_row, block)
            first_row += len(block)


def _write(engine: Engine, result: Report, path: Path) -> list[str]:
    """It gives the notices."""
    if (table := result.table) is not None:
        return engine.team.once(lambda: table_output.write_table(path, table()))
    arrays = {**result.tall, **result.arrays}
    if copies := engine.team.once(lambda: output.write_arrays(path, arrays)):
        engine.team.agreed(lambda: engine.team.fold(copies, lambda *_: None))
    if path.suffix == ".npy" and len(arrays) > 1:
        return [f"a .npy file holds one array, so it gets {next(iter(arrays))}; .npz and .zarr get all"]
    return []


def _finish(arguments: argparse.Namespace, result: Report, outputs: Outputs, notices: list[str]) -> None:
    if result.spectrum is not None and arguments.plot is not None:
        with writing(arguments.plot):
            draw_spectrum(*result.spectrum, printable(arguments.inputs[0].name), outputs.staged[arguments.plot])
    outputs.publish()
    for notice in notices:
        notify(notice)
    if arguments.drop_missing:
        notify(f"dropped {result.n_dropped:,} row(s) with a missing value")
    if arguments.command == "qr" and arguments.output is None:
        notify("Q is computed only when -o says where to write it")
    if arguments.json:
        print(as_json({**result.facts, **result.arrays, "n_dropped": result.n_dropped}))
    else:
        print(result.text, *outputs.written(), sep="\n")
