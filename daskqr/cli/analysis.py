"""`daskqr r`, `qr`, `svd`, `pca` and `regress`: read, factor, write, report."""

import argparse
import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..files import output
from ..files.matrix import Matrix, Request, open_matrix
from ..files.table import ReadOptions
from ..solve.components import check_n_components
from ..text import notify, printable
from .plot import PLOT_SUFFIXES, draw_spectrum, new_figure
from .report import as_json
from .results import Result, result_of
from .runner import Factored, Runner, start_runner
from .staging import check_target, publish, scratch_beside

_TALL_FACTORS = {"qr": "q", "svd": "u"}


def run(arguments: argparse.Namespace) -> None:
    with start_runner(arguments) as runner, contextlib.ExitStack() as cleanup:
        matrix, staged = runner.once(lambda: _prepare(arguments, cleanup))
        wants_tall = arguments.output is not None and arguments.command in _TALL_FACTORS
        factored = runner.factor(matrix) if wants_tall else None
        summary = factored.summary if factored else runner.summarize(matrix)
        result = runner.once(lambda: result_of(arguments, summary, matrix, runner.engine))
        if arguments.output is not None:
            with _writing(arguments.output):
                _write(runner, result, staged[arguments.output], factored, _TALL_FACTORS.get(arguments.command))
        runner.once(lambda: _finish(arguments, result, staged, matrix.notices, summary.n_skipped))


def _prepare(arguments: argparse.Namespace, cleanup: contextlib.ExitStack) -> tuple[Matrix, dict[Path, Path]]:
    """Everything that can be refused before the long part. Returns where each output is staged."""
    option = vars(arguments).get
    targets = []
    if arguments.output is not None:
        check_target(arguments.output, output.SUFFIXES, arguments.inputs, arguments.force)
        output.check_library(arguments.output.suffix.lower())
        targets.append(arguments.output)
    if option("plot") is not None:
        check_target(arguments.plot, PLOT_SUFFIXES, arguments.inputs, arguments.force)
        new_figure()
        targets.append(arguments.plot)

    fits = arguments.command in ("pca", "regress")
    request = Request(
        arguments.columns,
        option("target"),
        option("weights"),
        option("intercept", fits),
        fits,
        arguments.drop_missing,
    )
    options = ReadOptions(**{field.name: getattr(arguments, field.name) for field in dataclasses.fields(ReadOptions)})
    matrix = open_matrix(arguments.inputs, options, request)
    check_n_components(option("components"), len(matrix.names))
    staged = {}
    for target in targets:
        with _writing(target):
            staged[target] = cleanup.enter_context(scratch_beside(target)) / f"result{target.suffix.lower()}"
    return matrix, staged


@contextlib.contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"could not write {target}, which is left as it was: {error.strerror or error}") from error


def _write(runner: Runner, result: Result, path: Path, factored: Factored | None, tall_name: str | None) -> None:
    arrays: dict[str, Any] = result.arrays
    if factored is not None and result.z is not None and tall_name is not None:
        tall = output.TallFile(path.with_name("tall.npy"), (factored.summary.n_rows, result.z.shape[1]), result.z.dtype)
        runner.once(tall.create)
        factored.stream(result.z, tall.write)
        arrays = {tall_name: tall, **arrays}
    if remaining := runner.once(lambda: output.write_arrays(path, arrays)):
        runner.each(*remaining)
    if path.suffix == ".npy" and len(arrays) > 1:
        runner.once(
            lambda: notify(f"a .npy file holds one array, so it gets {next(iter(arrays))}; .npz and .zarr get all")
        )


def _finish(
    arguments: argparse.Namespace, result: Result, staged: dict[Path, Path], notices: list[str], dropped: int
) -> None:
    if result.spectrum is not None and arguments.plot is not None:
        with _writing(arguments.plot):
            draw_spectrum(*result.spectrum, printable(arguments.inputs[0].name), staged[arguments.plot])
    for target, path in staged.items():
        with _writing(target):
            publish(path, target, arguments.force)
    for notice in notices:
        notify(notice)
    if arguments.drop_missing:
        notify(f"dropped {dropped:,} row(s) with a missing value")
    if arguments.command == "qr" and arguments.output is None:
        notify("Q is computed only when -o says where to write it")
    if arguments.json:
        print(as_json({**result.facts, **result.arrays, "n_dropped": dropped}))
    else:
        print(result.text, *(f"wrote {printable(str(target))}" for target in staged), sep="\n")
