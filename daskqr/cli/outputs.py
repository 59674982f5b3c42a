"""The files of -o and --plot, from their checks to their places."""

import argparse
import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..text import printable
from .plot import PLOT_SUFFIXES, new_figure
from .staging import check_target, publish, scratch_beside


class Outputs:
    """`staged` has, for each target, where it is written first."""

    def __init__(self, arguments: argparse.Namespace, suffixes: Sequence[str]) -> None:
        self._force, self._targets, self.staged = arguments.force, list[Path](), dict[Path, Path]()
        plot = getattr(arguments, "plot", None)
        for target, allowed in ((arguments.output, suffixes), (plot, PLOT_SUFFIXES)):
            if target is not None:
                check_target(target, allowed, arguments.inputs, arguments.force)
                self._targets.append(target)
        if plot is not None:
            new_figure()

    def staged_in(self, cleanup: contextlib.ExitStack) -> "Outputs":
        for target in self._targets:
            with writing(target):
                self.staged[target] = cleanup.enter_context(scratch_beside(target)) / f"result{target.suffix.lower()}"
        return self

    def publish(self) -> None:
        for target, path in self.staged.items():
            with writing(target):
                publish(path, target, self._force)

    def written(self) -> list[str]:
        return [f"wrote {printable(str(target))}" for target in self.staged]


@contextlib.contextmanager
def writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"could not write {target}, which is left as it was: {error.strerror or error}") from error
