"""`daskqr bench`."""

import argparse
from collections.abc import Iterable

from ..bench.launch import launched_runs
from ..bench.measure import measure
from ..bench.model import Model
from ..bench.picture import draw_scaling
from ..bench.report import describe_model, describe_run
from ..bench.saved import Run, load_runs, save_runs
from ..launcher import is_launched
from ..mpi.team import Ranks
from .plot import PLOT_SUFFIXES, new_figure, save_figure
from .staging import check_target, publish, scratch_beside


def run(arguments: argparse.Namespace) -> None:
    if is_launched():
        team = Ranks("bench", None)
        team.agreed(lambda: _check_outputs(arguments))
        reports = team.rank == (1 if team.size >= 3 else 0)
    else:
        _check_outputs(arguments)
        reports = True
    runs = []
    for each in _runs(arguments):
        print(describe_run(each), end="\n\n", flush=True)
        runs.append(each)
    if not reports:
        return
    fits = [(each, Model.fitted(each)) for each in sorted(runs, key=lambda each: -each["ranks"])]
    modelled = next(((each, model) for each, model in fits if model), None)
    print(describe_model(*modelled) if modelled else "no model: it needs a run of 4 ranks or more")

    for target in filter(None, (arguments.json, arguments.plot)):
        with scratch_beside(target) as folder:
            if target is arguments.json:
                save_runs(runs, folder / target.name)
            else:
                draw_scaling(figure := new_figure(10 if modelled else 6.4), runs, modelled)
                save_figure(figure, folder / target.name)
            publish(folder / target.name, target, arguments.force)


def _check_outputs(arguments: argparse.Namespace) -> None:
    for target, suffixes in ((arguments.json, [".json"]), (arguments.plot, PLOT_SUFFIXES)):
        if target is not None:
            check_target(target, suffixes, arguments.load or [], arguments.force)
    if arguments.plot is not None:
        new_figure()


def _runs(arguments: argparse.Namespace) -> Iterable[Run]:
    if arguments.load:
        return [each for path in arguments.load for each in load_runs(path)]
    settings = {name: getattr(arguments, name) for name in ("rows", "cols", "repeats", "interface")}
    if is_launched():
        return [measure(**settings)]
    return launched_runs([f"--{name}={value}" for name, value in settings.items() if value is not None])
